//! Sends a message to its route's recipients by SMTP.

use std::collections::{BTreeMap, HashMap};
use std::str::FromStr;
use std::time::Duration;

use jiff::tz::TimeZone;
use lettre::address::Envelope;
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use watchfire_types::{Content, OutboxMessage, ReportStatus, words};

use crate::digest::Summary;
use crate::mail::Mail;
use crate::{Console, SendError, Smtp, target};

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

/// The settings for mail.
#[derive(Clone, Debug)]
pub struct Email {
    pub smtp: Smtp,
    pub from: Mailbox,
    /// By route.
    pub to: BTreeMap<String, Vec<Mailbox>>,
    pub send_resolved: bool,
    /// For one whole conversation with the server.
    pub timeout: Duration,
    pub zone: TimeZone,
}

pub(crate) struct Mailer {
    email: Email,
    transport: AsyncSmtpTransport<Tokio1Executor>,
    /// For mails that are part-way, by route and id: the recipients who already have them.
    served: HashMap<(String, String), Vec<Address>>,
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
    pub(crate) fn new(email: Email) -> Result<Self, String> {
        let transport = email.smtp.transport().map_err(|error| error.to_string())?;
        Ok(Self { email, transport, served: HashMap::new() })
    }

    pub(crate) async fn send(&mut self, message: &OutboxMessage, console: &Console) -> Result<bool, SendError> {
        let Email { from, to, zone, send_resolved, .. } = &self.email;
        let mail = match &message.content {
            Content::Notice(notice) if notice.report.status != ReportStatus::Resolved || *send_resolved => {
                Mail::of_notice(notice, zone, console)
            }
            Content::Digest(digest) => Mail::of_digest(&Summary::new(message, digest, zone, console)),
            _ => return Ok(false),
        };
        let subscribers: Vec<Mailbox> = message.recipients.iter().filter_map(|text| text.parse().ok()).collect();
        let recipients = if message.recipients.is_empty() { target(to, message)? } else { &subscribers };
        let mail = mail.and_then(|mail| mail.addressed(&message.id(), from, recipients));
        let mail = mail.map_err(|error| SendError::Lasting(error.to_string()))?;
        let id = (message.route.clone(), message.id());
        let addresses = recipients.iter().map(|mailbox| mailbox.address.clone());
        let mut waiting: Vec<Address> =
            addresses.filter(|address| !self.served.get(&id).is_some_and(|served| served.contains(address))).collect();
        waiting.sort();
        waiting.dedup();
        let mut failures = Vec::new();
        match self.converse(&waiting, &mail).await {
            // One bad address must not keep the mail from the others.
            Err((Fault::Deferred | Fault::Refused, _)) if waiting.len() > 1 => {
                for address in waiting {
                    match self.converse(std::slice::from_ref(&address), &mail).await {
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
                    Some(550..=556) if !error.to_string().contains("): 5.7.") => Fault::Refused,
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
