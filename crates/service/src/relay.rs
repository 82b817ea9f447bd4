//! Puts records that came by HTTP on their source topic, and says when the brokers have them.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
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

/// Takes remote write for the sources that have that format. Its calls block.
pub struct Relay {
    config: Config,
    /// Made for the first record, when the sources are created too.
    producer: Mutex<Option<Arc<ThreadedProducer<Receipts>>>>,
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
        Self { config, producer: Mutex::default() }
    }

    fn sources(&self) -> impl Iterator<Item = (&str, &crate::SourceFormat)> {
        let all = self.config.engine.sources.iter().map(|source| &source.name[..]).zip(&self.config.formats);
        all.filter(|(_, format)| {
            format.collector.as_ref().is_some_and(|it| it.protocol() == Some(Protocol::RemoteWrite))
        })
    }

    fn producer(&self) -> Result<Arc<ThreadedProducer<Receipts>>, StreamError> {
        let slot = || self.producer.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(producer) = slot().clone() {
            return Ok(producer);
        }
        self.sources().try_for_each(|(topic, _)| topics::ensure_source(&self.config.kafka, topic))?;
        let mut config = self.config.kafka.producer_config(None, "none");
        config.set("message.timeout.ms", MAX_WAIT.as_millis().to_string());
        let producer = Arc::new(config.create_with_context(Receipts::default())?);
        Ok(Arc::clone(slot().get_or_insert(producer)))
    }

    /// Checks a request, and waits until every in-sync replica has it. `topic` may be left out if there is one such
    /// source.
    pub fn write(&self, topic: Option<&str>, body: &[u8]) -> Result<(), ControlError> {
        let mut meant = self.sources().filter(|(name, _)| topic.is_none_or(|topic| topic == *name));
        let (Some((topic, format)), None) = (meant.next(), meant.next()) else {
            let all = Vec::from_iter(self.sources().map(|(name, _)| name));
            return Err(ControlError::Unknown(format!(
                "give as ?topic= one of the sources with format = \"remote-write\": {all:?}"
            )));
        };
        if body.len() > format.max_record_bytes {
            let limit = format.max_record_bytes;
            return Err(ControlError::Invalid(format!(
                "it has over {limit} bytes (limits.max_record_bytes); lower max_samples_per_send"
            )));
        }
        if let Some(collector) = &format.collector {
            let collected =
                collector.decode(body, Some(Time::now())).map_err(|reject| ControlError::Invalid(reject.detail))?;
            // Metadata, or metrics that the source does not keep.
            if collected.observations.is_empty() {
                return Ok(());
            }
        }
        let (producer, (receipt, outcome)) = (self.producer()?, sync_channel(1));
        let record = BaseRecord::<(), _, _>::with_opaque_to(topic, Box::new(receipt)).payload(body);
        let sent = producer.send(record).map_err(|(error, _)| StreamError::from(error)).and_then(|()| {
            let unheard = |_| StreamError::Kafka("the brokers did not answer".into());
            Ok(outcome.recv_timeout(2 * MAX_WAIT).map_err(unheard)??)
        });
        if sent.is_err() {
            // An idempotent producer can fail for good, and the topic may be gone.
            *self.producer.lock().unwrap_or_else(PoisonError::into_inner) = None;
        }
        Ok(sent?)
    }
}
