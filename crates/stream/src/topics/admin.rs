//! Asks the brokers for topics, and creates those that are missing.

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;

use super::{DEFAULT_PARTITIONS, Topic};
use crate::clients::{Logs, MAX_MESSAGE_BYTES, Probe, TIMEOUT};
use crate::{Config, Kafka, StreamError};

/// The history topic has this many times the partitions of the others, since one is read whole for an entity's page.
const HISTORY_SPREAD: u32 = 4;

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
