//! Sends input events to a source topic, in that source's format.

use rdkafka::producer::BaseRecord;
use watchfire_events::avro::{Encoder, INPUTS, input_of};
use watchfire_events::{Observation, json};

use crate::clients::Sender;
use crate::registry::{Registry, encoder};
use crate::topics;
use crate::{Config, Format, SourceFormat, StreamError};

/// A producer for one topic. Records are keyed by entity.
pub struct Publisher<'a> {
    config: &'a Config,
    topic: &'a str,
    format: Option<&'a SourceFormat>,
    sender: Sender,
    /// For each kind of event, once one has been sent.
    encoders: [Option<Encoder>; INPUTS.len()],
}

impl<'a> Publisher<'a> {
    /// Connects, and creates the topic if it is missing. A topic that is no source of the config gets JSON.
    pub fn connect(config: &'a Config, topic: &'a str) -> Result<Self, StreamError> {
        let source = config.engine.sources.iter().position(|source| source.name == topic);
        let format = source.map(|index| &config.formats[index]);
        if format.is_some_and(|format| format.collector.is_some()) {
            return Err(StreamError::Setup(
                "that source does not take Watchfire's own events; choose another with --topic".into(),
            ));
        }
        topics::ensure_source(&config.kafka, topic)?;
        Ok(Self { config, topic, format, sender: config.kafka.producer(None, "lz4")?, encoders: Default::default() })
    }

    /// Queues an event.
    pub fn send(&mut self, event: &Observation) -> Result<(), StreamError> {
        let value = match (self.format, &mut self.encoders[input_of(event)]) {
            (_, Some(encoder)) => encoder.observation(event)?,
            (Some(source), unmade) if source.format == Format::Avro => {
                let registry = self.config.registry.as_ref().map(Registry::new).transpose()?;
                let made = encoder(registry.as_deref(), source.framing, self.topic, INPUTS[input_of(event)])?;
                unmade.insert(made).observation(event)?
            }
            _ => json::encode(event),
        };
        self.sender.send(BaseRecord::to(self.topic).key(&event.entity).payload(&value))?;
        self.sender.0.poll(std::time::Duration::ZERO);
        Ok(())
    }

    /// Waits until the brokers have every event.
    pub fn finish(self) -> Result<(), StreamError> {
        self.sender.drain().map_or(Ok(()), |(_, error)| Err(error.into()))
    }
}
