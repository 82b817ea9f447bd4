//! Routes a notice to its recipients and sends it.

use std::collections::HashMap;
use std::str::FromStr;
use std::time::Duration;

use jiff::tz::TimeZone;
use lettre::address::Envelope;
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use watchfire_engine::Patterns;
use watchfire_events::{Notice, Report, ReportStatus, words};

use crate::{Smtp, mail};

/// An address, with or without a name. Parses from `a@example.com` or `Name <a@example.com>`.
#[derive(Clone, Debug, PartialEq)]
pub struct Mailbox {
    pub(crate) name: Option<String>,
    pub(crate) address: Address,
}

impl FromStr for Mailbox {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, address) =
            text.trim().strip_suffix('>').and_then(|rest| rest.rsplit_once('<')).unwrap_or(("", text));
        let address = address.trim().parse().map_err(|_| format!("{text:?} is not a mail address"))?;
        let name = words::one_line(name.trim().trim_matches('"'));
        Ok(Self { name: Some(name).filter(|name| !name.is_empty()), address })
    }
}

/// Who hears of the entities that match both patterns.
#[derive(Clone, Debug)]
pub struct Route {
    pub group: Patterns,
    pub entity: Patterns,
    pub to: Vec<Mailbox>,
}

/// The settings for mail.
#[derive(Clone, Debug)]
pub struct Email {
    pub smtp: Smtp,
    pub from: Mailbox,
    /// Who hears of what no route matches.
    pub to: Vec<Mailbox>,
    pub routes: Vec<Route>,
    pub send_resolved: bool,
    /// For one whole conversation with the server.
    pub timeout: Duration,
    pub zone: TimeZone,
}

impl Email {
    fn recipients(&self, report: &Report) -> Vec<&Mailbox> {
        let matches = |route: &&Route| route.group.matches(&report.group) && route.entity.matches(&report.entity);
        let routes: Vec<&Route> = self.routes.iter().filter(matches).collect();
        let default = if routes.is_empty() { &self.to[..] } else { &[] };
        let mut recipients: Vec<&Mailbox> = routes.iter().flat_map(|route| &route.to).chain(default).collect();
        recipients.sort_by_key(|mailbox| &mailbox.address);
        recipients.dedup_by_key(|mailbox| &mailbox.address);
        recipients
    }
}

/// A mail did not reach all of its recipients.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SendError {
    /// The server cannot be used just now, for any mail.
    #[error("{0}")]
    Passing(String),
    /// The server works, and may take this mail later: a mailbox is full, say, or a policy forbids it.
    #[error("{0}")]
    Deferred(String),
    /// The server refuses the mail or an address for good.
    #[error("{0}")]
    Lasting(String),
}

/// Sends notices by SMTP.
pub struct Mailer {
    email: Email,
    transport: AsyncSmtpTransport<Tokio1Executor>,
    /// For mails that are part-way: the recipients who already have them.
    served: HashMap<String, Vec<Address>>,
}

/// Why a conversation failed, the most hopeful first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    Unusable,
    Deferred,
    Refused,
}

type Failure = (Fault, String);

impl Mailer {
    /// Makes no connection yet.
    pub fn new(email: Email) -> Result<Self, String> {
        let transport = email.smtp.transport().map_err(|error| error.to_string())?;
        Ok(Self { email, transport, served: HashMap::new() })
    }

    /// Tries once. False if nobody is to get this notice.
    pub async fn send(&mut self, notice: &Notice) -> Result<bool, SendError> {
        let Email { from, zone, send_resolved, .. } = &self.email;
        let recipients = self.email.recipients(&notice.report);
        if recipients.is_empty() || (notice.report.status == ReportStatus::Resolved && !send_resolved) {
            return Ok(false);
        }
        let message =
            mail::render(notice, from, &recipients, zone).map_err(|error| SendError::Lasting(error.to_string()))?;
        let id = mail::message_id(notice, notice.report.revision, from);
        let addresses = recipients.iter().map(|mailbox| mailbox.address.clone());
        let waiting: Vec<Address> =
            addresses.filter(|address| !self.served.get(&id).is_some_and(|served| served.contains(address))).collect();
        let mut failures = Vec::new();
        match self.converse(&waiting, &message).await {
            // One bad address must not keep the mail from the others.
            Err((Fault::Deferred | Fault::Refused, _)) if waiting.len() > 1 => {
                for address in waiting {
                    match self.converse(std::slice::from_ref(&address), &message).await {
                        Ok(()) => self.served.entry(id.clone()).or_default().push(address),
                        Err((Fault::Unusable, cause)) => return Err(SendError::Passing(cause)),
                        Err(failure) => failures.push(failure),
                    }
                }
            }
            result => failures.extend(result.err()),
        }
        let causes = || failures.iter().map(|failure| failure.1.as_str()).collect::<Vec<_>>().join("; ");
        let result = match failures.iter().map(|failure| failure.0).min() {
            None => Ok(true),
            // A server that turns everyone away at the door says nothing about this mail.
            Some(fault) if fault == Fault::Unusable || !self.is_open().await => {
                return Err(SendError::Passing(causes()));
            }
            Some(Fault::Refused) => Err(SendError::Lasting(causes())),
            Some(_) => return Err(SendError::Deferred(causes())),
        };
        self.served.remove(&id);
        result
    }

    async fn converse(&self, to: &[Address], message: &[u8]) -> Result<(), Failure> {
        let Ok(envelope) = Envelope::new(Some(self.email.from.address.clone()), to.to_vec()) else { return Ok(()) };
        // lettre's own timeout covers only connecting.
        match tokio::time::timeout(self.email.timeout, self.transport.send_raw(&envelope, message)).await {
            Ok(Ok(_)) => Ok(()),
            Ok(Err(error)) => {
                let cause = format!("{}: {error}", to[0]);
                let fault = match error.status().map(u16::from) {
                    // 5.7.x is a policy, such as who may relay, and a person can mend that.
                    Some(550..=556) if !cause.contains("5.7.") => Fault::Refused,
                    Some(450..=452 | 550..=556) => Fault::Deferred,
                    _ => Fault::Unusable,
                };
                Err((fault, if fault == Fault::Unusable { error.to_string() } else { cause }))
            }
            Err(_) => {
                let limit = words::duration(self.email.timeout.as_millis() as i64);
                Err((Fault::Unusable, format!("the server did not finish within {limit}")))
            }
        }
    }

    async fn is_open(&self) -> bool {
        matches!(tokio::time::timeout(self.email.timeout, self.transport.test_connection()).await, Ok(Ok(true)))
    }
}
