//! The end of the dead-letter topic.

use rdkafka::Message;
use serde::Serialize;
use watchfire_runtime::{StreamError, clients, scan};
use watchfire_types::Time;

use crate::{Config, topics};

const MAX_LETTERS: usize = 100;
/// So that a burst from one topic and reason does not hide the others.
const MAX_ALIKE: usize = 20;
const EXCERPT_BYTES: usize = 300;

/// A dead letter's headers, and the start of its value.
#[derive(Serialize)]
#[non_exhaustive]
pub struct DeadLetterView {
    /// When it was written.
    pub time: Time,
    pub topic: String,
    pub partition: Option<i32>,
    pub offset: Option<i64>,
    pub reason: String,
    pub detail: String,
    pub bytes: usize,
    pub excerpt: String,
}

pub(super) fn latest(config: &Config) -> Result<Vec<DeadLetterView>, StreamError> {
    let (probe, topic, mut letters) = (config.kafka.probe()?, &config.outputs.dead_letters, Vec::new());
    let partitions = topics::partition_count(&probe, topic)?.unwrap_or(0);
    // The marker that ends a transaction takes an offset too.
    scan::newest(&probe, topic, partitions, 2 * MAX_LETTERS as i64, |record| {
        let header = |name| String::from_utf8_lossy(clients::header(record, name).unwrap_or_default()).into_owned();
        let value = record.payload().unwrap_or_default();
        let letter = DeadLetterView {
            time: Time(record.timestamp().to_millis().unwrap_or(0)),
            topic: header("topic"),
            partition: header("partition").parse().ok(),
            offset: header("offset").parse().ok(),
            reason: header("reason"),
            detail: header("detail"),
            bytes: header("truncated_from").parse().unwrap_or(value.len()),
            excerpt: String::from_utf8_lossy(&value[..value.len().min(EXCERPT_BYTES)]).into_owned()
                + if value.len() > EXCERPT_BYTES { "…" } else { "" },
        };
        letters.push(letter);
    })?;
    letters.sort_by_key(|letter| std::cmp::Reverse((letter.time, letter.offset)));
    let mut counts = std::collections::HashMap::new();
    letters.retain(|it| {
        *counts.entry([it.topic.clone(), it.reason.clone()]).and_modify(|count| *count += 1).or_insert(1) <= MAX_ALIKE
    });
    letters.truncate(MAX_LETTERS);
    Ok(letters)
}
