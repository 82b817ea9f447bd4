//! A second copy of the committed offsets, written in the same transactions to a compacted topic.
//!
//! Kafka 4.4.0 lets a group's coordinator answer before it has loaded all of its log, if it loses that log's leadership
//! and regains it meanwhile. It then serves old offsets, or none. To start from those would put out events again, so a
//! partition is taken up from the later of the two.

use std::collections::HashMap;

use backon::BlockingRetryable;
use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaError;
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, TopicPartitionList};
use watchfire_state::StateError;

use super::{Position, offsets};
use crate::clients::{Probe, TIMEOUT};
use crate::record::Record;
use crate::{Runtime, StreamError, retry, scan};

/// So many offsets at the end are read first. They nearly always have every partition.
const TAIL: i64 = 2000;

pub(super) struct OffsetBackup<'a> {
    runtime: &'a Runtime,
    stage: &'static str,
    /// One for the whole stage, so that a transaction has only one more to mark.
    partition: i32,
}

struct Copied {
    position: Position,
    /// By the wall clock, in milliseconds.
    written: i64,
}

impl Copied {
    /// `None` if the record is not Watchfire's.
    fn of(record: &BorrowedMessage<'_>) -> Option<Result<Self, StateError>> {
        let (bytes, written) =
            (record.payload().filter(|bytes| watchfire_state::is_own(bytes))?, record.timestamp().to_millis()?);
        Some(watchfire_state::decode(bytes).map(|position| Self { position, written }))
    }

    /// An offset with no note was set by an operator, and stands.
    fn overrules(&self, served: &Option<Position>) -> bool {
        let own = &self.position;
        served.as_ref().is_none_or(|served| !served.note.is_empty() && own.offset >= served.offset && own != served)
    }
}

impl<'a> OffsetBackup<'a> {
    pub(super) fn new(runtime: &'a Runtime, stage: &'static str) -> Self {
        let partition = xxhash_rust::xxh3::xxh3_64(stage.as_bytes()) % u64::from(runtime.partitions);
        Self { runtime, stage, partition: partition as i32 }
    }

    fn key(&self, topic: &str, partition: i32) -> String {
        format!("{} {topic} {partition}", self.stage)
    }

    pub(super) fn record(&self, topic: &str, partition: i32, position: &Position) -> Result<Record, StreamError> {
        let record =
            Record::keyed(self.runtime.topics.offsets, &self.key(topic, partition), watchfire_state::encode(position)?);
        Ok(Record { partition: Some(self.partition), ..record })
    }

    /// Mends what the coordinator has `served` for those partitions. One whose copy cannot be read becomes an error.
    pub(super) fn correct(
        &self,
        probe: &Probe,
        partitions: &TopicPartitionList,
        served: &mut [Result<Option<Position>, StateError>],
    ) -> Result<(), StreamError> {
        let elements = partitions.elements();
        let keys = Vec::from_iter(elements.iter().map(|element| self.key(element.topic(), element.partition())));
        let copies = self.read(probe, &keys)?;
        let differs =
            |copy: &Result<Copied, StateError>, served: &Result<Option<Position>, StateError>| match (copy, served) {
                (Ok(copy), Ok(served)) => copy.overrules(served),
                (_, served) => !matches!(served, Ok(Some(served)) if served.note.is_empty()),
            };
        if !keys.iter().zip(&*served).any(|(key, served)| copies.get(key).is_some_and(|copy| differs(copy, served))) {
            return Ok(());
        }
        self.await_open_transactions(probe)?;
        let mut copies = self.read(probe, &keys)?;
        for ((element, key), served) in elements.iter().zip(&keys).zip(served) {
            let (copy, served) = match (copies.remove(key).filter(|copy| differs(copy, served)), served) {
                (Some(Ok(copy)), Ok(served)) => (copy, served),
                (Some(Err(cause)), served) => {
                    *served = Err(cause);
                    continue;
                }
                _ => continue,
            };
            let (topic, partition) = (element.topic(), element.partition());
            // Kafka drops the offsets of a topic that is deleted.
            if served.is_none() && offsets::begins_after(probe, topic, partition, copy.written)? {
                continue;
            }
            tracing::warn!(
                topic,
                partition,
                served = served.as_ref().map(|served| served.offset),
                committed = copy.position.offset,
                "the group's coordinator has lost an offset; going on from its copy"
            );
            self.runtime.metrics.failures.with_label_values(&[self.stage]).inc();
            *served = Some(copy.position);
        }
        Ok(())
    }

    /// The last copy for each of those keys that has one.
    fn read(&self, probe: &Probe, keys: &[String]) -> Result<HashMap<String, Result<Copied, StateError>>, StreamError> {
        let (topic, mut copies) = (self.runtime.topics.name(self.runtime.topics.offsets), HashMap::new());
        let (oldest, end) = probe.fetch_watermarks(topic, self.partition, TIMEOUT)?;
        let mut unread = end;
        for start in [oldest.max(end - TAIL), oldest] {
            if start < std::mem::replace(&mut unread, start) && copies.len() < keys.len() {
                let keep = |record: &BorrowedMessage<'_>| {
                    let key = keys.iter().find(|key| record.key() == Some(key.as_bytes()));
                    copies.extend(key.and_then(|key| Some((key.clone(), Copied::of(record)?))));
                };
                scan::from(probe, topic, (self.partition, start), &|| self.runtime.status.is_stopping(), keep)?;
            }
        }
        Ok(copies)
    }

    /// An open transaction hides what was committed after it began.
    fn await_open_transactions(&self, probe: &Probe) -> Result<(), StreamError> {
        let topic = self.runtime.topics.name(self.runtime.topics.offsets);
        let end = |probe: &Probe| probe.fetch_watermarks(topic, self.partition, TIMEOUT).map(|(_, end)| end);
        let written = end(&self.runtime.kafka.uncommitted_probe()?)?;
        let is_over = || if end(probe).map_err(Some)? < written { Err(None) } else { Ok(()) };
        let waited = is_over
            .retry(retry::every(TIMEOUT / 50, self.runtime.kafka.open_transaction_wait()))
            .when(|error: &Option<KafkaError>| error.is_none() && !self.runtime.status.is_stopping())
            .call();
        waited.map_err(|error| {
            error.map_or_else(|| StreamError::Kafka(format!("a transaction is still open on {topic}")), Into::into)
        })
    }
}
