//! Asks the brokers for topics, and creates them.

use backon::BlockingRetryable;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;

use crate::clients::{Logs, MAX_MESSAGE_BYTES, Probe, TIMEOUT};
use crate::{Kafka, StreamError, retry};

/// How many partitions the topic has; `None` if it does not exist.
pub fn partition_count(probe: &Probe, topic: &str) -> Result<Option<u32>, StreamError> {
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

/// Creates topics, each with its settings, and waits until the brokers know of them.
pub fn create(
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
        let known = || partition_count(probe, name).ok().flatten().ok_or(());
        _ = known.retry(retry::every(TIMEOUT / 50, TIMEOUT)).call();
    }
    Ok(())
}
