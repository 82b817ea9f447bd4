//! Sends a message to its route's recipients by SMTP.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::str::FromStr;
use std::time::Duration;

use jiff::tz::TimeZone;
use lettre::Address;
use lettre::transport::smtp::client::TlsParameters;
use watchfire_types::{Content, OutboxMessage, ReportStatus, words};

use crate::digest::Summary;
use crate::mail::Mail;
use crate::{Console, SendError, Smtp, envelope, target};

const QUIT_WAIT: Duration = Duration::from_secs(1);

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
    tls: Option<TlsParameters>,
    /// For mails that are part-way, by route and id: the recipients who already have them.
    served: HashMap<(String, String), Vec<Address>>,
}

impl Mailer {
    pub(crate) fn new(email: Email) -> Result<Self, String> {
        let tls = email.smtp.tls().map_err(|error| error.to_string())?;
        Ok(Self { email, tls, served: HashMap::new() })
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
        let outcome = if waiting.is_empty() { Ok(Vec::new()) } else { self.converse(&waiting, Some(&mail)).await };
        let failures = outcome.map_or_else(
            |failure| vec![failure],
            |missed| {
                waiting.retain(|address| missed.iter().all(|(other, _)| other != address));
                self.served.entry(id.clone()).or_default().extend(waiting);
                missed.into_iter().map(|(_, failure)| failure).collect()
            },
        );
        let causes = Vec::from_iter(failures.iter().map(SendError::to_string)).join("; ");
        let result = match failures.into_iter().min() {
            None => Ok(true),
            Some(SendError::Passing(_)) => return Err(SendError::Passing(causes)),
            Some(SendError::Deferred(_)) => return Err(SendError::Deferred(causes)),
            Some(SendError::Lasting(_)) => Err(SendError::Lasting(causes)),
        };
        self.served.remove(&id);
        result
    }

    /// Why the server would not take a mail for each of the routes' recipients. It sends none.
    pub(crate) async fn check(&self) -> Vec<String> {
        let all = BTreeSet::from_iter(self.email.to.values().flatten().map(|mailbox| mailbox.address.clone()));
        match self.converse(&Vec::from_iter(all), None).await {
            Ok(missed) => missed.into_iter().map(|(_, failure)| failure.to_string()).collect(),
            Err(failure) => vec![failure.to_string()],
        }
    }

    async fn converse(&self, to: &[Address], message: Option<&[u8]>) -> Result<Vec<(Address, SendError)>, SendError> {
        let Email { smtp, from, timeout, .. } = &self.email;
        let conversation = async {
            let mut connection = smtp.connect(self.tls.as_ref()).await.map_err(SendError::Passing)?;
            let outcome = envelope::offer(&mut connection, &from.address, to, message).await;
            Ok((connection, outcome))
        };
        let limit = words::duration(timeout.as_millis() as i64);
        let late = |_| Err(SendError::Passing(format!("the server did not finish within {limit}")));
        let (mut connection, outcome) = tokio::time::timeout(*timeout, conversation).await.unwrap_or_else(late)?;
        // The mail is with the server, however it takes leave.
        _ = tokio::time::timeout(QUIT_WAIT, connection.abort()).await;
        outcome
    }
}
