//! The topics that Watchfire writes.

mod admin;
mod audit;

use watchfire_runtime::{Record, StreamError, TopicId, Topics};
use watchfire_types::Channel;

pub(crate) use self::admin::{connect, ensure, ensure_source};
pub(crate) use self::audit::{audit, warn_of_settings};
use crate::Config;
pub(crate) use watchfire_runtime::admin::partition_count;

pub(crate) const DEFAULT_PARTITIONS: u32 = 8;
/// The history topic has this many times the partitions of the others, since one is read whole for an entity's page.
const HISTORY_SPREAD: u32 = 4;

/// A topic that Watchfire writes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Topic {
    /// Batches of samples, by entity.
    Samples,
    /// What detection found, by group.
    Signals,
    /// Reports, evidence and changes, by scope.
    Updates,
    /// What correlation has to tell, by route.
    Notices,
    DetectChangelog,
    AlertChangelog,
    CorrelateChangelog,
    DispatchChangelog,
    /// Messages to deliver, by route.
    EmailOutbox,
    WebhookOutbox,
    AlertmanagerOutbox,
    PagerDutyOutbox,
    SlackOutbox,
    TeamsOutbox,
    /// Requests of remote write for the series that are exported, by entity.
    Bands,
    /// What each report was ranked by.
    Ledger,
    /// A second copy of the stages' committed offsets.
    Offsets,
    /// Silences, feedback, subscriptions and tuning's choices, in one partition.
    Control,
    /// The console's list of reports, and its queries to detection; each in one partition.
    Journal,
    Questions,
    /// Feedback and changes as people send them. Watchfire only creates these.
    Feedback,
    Changes,
    /// Rollout monitors and their progress, in one partition.
    Monitors,
    /// Rollouts as deploy systems send them. Watchfire only creates this one.
    RolloutEvents,
    Verdicts,
    /// Each entity's past, for the console.
    History,
    Anomalies,
    Reports,
    Incidents,
    Filtered,
    DeadLetters,
    Statistics,
}

impl Topic {
    pub(crate) const ALL: [Self; 32] = [
        Self::Samples,
        Self::Signals,
        Self::Updates,
        Self::Notices,
        Self::DetectChangelog,
        Self::AlertChangelog,
        Self::CorrelateChangelog,
        Self::DispatchChangelog,
        Self::EmailOutbox,
        Self::WebhookOutbox,
        Self::AlertmanagerOutbox,
        Self::PagerDutyOutbox,
        Self::SlackOutbox,
        Self::TeamsOutbox,
        Self::Bands,
        Self::Ledger,
        Self::Offsets,
        Self::Control,
        Self::Journal,
        Self::Questions,
        Self::Feedback,
        Self::Changes,
        Self::Monitors,
        Self::RolloutEvents,
        Self::Verdicts,
        Self::History,
        Self::Anomalies,
        Self::Reports,
        Self::Incidents,
        Self::Filtered,
        Self::DeadLetters,
        Self::Statistics,
    ];
    /// In the order of [`Channel::ALL`].
    pub(crate) const OUTBOXES: [Self; 6] = [
        Self::EmailOutbox,
        Self::WebhookOutbox,
        Self::AlertmanagerOutbox,
        Self::PagerDutyOutbox,
        Self::SlackOutbox,
        Self::TeamsOutbox,
    ];

    /// Whether its partition numbers go together with those of the others.
    pub(crate) fn is_partitioned_alike(self) -> bool {
        (self as usize) < Self::Control as usize
    }

    /// How many it is created with, if the stages have that many.
    pub(crate) fn partitions(self, of_stages: u32) -> u32 {
        match self {
            Self::History => HISTORY_SPREAD * of_stages,
            _ if (Self::Control as usize..=Self::Verdicts as usize).contains(&(self as usize)) => 1,
            _ => of_stages,
        }
    }

