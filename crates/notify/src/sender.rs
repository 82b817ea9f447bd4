//! The channels behind one interface.

use std::collections::BTreeMap;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use watchfire_types::{Anomaly, Channel, Notice, OutboxMessage, Report};

use crate::alertmanager::Cluster;
use crate::mailer::Mailer;
use crate::pagerduty::Pager;
use crate::webhook::Hook;
use crate::{Alertmanager, BodyTemplate, Email, PagerDuty, Webhook};

/// The settings of one channel.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Destination {
    Email(Box<Email>),
    Webhook(Webhook),
    /// A webhook whose body is made by a template.
    Templated(Webhook, BodyTemplate),
    Alertmanager(Alertmanager),
    PagerDuty(PagerDuty),
    Slack(Webhook),
    Teams(Webhook),
}

/// A message did not reach all who should get it. The most hopeful comes first.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum SendError {
    /// The peer cannot be used just now, for any message.
    #[error("{0}")]
    Passing(String),
    /// The peer works, and may take this message later: a mailbox is full, say, or a policy forbids it.
    #[error("{0}")]
    Deferred(String),
    /// The peer refuses the message or an address for good.
    #[error("{0}")]
    Lasting(String),
}

/// Delivers messages by one channel.
pub struct Sender(Kind, Console);

/// Where people reach the console.
pub(crate) struct Console(String);

impl Console {
    /// For its own pages, whose links need no host.
    pub(crate) const HERE: Self = Self(String::new());

    /// The address of a series' page, by its group, entity and metric; or for all metrics, of its entity's.
    pub(crate) fn series(&self, names: [&str; 3]) -> String {
        let [group, entity, metric] = names.map(|name| utf8_percent_encode(name, NON_ALPHANUMERIC));
        match names[2] {
            Anomaly::EVERY => format!("{}/console/entity?group={group}&entity={entity}", self.0),
            _ => format!("{}/console/series?group={group}&entity={entity}&metric={metric}", self.0),
        }
    }

    pub(crate) fn page(&self, path: &str) -> String {
        format!("{}{path}", self.0)
    }

    pub(crate) fn incident(&self, id: &str) -> String {
        format!("{}/console/incidents/{id}", self.0)
    }

    /// That of the page of the rollout that a report is of, if it is of one.
    pub(crate) fn rollout(&self, Notice { report, incident, .. }: &Notice) -> Option<String> {
        // A host may have a label of that name too.
        let id = report.labels.get(Report::ROLLOUT).filter(|_| incident.is_none())?;
        Some(format!("{}/console/rollouts/{}", self.0, utf8_percent_encode(id, NON_ALPHANUMERIC)))
    }

    /// The address of a report's page.
    pub(crate) fn report(&self, id: &str) -> String {
        format!("{}/console/reports/{id}", self.0)
    }
}

enum Kind {
    Email(Box<Mailer>),
    Webhook(Hook),
    Alertmanager(Cluster),
    PagerDuty(Pager),
}

impl Sender {
    /// Makes no connection yet. Links lead to the server at `url`, which has no path.
    pub fn new(destination: Destination, url: &str) -> Result<Self, String> {
        let kind = match destination {
            Destination::Email(email) => Kind::Email(Box::new(Mailer::new(*email)?)),
            Destination::Webhook(webhook) => Kind::Webhook(Hook::new(Channel::Webhook, webhook, None)?),
            Destination::Templated(webhook, body) => Kind::Webhook(Hook::new(Channel::Webhook, webhook, Some(body))?),
            Destination::Slack(webhook) => Kind::Webhook(Hook::new(Channel::Slack, webhook, None)?),
            Destination::Teams(webhook) => Kind::Webhook(Hook::new(Channel::Teams, webhook, None)?),
            Destination::PagerDuty(pagerduty) => Kind::PagerDuty(Pager::new(pagerduty)?),
            Destination::Alertmanager(alertmanager) => Kind::Alertmanager(Cluster::new(alertmanager)?),
        };
        Ok(Self(kind, Console(url.into())))
    }

    /// Which channel it is.
    pub fn channel(&self) -> Channel {
        match &self.0 {
            Kind::Email(_) => Channel::Email,
            Kind::Webhook(hook) => hook.channel,
            Kind::PagerDuty(_) => Channel::PagerDuty,
            Kind::Alertmanager(_) => Channel::Alertmanager,
        }
    }

    /// What would keep a message from arriving, as far as that shows without sending one.
    pub async fn check(&self) -> Vec<String> {
        match &self.0 {
            Kind::Email(mailer) => mailer.check().await,
            Kind::Webhook(hook) => hook.check().await,
            Kind::Alertmanager(cluster) => cluster.check().await,
            Kind::PagerDuty(pager) => pager.check().await,
        }
    }

    /// Tries once. False if nobody is to get this message.
    pub async fn send(&mut self, message: &OutboxMessage) -> Result<bool, SendError> {
        match &mut self.0 {
            Kind::Email(mailer) => mailer.send(message, &self.1).await,
            Kind::Webhook(hook) => hook.send(message, &self.1).await,
            Kind::Alertmanager(cluster) => cluster.send(message, &self.1).await,
            Kind::PagerDuty(pager) => pager.send(message, &self.1).await,
        }
    }
}

/// Where a message's route leads. If the config has changed since it was queued, the default route stands in.
pub(crate) fn target<'a, T>(by_route: &'a BTreeMap<String, T>, message: &OutboxMessage) -> Result<&'a T, SendError> {
    let gone = || SendError::Lasting(format!("the route {:?} no longer has this channel", message.route));
    by_route.get(&message.route).or(by_route.get(watchfire_types::DEFAULT_ROUTE)).ok_or_else(gone)
}
