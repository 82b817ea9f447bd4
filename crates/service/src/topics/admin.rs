//! Asks the brokers for topics, and creates those that are missing.

use std::time::Duration;

use backon::{BlockingRetryable, ConstantBuilder};
use watchfire_runtime::admin::{create, partition_count};
use watchfire_runtime::clients::Probe;
use watchfire_runtime::{Kafka, StreamError};

use super::{DEFAULT_PARTITIONS, Topic};
use crate::Config;

/// Creates the missing topics, and gives the number of partitions that the internal ones have.
pub(crate) fn ensure(config: &Config) -> Result<u32, StreamError> {
    let probe = config.kafka.probe()?;
    let (mut partitions, mut missing) = (config.kafka.partitions, Vec::new());
    for topic in Topic::needed(config) {
        let name = topic.name(config);
        match partition_count(&probe, &name)? {
            None => missing.push(topic),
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
    for (topic, _) in config.polled() {
        if partition_count(&probe, topic)?.is_none() {
            create(&config.kafka, &probe, &[(topic.into(), &[])], 1)?;
        }
    }
    for source in &config.engine.sources {
        if partition_count(&probe, &source.name).is_ok_and(|count| count.is_none()) {
            tracing::warn!(topic = source.name, "this source does not exist yet; it is read once it does");
        }
    }
    let partitions = partitions.unwrap_or(DEFAULT_PARTITIONS);
    missing.sort_by_key(|topic| topic.partitions(partitions));
    for alike in missing.chunk_by(|a, b| a.partitions(partitions) == b.partitions(partitions)) {
        let wanted = Vec::from_iter(alike.iter().map(|topic| (topic.name(config), topic.settings())));
        create(&config.kafka, &probe, &wanted, alike[0].partitions(partitions))?;
    }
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
    if count.retry(ConstantBuilder::new().with_delay(Duration::ZERO).with_max_times(2)).call()?.is_none() {
        create(kafka, &probe, &[(topic.into(), &[])], kafka.partitions.unwrap_or(DEFAULT_PARTITIONS))?;
    }
    Ok(())
}
