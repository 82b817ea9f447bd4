//! Puts records that came by HTTP on their source topic, and says when the brokers have them.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use rdkafka::producer::{BaseRecord, DeliveryResult, ProducerContext, ThreadedProducer};
use watchfire_formats::collect::Protocol;
use watchfire_runtime::StreamError;
use watchfire_runtime::clients::Logs;
use watchfire_types::Time;

use crate::{Config, ControlError, topics};

/// Well within the 30 seconds that Prometheus waits for an answer.
const MAX_WAIT: Duration = Duration::from_secs(10);
/// A request with an older sample may be history.
const HISTORY_MILLIS: i64 = 10 * 60_000;

/// Takes remote write and OTLP for the sources that have those formats. Its calls block.
pub struct Relay {
    config: Config,
    /// For each protocol. It is made for the first record, when that protocol's sources are created too.
    producers: [Mutex<Option<Arc<ThreadedProducer<Receipts>>>>; 2],
}

#[derive(Default)]
struct Receipts(Logs);

impl ClientContext for Receipts {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.0.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.0.error(error, reason);
    }
}

impl ProducerContext for Receipts {
    type DeliveryOpaque = Box<SyncSender<Result<(), KafkaError>>>;

    fn delivery(&self, result: &DeliveryResult<'_>, receipt: Self::DeliveryOpaque) {
        // Whoever asked may have given up.
        drop(receipt.send(result.as_ref().map(drop).map_err(|(error, _)| error.clone())));
    }
}

impl Relay {
    /// Makes no connection yet.
    pub fn new(config: Config) -> Self {
        Self { config, producers: Default::default() }
    }

    fn sources(&self, protocol: Protocol) -> impl Iterator<Item = (&str, &crate::SourceFormat)> {
        let all = self.config.engine.sources.iter().map(|source| &source.name[..]).zip(&self.config.formats);
        all.filter(|(_, format)| format.poll.is_none())
            .filter(move |(_, format)| format.collector.as_ref().is_some_and(|it| it.protocol() == Some(protocol)))
    }

    fn slot(&self, protocol: Protocol) -> MutexGuard<'_, Option<Arc<ThreadedProducer<Receipts>>>> {
        self.producers[usize::from(protocol == Protocol::Otlp)].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn producer(&self, protocol: Protocol) -> Result<Arc<ThreadedProducer<Receipts>>, StreamError> {
        if let Some(producer) = self.slot(protocol).clone() {
            return Ok(producer);
        }
        self.sources(protocol).try_for_each(|(topic, _)| topics::ensure_source(&self.config.kafka, topic))?;
        let mut config = self.config.kafka.producer_config(None, "none");
        config.set("message.timeout.ms", MAX_WAIT.as_millis().to_string());
        let producer = self.config.kafka.connect(&config, Receipts::default())?;
        Ok(Arc::clone(self.slot(protocol).get_or_insert(producer)))
    }

    /// Takes remote write, as [`take`](Self::take) does.
    pub fn write(&self, topic: Option<&str>, body: &[u8]) -> Result<(), ControlError> {
        self.take(Protocol::RemoteWrite, topic, body).map(drop)
    }

    /// Checks a request, and waits until every in-sync replica has it. `topic` may be left out if there is one such
    /// source. Gives the [counts](watchfire_formats::collect::Collected::counts) of what it held.
    pub fn take(&self, protocol: Protocol, topic: Option<&str>, body: &[u8]) -> Result<[u64; 2], ControlError> {
        let [name, batch] = if protocol == Protocol::Otlp {
            ["otlp", "send_batch_max_size"]
        } else {
            ["remote-write", "max_samples_per_send"]
        };
        let mut meant = self.sources(protocol).filter(|(name, _)| topic.is_none_or(|topic| topic == *name));
        let (Some((topic, format)), None) = (meant.next(), meant.next()) else {
            let all = Vec::from_iter(self.sources(protocol).map(|(name, _)| name));
            let cause = format!("give as ?topic= one of the sources with format = \"{name}\": {all:?}");
            return Err(ControlError::Unknown(cause));
        };
        if body.len() > format.max_record_bytes {
            let limit = format.max_record_bytes;
            return Err(ControlError::Invalid(format!(
                "it has over {limit} bytes (limits.max_record_bytes); lower {batch}"
            )));
        }
        let collected = format.collector.as_ref().map(|collector| collector.decode(body, Some(Time::now())));
        let collected =
            collected.transpose().map_err(|reject| ControlError::Invalid(reject.detail))?.unwrap_or_default();
        // Metadata, or metrics that the source does not keep.
        if collected.observations.is_empty() {
            return Ok(collected.counts);
        }
        let (producer, (receipt, outcome)) = (self.producer(protocol)?, sync_channel(1));
        let mut record = BaseRecord::<(), _, _>::with_opaque_to(topic, Box::new(receipt)).payload(body);
        // No watermark puts history in order, so it must all take one way.
        record.partition = (Time::now().0 - collected.observations[0].time.0 > HISTORY_MILLIS).then_some(0);
        let sent = producer.send(record).map_err(|(error, _)| StreamError::from(error)).and_then(|()| {
            let unheard = |_| StreamError::Kafka("the brokers did not answer".into());
            Ok(outcome.recv_timeout(2 * MAX_WAIT).map_err(unheard)??)
        });
        if sent.is_err() {
            // An idempotent producer can fail for good, and the topic may be gone.
            *self.slot(protocol) = None;
        }
        Ok(sent.map(|()| collected.counts)?)
    }
}
