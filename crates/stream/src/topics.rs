//! The topics that Watchfire writes, and their creation.

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;
use watchfire_events::Channel;

use crate::clients::{Logs, MAX_MESSAGE_BYTES, Probe, TIMEOUT};
use crate::{Config, Kafka, StreamError};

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
    /// What alerting has to tell, by route.
    Notices,
    DetectChangelog,
    AlertChangelog,
    DispatchChangelog,
    /// Parcels to deliver, by route.
    EmailOutbox,
    WebhookOutbox,
    AlertmanagerOutbox,
    /// What each report was ranked by.
    Ledger,
    /// Silences, feedback, subscriptions and tuning's choices, in one partition.
    Control,
    /// The console's list of reports, and its questions to detection; each in one partition.
    Journal,
    Questions,
    /// Feedback as people send it. Watchfire only creates this one.
    Feedback,
    /// Rollout monitors and their progress, in one partition.
    Monitors,
    /// Rollouts as deploy systems send them. Watchfire only creates this one.
    RolloutEvents,
    Verdicts,
    /// Each entity's past, for the console.
    History,
    Anomalies,
    Reports,
    Filtered,
    DeadLetters,
    Statistics,
}

impl Topic {
    pub(crate) const ALL: [Self; 23] = [
        Self::Samples,
        Self::Signals,
        Self::Notices,
        Self::DetectChangelog,
        Self::AlertChangelog,
        Self::DispatchChangelog,
        Self::EmailOutbox,
        Self::WebhookOutbox,
        Self::AlertmanagerOutbox,
        Self::Ledger,
        Self::Control,
        Self::Journal,
        Self::Questions,
        Self::Feedback,
        Self::Monitors,
        Self::RolloutEvents,
        Self::Verdicts,
        Self::History,
        Self::Anomalies,
        Self::Reports,
        Self::Filtered,
        Self::DeadLetters,
        Self::Statistics,
    ];
    /// In the order of [`Channel::ALL`].
    pub(crate) const OUTBOXES: [Self; 3] = [Self::EmailOutbox, Self::WebhookOutbox, Self::AlertmanagerOutbox];

    /// Whether its partition numbers go together with those of the others.
    fn is_partitioned_alike(self) -> bool {
        (self as usize) < Self::Control as usize
    }

    pub(crate) fn is_needed(self, config: &Config) -> bool {
        let routes = &config.engine.routes;
        let channel = Channel::ALL.into_iter().find(|&channel| Self::OUTBOXES[channel as usize] == self);
        let is_for_dispatch = matches!(self, Self::Notices | Self::DispatchChangelog);
        let is_unwanted = self == Self::Statistics && config.outputs.statistics.is_none();
        channel.map_or(!(is_unwanted || is_for_dispatch && routes.are_mute()), |channel| routes.uses(channel))
    }

    pub(crate) fn name(self, config: &Config) -> String {
        let internal = |suffix| format!("{}-{suffix}", config.kafka.group);
        match self {
            Self::Samples => internal("samples"),
            Self::Signals => internal("signals"),
            Self::DetectChangelog => internal("detect-changelog"),
            Self::AlertChangelog => internal("alert-changelog"),
            Self::Notices => internal("notices"),
            Self::DispatchChangelog => internal("dispatch-changelog"),
            Self::EmailOutbox => internal("email-outbox"),
            Self::WebhookOutbox => internal("webhook-outbox"),
            Self::AlertmanagerOutbox => internal("alertmanager-outbox"),
            Self::Ledger => internal("ledger"),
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
            Self::Filtered => config.outputs.filtered.clone(),
            Self::DeadLetters => config.outputs.dead_letters.clone(),
            Self::Statistics => config.outputs.statistics.clone().unwrap_or_default(),
        }
    }

    fn settings(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Samples | Self::Signals | Self::Notices => {
                &[("cleanup.policy", "delete"), ("retention.ms", "604800000")]
            }
            Self::EmailOutbox | Self::WebhookOutbox | Self::AlertmanagerOutbox | Self::Journal => {
                &[("cleanup.policy", "delete"), ("retention.ms", "2592000000")]
            }
            Self::Ledger => &[("cleanup.policy", "delete"), ("retention.ms", "7776000000")],
            // Only closed segments are compacted.
            Self::DetectChangelog | Self::AlertChangelog | Self::DispatchChangelog | Self::Control => {
                &[("cleanup.policy", "compact"), ("segment.bytes", "67108864")]
            }
            // It is read whole for every request.
            Self::Monitors => {
                &[("cleanup.policy", "compact"), ("segment.bytes", "16777216"), ("segment.ms", "3600000")]
            }
            Self::Questions => &[("cleanup.policy", "delete"), ("retention.ms", "3600000"), ("segment.ms", "3600000")],
            Self::History => &[
                ("cleanup.policy", "compact,delete"),
                ("retention.ms", "2592000000"),
                ("segment.bytes", "16777216"),
                ("min.cleanable.dirty.ratio", "0.25"),
            ],
            _ => &[],
        }
    }
}

impl Config {
    /// The names of all topics that the service writes or creates.
    pub fn written_topics(&self) -> Vec<String> {
        Topic::ALL.iter().map(|topic| topic.name(self)).collect()
    }
}

