//! Sends input events to a source topic, in that source's format.

use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::BaseRecord;
use watchfire_formats::avro::{Encoder, INPUTS, input_of};
use watchfire_formats::json;
use watchfire_runtime::StreamError;
use watchfire_runtime::clients::Sender;
use watchfire_types::Observation;

use crate::decoder::OWN_EVENT;
use crate::registry::{Registry, encoder, unwritable};
use crate::{Config, Format, RegistryConfig, SourceFormat, topics};

/// A producer for one topic. Records are keyed by entity.
pub struct Publisher {
    registry: Option<RegistryConfig>,
    topic: String,
    format: Option<SourceFormat>,
    sender: Sender,
    /// For each kind of event, once one has been sent.
    encoders: [Option<Encoder>; INPUTS.len()],
}

impl Publisher {
    /// Connects, and creates the topic if it is missing. A topic that is no source of the config gets JSON.
    pub fn connect(config: &Config, topic: &str) -> Result<Self, StreamError> {
        let source = config.engine.sources.iter().position(|source| source.name == topic);
        let format = source.map(|index| &config.formats[index]);
        if format.is_some_and(|format| format.is_protobuf || (format.collector.is_some() && !format.is_own())) {
            return Err(StreamError::Setup(
                "that source does not take Watchfire's own events; choose another with --topic".into(),
            ));
        }
        topics::ensure_source(&config.kafka, topic)?;
        Ok(Self {
            registry: config.registry.clone(),
            topic: topic.into(),
            format: format.cloned(),
            sender: config.kafka.producer(None, "lz4")?,
            encoders: Default::default(),
        })
    }

    /// Queues an event.
    pub fn send(&mut self, event: &Observation) -> Result<(), StreamError> {
        let value = match (&self.format, &mut self.encoders[input_of(event)]) {
            (_, Some(encoder)) => encoder.observation(event).map_err(unwritable)?,
            (Some(source), unmade) if source.format == Format::Avro => {
                let registry =
                    self.registry.as_ref().map(|config| Registry::new(config, Default::default())).transpose()?;
                let made = encoder(registry.as_deref(), source.framing, &self.topic, INPUTS[input_of(event)])?;
                unmade.insert(made).observation(event).map_err(unwritable)?
            }
            _ => json::encode(event),
        };
        let mut record = BaseRecord::to(&self.topic).key(&event.entity).payload(&value);
        if self.format.as_ref().is_some_and(SourceFormat::is_own) {
            record = record.headers(OwnedHeaders::new().insert(Header { key: OWN_EVENT, value: Some("json") }));
            // Such a source has no order by entity, and old samples reach it by its first partition.
            record.partition = Some(0);
        }
        self.sender.send(record)?;
        self.sender.0.poll(std::time::Duration::ZERO);
        Ok(())
    }

    /// Waits until the brokers have every event.
    pub fn finish(self) -> Result<(), StreamError> {
        self.sender.drain().map_or(Ok(()), |(_, error)| Err(error.into()))
    }
}