    /// Those that the service uses under a config.
    pub(crate) fn needed(config: &Config) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|topic| topic.is_needed(config))
    }

    pub(crate) fn is_needed(self, config: &Config) -> bool {
        let routes = &config.engine.routes;
        let channel = Channel::ALL.into_iter().find(|&channel| Self::OUTBOXES[channel as usize] == self);
        let is_for_dispatch = matches!(self, Self::Notices | Self::DispatchChangelog);
        let is_unwanted = self == Self::Statistics && config.outputs.statistics.is_none()
            || self == Self::Bands && config.outputs.remote_write.is_none();
        channel.map_or(!(is_unwanted || is_for_dispatch && routes.are_mute()), |channel| routes.uses(channel))
    }

    pub(crate) fn name(self, config: &Config) -> String {
        let internal = |suffix| format!("{}-{suffix}", config.kafka.group);
        match self {
            Self::Samples => internal("samples"),
            Self::Signals => internal("signals"),
            Self::DetectChangelog => internal("detect-changelog"),
            Self::AlertChangelog => internal("alert-changelog"),
            Self::Updates => internal("updates"),
            Self::CorrelateChangelog => internal("correlate-changelog"),
            Self::Changes => internal("changes"),
            Self::Notices => internal("notices"),
            Self::DispatchChangelog => internal("dispatch-changelog"),
            Self::EmailOutbox => internal("email-outbox"),
            Self::WebhookOutbox => internal("webhook-outbox"),
            Self::AlertmanagerOutbox => internal("alertmanager-outbox"),
            Self::PagerDutyOutbox => internal("pagerduty-outbox"),
            Self::SlackOutbox => internal("slack-outbox"),
            Self::TeamsOutbox => internal("teams-outbox"),
            Self::Bands => internal("bands"),
            Self::Ledger => internal("ledger"),
            Self::Offsets => internal("offsets"),
            Self::Control => internal("control"),
            Self::Journal => internal("journal"),
            Self::Questions => internal("questions"),
            Self::History => internal("history"),
            Self::Feedback => config.feedback_topic.clone(),
            Self::Monitors => internal("monitors"),
            Self::RolloutEvents => config.rollout.events.clone(),
            Self::Verdicts => config.rollout.verdicts.clone(),
            Self::Anomalies => config.outputs.anomalies.clone(),
            Self::Reports => config.outputs.reports.clone(),
            Self::Incidents => config.outputs.incidents.clone().unwrap_or_else(|| internal("incidents")),
            Self::Filtered => config.outputs.filtered.clone(),
            Self::DeadLetters => config.outputs.dead_letters.clone(),
            Self::Statistics => config.outputs.statistics.clone().unwrap_or_default(),
        }
    }

    pub(crate) fn settings(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Samples | Self::Signals | Self::Updates | Self::Notices | Self::Bands => {
                &[("cleanup.policy", "delete"), ("retention.ms", "604800000")]
            }
            _ if self == Self::Journal || Self::OUTBOXES.contains(&self) => {
                &[("cleanup.policy", "delete"), ("retention.ms", "2592000000")]
            }
            Self::Ledger => &[("cleanup.policy", "delete"), ("retention.ms", "7776000000")],
            // Only closed segments are compacted.
            Self::DetectChangelog
            | Self::AlertChangelog
            | Self::CorrelateChangelog
            | Self::DispatchChangelog
            | Self::Control => &[("cleanup.policy", "compact"), ("segment.bytes", "67108864")],
            // These can be read whole while someone waits.
            Self::Monitors | Self::Offsets => {
                &[("cleanup.policy", "compact"), ("segment.bytes", "16777216"), ("segment.ms", "3600000")]
            }
            Self::Questions => &[("cleanup.policy", "delete"), ("retention.ms", "3600000"), ("segment.ms", "3600000")],
            Self::History => &[
                ("cleanup.policy", "compact,delete"),
                ("retention.ms", "2592000000"),
                ("segment.bytes", "16777216"),
                ("min.cleanable.dirty.ratio", "0.25"),
                // In a backlog the keys go round quickly, and the broker would copy pages that are soon replaced.
                ("min.compaction.lag.ms", "600000"),
            ],
            _ => &[],
        }
    }
}

impl Config {
    /// The sources that are polled, by topic.
    pub(crate) fn polled(&self) -> impl Iterator<Item = (&str, &crate::Poll)> {
        let all = self.engine.sources.iter().zip(&self.formats);
        all.filter_map(|(source, format)| Some((&source.name[..], format.poll.as_ref()?)))
    }

    /// The names of all topics that the service writes or creates.
    pub fn written_topics(&self) -> Vec<String> {
        Topic::ALL.iter().map(|topic| topic.name(self)).collect()
    }
}

impl From<Topic> for TopicId {
    fn from(topic: Topic) -> Self {
        Self(topic as usize)
    }
}

/// The topics as the runtime takes them.
pub(crate) fn table(config: &Config) -> Topics {
    let [offsets, dead_letters, unread] = [Topic::Offsets, Topic::DeadLetters, Topic::Journal].map(TopicId::from);
    let names = config.written_topics().into_iter().chain(config.engine.sources.iter().map(|it| it.name.clone()));
    Topics { names: names.collect(), offsets, dead_letters, unread }
}

/// That of the source with this index.
pub(crate) fn of_source(source: usize) -> TopicId {
    TopicId(Topic::ALL.len() + source)
}

/// The record for a message to a partition of the next stage.
pub(crate) fn forwarded(topic: Topic, (partition, message): (usize, Vec<u8>)) -> Record {
    Record {
        topic: topic.into(),
        partition: Some(partition as i32),
        key: None,
        value: Some(message),
        headers: Vec::new(),
    }
}

/// Sends records at once, outside any transaction, and waits for them.
pub(crate) fn write(config: &Config, records: &[Record]) -> Result<(), StreamError> {
    config.kafka.producer(None, "none")?.write(&table(config), records)
}
