//! Asks the brokers where partitions begin and end, and where a group stands in them.

use std::collections::BTreeSet;
use std::time::Duration;

use backon::BlockingRetryable;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaResult;
use rdkafka::{Offset, TopicPartitionList};

use super::Position;
use super::member::Member;
use crate::clients::{Probe, TIMEOUT};
use crate::{StreamError, admin, retry};

pub(super) fn plain(offset: Offset) -> Option<i64> {
    offset.to_raw().filter(|&raw| raw >= 0)
}

/// The first or the end offset of each partition, in the list's order.
pub(super) fn ends(probe: &Probe, partitions: &TopicPartitionList, which: Offset) -> Result<Vec<i64>, StreamError> {
    let mut query = partitions.clone();
    query.set_all_offsets(which)?;
    let ask = || {
        let answer = probe.offsets_for_times(query.clone(), TIMEOUT)?;
        let unknown = || StreamError::Kafka("the broker gave no offset for a partition".into());
        answer
            .elements()
            .iter()
            .map(|element| element.error().ok().and(plain(element.offset())).ok_or_else(unknown))
            .collect()
    };
    // librdkafka keeps "no leader" as the last word until it is asked for the topic again.
    let refresh = |_: &StreamError, _| {
        let topics = BTreeSet::from_iter(partitions.elements().iter().map(|element| element.topic().to_owned()));
        topics.iter().for_each(|topic| drop(admin::partition_count(probe, topic)));
    };
    // A partition that is new, or has just moved, takes a moment to get its leader.
    let answer = ask.retry(retry::every(TIMEOUT / 50, TIMEOUT / 2)).notify(refresh).call();
    while probe.poll(Duration::ZERO).is_some() {}
    answer
}

/// Whether the first record that the partition ever had is from that time or later.
pub(super) fn begins_after(probe: &Probe, topic: &str, partition: i32, millis: i64) -> KafkaResult<bool> {
    let mut query = TopicPartitionList::new();
    query.add_partition_offset(topic, partition, Offset::Offset(millis))?;
    let answer = probe.offsets_for_times(query, TIMEOUT)?;
    answer.elements().iter().try_fold(false, |_, first| first.error().map(|()| first.offset() == Offset::Offset(0)))
}

/// In the list's order. There is no answer while a transaction has offsets of these partitions open.
pub(super) fn committed(
    consumer: &BaseConsumer<Member>,
    partitions: &TopicPartitionList,
    patience: Duration,
) -> KafkaResult<Vec<Option<Position>>> {
    if partitions.count() == 0 {
        return Ok(Vec::new());
    }
    let answer = consumer.committed_offsets(partitions.clone(), patience)?;
    let position = |element: &rdkafka::topic_partition_list::TopicPartitionListElem<'_>| {
        element.error()?;
        Ok(plain(element.offset()).map(|offset| Position { offset, note: element.metadata().into() }))
    };
    answer.elements().iter().map(position).collect()
}
