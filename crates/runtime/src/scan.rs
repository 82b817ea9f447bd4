//! Reads partitions to their end, outside any consumer group.

use std::collections::BTreeSet;
use std::time::Instant;

use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaError;
use rdkafka::message::BorrowedMessage;
use rdkafka::{Offset, TopicPartitionList};

use crate::StreamError;
use crate::clients::{Probe, TIMEOUT};

/// Shows `visit` every committed record of a partition. False if the partition holds nothing at all.
pub fn partition(
    probe: &Probe,
    topic: &str,
    partition: i32,
    is_stopping: &dyn Fn() -> bool,
    visit: impl FnMut(&BorrowedMessage<'_>),
) -> Result<bool, StreamError> {
    let (oldest, end) = probe.fetch_watermarks(topic, partition, TIMEOUT)?;
    if oldest == end {
        return Ok(false);
    }
    from(probe, topic, (partition, oldest), is_stopping, visit).map(|()| true)
}

/// Likewise from an offset of a partition on.
pub fn from(
    probe: &Probe,
    topic: &str,
    (partition, offset): (i32, i64),
    is_stopping: &dyn Fn() -> bool,
    visit: impl FnMut(&BorrowedMessage<'_>),
) -> Result<(), StreamError> {
    all(probe, topic, [(partition, Some(offset))].into_iter(), is_stopping, visit)
}

/// Likewise for the last `offsets` of each of a topic's partitions.
pub fn newest(
    probe: &Probe,
    topic: &str,
    partitions: u32,
    offsets: i64,
    visit: impl FnMut(&BorrowedMessage<'_>),
) -> Result<(), StreamError> {
    let start = |partition: i32| {
        let (oldest, end) = probe.fetch_watermarks(topic, partition, TIMEOUT)?;
        Ok((partition, Some(oldest.max(end - offsets))))
    };
    let starts: Vec<_> = (0..partitions as i32).map(start).collect::<Result<_, StreamError>>()?;
    all(probe, topic, starts.into_iter(), &|| false, visit)
}

/// Likewise for several partitions, each from an offset or from its start.
pub fn all(
    probe: &Probe,
    topic: &str,
    starts: impl Iterator<Item = (i32, Option<i64>)>,
    is_stopping: &dyn Fn() -> bool,
    mut visit: impl FnMut(&BorrowedMessage<'_>),
) -> Result<(), StreamError> {
    let (mut list, mut unread) = (TopicPartitionList::new(), BTreeSet::new());
    for (partition, offset) in starts {
        list.add_partition_offset(topic, partition, offset.map_or(Offset::Beginning, Offset::Offset))?;
        unread.insert(partition);
    }
    probe.assign(&list)?;
    let mut heard = Instant::now();
    while !unread.is_empty() && heard.elapsed() < 6 * TIMEOUT && !is_stopping() {
        match probe.poll(TIMEOUT / 10) {
            Some(Err(KafkaError::PartitionEOF(partition))) => drop(unread.remove(&partition)),
            Some(Ok(record)) => {
                visit(&record);
                heard = Instant::now();
            }
            _ => {}
        }
    }
    probe.unassign()?;
    if unread.is_empty() { Ok(()) } else { Err(StreamError::Kafka(format!("could not read {topic} to its end"))) }
}

/// The offset of the first record that was written at or after a time.
pub fn first_since(probe: &Probe, topic: &str, partition: i32, time: i64) -> Result<Option<i64>, StreamError> {
    let mut query = TopicPartitionList::new();
    query.add_partition_offset(topic, partition, Offset::Offset(time.max(0)))?;
    let answer = probe.offsets_for_times(query, TIMEOUT)?;
    answer.elements().iter().try_for_each(|element| element.error())?;
    Ok(answer.elements().first().and_then(|element| element.offset().to_raw()).filter(|&offset| offset >= 0))
}
