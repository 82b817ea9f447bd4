//! Sends records and offsets, all or none.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use backon::BlockingRetryable;
use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer};
use rdkafka::{Offset, TopicPartitionList};

use crate::clients::{MAX_MESSAGE_BYTES, Sender, TIMEOUT};
use crate::record::Record;
use crate::{Runtime, StreamError, retry};

/// After this long with no answer, new clients get a chance.
const MAX_WAIT: Duration = Duration::from_secs(30);

pub(super) struct TransactionalProducer<'a> {
    runtime: &'a Runtime,
    sender: Arc<Sender>,

    /// Dead letters are cut to this size. It shrinks until their topic takes them.
    letter_bytes: AtomicUsize,
}

/// A transaction that left no doubt.
pub(super) enum Outcome {
    Committed,
    /// It may be tried again with the same records.
    Aborted(String),
}

impl<'a> TransactionalProducer<'a> {
    /// Connects. The id is the same after a restart, so this also aborts what a crash left open.
    pub(super) fn connect(runtime: &'a Runtime, stage: &str, compression: &str) -> Result<Self, StreamError> {
        let kafka = &runtime.kafka;
        let sender =
            Arc::new(kafka.producer(Some(&format!("{}-{stage}-{}", kafka.group, kafka.instance)), compression)?);
        let letter_bytes = AtomicUsize::new(MAX_MESSAGE_BYTES / 2);
        let producer = Self { runtime, sender, letter_bytes };
        producer.retry(|| producer.sender.0.init_transactions(TIMEOUT))?;
        Ok(producer)
    }

    /// `fill` sends the records.
    pub(super) fn commit(
        &self,
        fill: impl FnOnce(&mut dyn FnMut(&Record)) -> Result<(), StreamError>,
        offsets: &TopicPartitionList,
        group: &Arc<ConsumerGroupMetadata>,
    ) -> Result<Outcome, StreamError> {
        let producer = &self.sender.0;
        producer.begin_transaction()?;
        let mut sent = Ok(());
        fill(&mut |record| sent = std::mem::replace(&mut sent, Ok(())).and_then(|()| self.send(record)))?;
        let sent = if sent.is_ok() { self.add_offsets(offsets, group)? } else { sent };
        let cause = match (self.sender.drain(), sent) {
            (Some((topic, error)), _) => {
                let too_large = error.rdkafka_error_code() == Some(RDKafkaErrorCode::MessageSizeTooLarge);
                if too_large && topic == self.runtime.topics.name(self.runtime.topics.dead_letters) {
                    self.letter_bytes.store(self.letter_bytes.load(Relaxed) * 2 / 5, Relaxed);
                }
                format!("cannot write to {topic}: {error}")
            }
            (None, Err(error)) => error.to_string(),
            (None, Ok(())) => match self.retry(|| producer.commit_transaction(TIMEOUT)) {
                Ok(()) => return Ok(Outcome::Committed),
                Err(KafkaError::Transaction(error)) if error.txn_requires_abort() => error.to_string(),
                // It may or may not have gone through. The committed offsets will tell.
                Err(error) => return Err(error.into()),
            },
        };
        self.retry(|| producer.abort_transaction(TIMEOUT))?;
        Ok(Outcome::Aborted(cause))
    }

    /// Has the group's coordinator drop the offsets that it holds for a transaction of this id that is over.
    ///
    /// After brokers have crashed it can miss such an end, and then tells nobody where those partitions stand. Only
    /// another transaction's end mends that. This one names a topic that no group reads, and is aborted.
    pub(super) fn clear_offsets(&self, group: &Arc<ConsumerGroupMetadata>) -> Result<(), StreamError> {
        let mut offsets = TopicPartitionList::new();
        offsets.add_partition_offset(self.runtime.topics.name(self.runtime.topics.unread), 0, Offset::Offset(0))?;
        self.sender.0.begin_transaction()?;
        // The coordinator hears of the abort even if it refuses the offsets.
        drop(self.add_offsets(&offsets, group)?);
        Ok(self.retry(|| self.sender.0.abort_transaction(TIMEOUT))?)
    }

    /// After the inner error the transaction can be aborted. After the outer one the producer is of no more use.
    fn add_offsets(
        &self,
        offsets: &TopicPartitionList,
        group: &Arc<ConsumerGroupMetadata>,
    ) -> Result<KafkaResult<()>, StreamError> {
        match self.retry(|| self.send_offsets(offsets, group)) {
            Err(KafkaError::Canceled) => {
                Err(StreamError::Kafka("the group's coordinator does not take the offsets".into()))
            }
            sent => Ok(sent),
        }
    }

    fn send(&self, record: &Record) -> KafkaResult<()> {
        let (mut key, mut value) = (record.key.as_deref(), record.value.as_deref());
        let mut headers = None;
        let mut add = |key, value: &str| {
            headers = Some(headers.take().unwrap_or_else(OwnedHeaders::new).insert(Header { key, value: Some(value) }));
        };
        record.headers.iter().for_each(|(name, value)| add(name, value));
        let size = key.map_or(0, <[u8]>::len) + value.map_or(0, <[u8]>::len);
        let most = self.letter_bytes.load(Relaxed);
        if record.topic == self.runtime.topics.dead_letters && size > most {
            add("truncated_from", &size.to_string());
            key = key.map(|key| &key[..key.len().min(most / 2)]);
            value = value.map(|value| &value[..value.len().min(most / 2)]);
        }
        let topic = self.runtime.topics.name(record.topic);
        self.sender.send(BaseRecord {
            partition: record.partition,
            key,
            payload: value,
            headers,
            ..BaseRecord::to(topic)
        })
    }

    /// After brokers have restarted, librdkafka can wait in this call for ever, whatever its timeout. Such a producer
    /// is left behind on its thread, and the next one fences it.
    fn send_offsets(&self, offsets: &TopicPartitionList, group: &Arc<ConsumerGroupMetadata>) -> KafkaResult<()> {
        let (sender, offsets, group, (done, outcome)) =
            (Arc::clone(&self.sender), offsets.clone(), Arc::clone(group), mpsc::channel());
        let call = move || done.send(sender.0.send_offsets_to_transaction(&offsets, &group, TIMEOUT));
        std::thread::Builder::new().spawn(call).map_err(|_| KafkaError::Canceled)?;
        outcome.recv_timeout(2 * TIMEOUT).unwrap_or(Err(KafkaError::Canceled))
    }

    /// Repeats a call while librdkafka says that is safe, as it does while a broker is away.
    fn retry(&self, call: impl Fn() -> KafkaResult<()>) -> KafkaResult<()> {
        let status = &self.runtime.status;
        let result = call
            .retry(retry::every(TIMEOUT / 50, MAX_WAIT))
            .when(|error| {
                matches!(error, KafkaError::Transaction(error) if error.is_retriable()) && !status.is_stopping()
            })
            .notify(|error, _| {
                tracing::warn!(%error, "waiting for the transaction coordinator");
                status.set("kafka", Some("the transaction coordinator does not answer"));
                self.sender.0.poll(Duration::ZERO);
            })
            .call();
        status.set("kafka", None);
        result
    }
}