/// How many partitions the topic has; `None` if it does not exist.
pub(crate) fn partition_count(probe: &Probe, topic: &str) -> Result<Option<u32>, StreamError> {
    let metadata = probe.fetch_metadata(Some(topic), TIMEOUT);
    // Serves the client's errors, which say why the brokers cannot be reached.
    while probe.poll(std::time::Duration::ZERO).is_some() {}
    let metadata = metadata?;
    let Some(found) = metadata.topics().first() else { return Ok(None) };
    match found.error().map(RDKafkaErrorCode::from) {
        None => Ok(Some(found.partitions().len() as u32)),
        Some(RDKafkaErrorCode::UnknownTopicOrPartition) => Ok(None),
        Some(code) => Err(StreamError::Kafka(format!("topic {topic}: {code}"))),
    }
}

/// Creates the missing topics, and gives the number of partitions that the internal ones have.
pub(crate) fn ensure(config: &Config) -> Result<u32, StreamError> {
    let probe = config.kafka.probe()?;
    let (mut partitions, [mut missing, mut small, mut history]) = (config.kafka.partitions, [const { Vec::new() }; 3]);
    for topic in Topic::ALL.into_iter().filter(|topic| topic.is_needed(config)) {
        let name = topic.name(config);
        match partition_count(&probe, &name)? {
            None if (Topic::Control as usize..=Topic::Verdicts as usize).contains(&(topic as usize)) => {
                small.push((name, topic.settings()))
            }
            None if topic == Topic::History => history.push((name, topic.settings())),
            None => missing.push((name, topic.settings())),
            Some(found) if topic.is_partitioned_alike() && *partitions.get_or_insert(found) != found => {
                return Err(StreamError::Setup(format!(
                    "the internal topic {name} has {found} partitions, not {}. State is kept by partition, so the \
                     number cannot change: set kafka.partitions to {found}, or start afresh with another kafka.group",
                    partitions.unwrap_or(found),
                )));
            }
            Some(_) => {}
        }
    }
    for source in &config.engine.sources {
        if partition_count(&probe, &source.name).is_ok_and(|count| count.is_none()) {
            tracing::warn!(topic = source.name, "this source does not exist yet; it is read once it does");
        }
    }
    let partitions = partitions.unwrap_or(DEFAULT_PARTITIONS);
    create(&config.kafka, &probe, &missing, partitions)?;
    create(&config.kafka, &probe, &small, 1)?;
    create(&config.kafka, &probe, &history, HISTORY_SPREAD * partitions)?;
    Ok(partitions)
}

/// A probe for reading that topic. If the service has never run, this creates its topics.
pub(crate) fn connect(config: &Config, topic: Topic) -> Result<Probe, StreamError> {
    let probe = config.kafka.probe()?;
    if partition_count(&probe, &topic.name(config))?.is_none() {
        ensure(config)?;
    }
    Ok(probe)
}

/// Creates a source that Watchfire itself is about to write to, if it is missing.
pub(crate) fn ensure_source(kafka: &Kafka, topic: &str) -> Result<(), StreamError> {
    let probe = kafka.probe()?;
    // A broker that has just started, or is restarting, gets a second and a third chance.
    let count = || partition_count(&probe, topic);
    if count().or_else(|_| count()).or_else(|_| count())?.is_none() {
        create(kafka, &probe, &[(topic.into(), &[])], kafka.partitions.unwrap_or(DEFAULT_PARTITIONS))?;
    }
    Ok(())
}

/// Creates topics, each with its settings, and waits until the brokers know of them.
fn create(
    kafka: &Kafka,
    probe: &Probe,
    topics: &[(String, &[(&str, &str)])],
    partitions: u32,
) -> Result<(), StreamError> {
    if topics.is_empty() {
        return Ok(());
    }
    let size = MAX_MESSAGE_BYTES.to_string();
    let replication = kafka.replication_factor.map_or(-1, i32::from);
    let requests: Vec<NewTopic<'_>> = (topics.iter())
        .map(|(name, settings)| {
            let topic = NewTopic::new(name, partitions as i32, TopicReplication::Fixed(replication));
            settings.iter().fold(topic.set("max.message.bytes", &size), |topic, (name, value)| topic.set(name, value))
        })
        .collect();
    let admin: AdminClient<Logs> = kafka.client(&[]).create_with_context(Logs::default())?;
    let options = AdminOptions::new().request_timeout(Some(4 * TIMEOUT)).operation_timeout(Some(3 * TIMEOUT));
    for result in futures_executor::block_on(admin.create_topics(&requests, &options))? {
        match result {
            Ok(name) => tracing::info!(topic = name, partitions, "created a topic"),
            Err((_, RDKafkaErrorCode::TopicAlreadyExists)) => {}
            Err((name, code)) => return Err(StreamError::Kafka(format!("cannot create the topic {name}: {code}"))),
        }
    }
    for (name, _) in topics {
        for _ in 0..50 {
            if partition_count(probe, name).is_ok_and(|count| count.is_some()) {
                break;
            }
            std::thread::sleep(TIMEOUT / 50);
        }
    }
    Ok(())
}
