//! A record for one of Watchfire's topics, and the form of its value if the topic is internal.

use rdkafka::producer::BaseRecord;
use serde::Serialize;
use serde::de::DeserializeOwned;
use watchfire_engine::StageError;

use crate::clients::Sender;
use crate::topics::Topic;
use crate::{Config, StreamError};

/// The format of stored values.
pub(crate) const VERSION: u8 = 1;

/// A record to send.
pub(crate) struct Record {
    pub(crate) topic: Topic,
    /// `None` goes by the key.
    pub(crate) partition: Option<i32>,
    pub(crate) key: Option<Vec<u8>>,
    pub(crate) value: Option<Vec<u8>>,
    pub(crate) headers: Vec<(&'static str, String)>,
}

impl Record {
    pub(crate) fn keyed(topic: Topic, key: &str, value: Vec<u8>) -> Self {
        Self { topic, partition: None, key: Some(key.into()), value: Some(value), headers: Vec::new() }
    }
}

/// Sends records at once, outside any transaction, and waits for them.
pub(crate) fn write(config: &Config, records: &[Record]) -> Result<(), StreamError> {
    send(&config.kafka.producer(None, "none")?, config, records)
}

/// The same with a producer that is kept.
pub(crate) fn send(sender: &Sender, config: &Config, records: &[Record]) -> Result<(), StreamError> {
    for Record { topic, partition, key, value, .. } in records {
        let topic = topic.name(config);
        sender.send(BaseRecord {
            partition: *partition,
            key: key.as_ref(),
            payload: value.as_ref(),
            ..BaseRecord::to(&topic)
        })?;
    }
    sender.drain().map_or(Ok(()), |(_, error)| Err(error.into()))
}

/// A value for an internal topic.
pub(crate) fn pack(value: &impl Serialize) -> Result<Vec<u8>, StageError> {
    Ok(postcard::to_extend(value, vec![VERSION])?)
}

pub(crate) fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, StageError> {
    match bytes.split_first() {
        Some((&VERSION, rest)) => Ok(postcard::from_bytes(rest)?),
        other => Err(StageError::Version(other.map_or(u8::MAX, |(&version, _)| version))),
    }
}
