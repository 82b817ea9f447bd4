//! What the pipeline hands to a delivery channel.

use serde::{Deserialize, Serialize};

use crate::{Notice, Priority, Report, Time};

/// The route that takes the reports that no other route takes.
pub const DEFAULT_ROUTE: &str = "default";

/// A way to reach people.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Channel {
    Email,
    Webhook,
    Alertmanager,
    PagerDuty,
    Slack,
    Teams,
}

impl Channel {
    /// Every channel, each at the index that `as usize` gives.
    pub const ALL: [Self; 6] =
        [Self::Email, Self::Webhook, Self::Alertmanager, Self::PagerDuty, Self::Slack, Self::Teams];

    /// The name in configs, topics and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Email => "email",
            Self::Webhook => "webhook",
            Self::Alertmanager => "alertmanager",
            Self::PagerDuty => "pagerduty",
            Self::Slack => "slack",
            Self::Teams => "teams",
        }
    }
}

/// Something for the people on one route.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OutboxMessage {
    /// The route's name.
    pub route: String,
    /// Who gets its mail, for a route that the config does not have.
    pub recipients: Vec<String>,
    /// When it was let go: in event time, or by the wall clock for a reminder.
    pub time: Time,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Content {
    /// The first notice of a report that a route gets is `firing`, whatever its revision.
    Notice(Box<Notice>),
    Digest(Digest),
    /// Reports that are still firing, for a channel that would else take them for resolved.
    Reminder(Vec<Report>),
    /// A person has acknowledged the incident that the route was told of.
    Acknowledgement(Box<Notice>),
}

impl Default for Content {
    fn default() -> Self {
        Self::Reminder(Vec::new())
    }
}

impl OutboxMessage {
    /// The same for every attempt to deliver it, so that a receiver can drop a duplicate.
    pub fn id(&self) -> String {
        match &self.content {
            Content::Notice(notice) => notice.id(),
            Content::Acknowledgement(notice) => format!("acknowledged.{}", notice.report.id),
            Content::Digest(digest) => format!("digest.{}", digest.id),
            Content::Reminder(reports) => {
                format!("reminder.{}.{}", reports.first().map_or("", |report| &report.id), self.time.0)
            }
        }
    }
}

/// The reports that a route held back.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Digest {
    pub id: String,
    /// The highest ranks, highest first.
    pub reports: Vec<HeldReport>,
    /// How many there are besides.
    pub more: u64,
}

/// One line of a [`Digest`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HeldReport {
    pub id: String,
    pub group: String,
    pub entity: String,
    pub start: Time,
    pub summary: String,
    pub rank: f64,
    pub priority: Priority,
    pub reason: Hold,
    pub resolved: bool,
}

/// Why a route held a report back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Hold {
    #[default]
    Budget,
    MinRank,
    /// It is drift that does little to a model's score.
    Drift,
}

impl Hold {
    /// The name in events and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Budget => "budget",
            Self::MinRank => "min_rank",
            Self::Drift => "drift",
        }
    }
}
