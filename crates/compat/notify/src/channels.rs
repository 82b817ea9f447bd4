//! The channels.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::tz::TimeZone;
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_events::{Channel, Parcel, Secret};
use watchfire_login::Access;
use watchfire_notify_core as living;

use crate::{Endpoint, Mailbox, Smtp};

mirror! {
    #[derive(Clone, Debug)]
    struct Http = living::Http, [] {
        timeout: Duration, login: Option<(String, Secret)>, ca: Option<Vec<u8>>,
    }

    #[derive(Clone, Debug)]
    struct Email = living::Email, [literal] {
        smtp: Smtp, from: Mailbox, to: BTreeMap<String, Vec<Mailbox>>, send_resolved: bool, timeout: Duration,
        zone: TimeZone,
    }

    #[derive(Clone, Debug)]
    struct Webhook = living::Webhook, [literal] {
        urls: BTreeMap<String, Endpoint>, send_resolved: bool, http: Http => convert, zone: TimeZone,
    }

    #[derive(Clone, Debug)]
    struct Alertmanager = living::Alertmanager, [literal] {
        urls: Vec<Endpoint>, http: Http => convert, zone: TimeZone,
    }

    #[derive(Clone, Debug)]
    enum Destination = living::Destination, [] {
        Email(value: Box<Email>), Webhook(value: Webhook), Alertmanager(value: Alertmanager),
    }
}

impl Convert<living::Http> for Http {
    fn convert(&self) -> living::Http {
        let mut http = living::Http::default();
        (http.timeout, http.access) = (self.timeout, Access::basic(self.login.clone(), self.ca.clone()));
        http
    }
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum SendError {
    #[error("{0}")]
    Passing(String),
    #[error("{0}")]
    Deferred(String),
    #[error("{0}")]
    Lasting(String),
}

pub struct Sender(living::Sender);

impl Sender {
    pub fn new(destination: Destination, url: &str) -> Result<Self, String> {
        living::Sender::new(destination.living(), url).map(Self)
    }

    pub fn channel(&self) -> Channel {
        self.0.channel().convert()
    }

    pub async fn send(&mut self, parcel: &Parcel) -> Result<bool, SendError> {
        self.0.send(&parcel.living()).await.map_err(|error| match error {
            living::SendError::Passing(cause) => SendError::Passing(cause),
            living::SendError::Deferred(cause) => SendError::Deferred(cause),
            living::SendError::Lasting(cause) => SendError::Lasting(cause),
        })
    }
}
