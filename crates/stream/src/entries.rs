//! The records of the control and monitors topics. They are JSON, so that an operator can read them, and have the key
//! `kind/id`.

use rdkafka::Message;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::StreamError;
use crate::record::Record;
use crate::topics::Topic;

const VERSION: u8 = 1;

#[derive(Serialize, Deserialize)]
struct Versioned<E> {
    watchfire: u8,
    entry: E,
}

/// The record that stores an entry in place of any other of its kind and id.
pub(crate) fn record(topic: Topic, kind: &str, id: &str, entry: &impl Serialize) -> Result<Record, StreamError> {
    let value = Some(serde_json::to_vec(&Versioned { watchfire: VERSION, entry })?);
    Ok(Record { value, ..removal(topic, kind, id) })
}

pub(crate) fn removal(topic: Topic, kind: &str, id: &str) -> Record {
    Record { topic, partition: Some(0), key: Some(format!("{kind}/{id}").into()), value: None, headers: Vec::new() }
}

/// A record's kind and id.
pub(crate) fn key(record: &impl Message) -> (&str, &str) {
    record.key_view::<str>().and_then(Result::ok).and_then(|key| key.split_once('/')).unwrap_or_default()
}

/// A record's entry, or `Some(None)` for a removal. One that cannot be read is warned of.
pub(crate) fn read<E: DeserializeOwned>(record: &impl Message) -> Option<Option<E>> {
    match record.payload().map(serde_json::from_slice) {
        None => Some(None),
        Some(Ok(Versioned { watchfire: VERSION, entry })) => Some(Some(entry)),
        Some(_) => {
            let (topic, offset) = (record.topic(), record.offset());
            tracing::warn!(topic, offset, "this release cannot read a record, and goes on without it");
            None
        }
    }
}
