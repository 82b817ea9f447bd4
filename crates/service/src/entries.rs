//! The records of the control and monitors topics. They are JSON, so that an operator can read them, and have the key
//! `kind/id`.

use rdkafka::Message;
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use watchfire_runtime::{Record, StreamError};
use watchfire_state::v2::Versioned;
use watchfire_state::{Persist, StateError};

use crate::topics::Topic;

const VERSION: u8 = 1;

/// The record that stores an entry in place of any other of its kind and id.
pub(crate) fn record(
    topic: Topic,
    kind: &str,
    id: &str,
    entry: &impl Persist<Record: Serialize>,
) -> Result<Record, StreamError> {
    let value = Some(serde_json::to_vec(&Versioned { watchfire: VERSION, entry: entry.to_record() })?);
    Ok(Record { value, ..removal(topic, kind, id) })
}

pub(crate) fn removal(topic: Topic, kind: &str, id: &str) -> Record {
    Record {
        topic: topic.into(),
        partition: Some(0),
        key: Some(format!("{kind}/{id}").into()),
        value: None,
        headers: Vec::new(),
    }
}

/// A record's kind and id.
pub(crate) fn key(record: &impl Message) -> (&str, &str) {
    record.key_view::<str>().and_then(Result::ok).and_then(|key| key.split_once('/')).unwrap_or_default()
}

/// A record's entry, which is `None` for a removal. An error if some release wrote it and this one cannot read it.
/// `None` if Watchfire did not write it. Both are logged.
pub(crate) fn read<E: Persist<Record: DeserializeOwned>>(
    record: &impl Message,
) -> Option<Result<Option<E>, StreamError>> {
    let (topic, offset, Some(bytes)) = (record.topic(), record.offset(), record.payload()) else {
        return Some(Ok(None));
    };
    let Some(entry) = decode(bytes) else {
        tracing::warn!(topic, offset, "a record is not Watchfire's; going on without it");
        return None;
    };
    Some(entry.map(Some).map_err(|cause| {
        tracing::error!(topic, offset, %cause, "this release cannot read a record");
        StreamError::Unreadable { offset, cause }
    }))
}

pub(crate) fn decode<E: Persist<Record: DeserializeOwned>>(bytes: &[u8]) -> Option<Result<E, StateError>> {
    let read = || serde_json::from_slice::<Versioned<E::Record>>(bytes).map_err(StateError::damaged);
    match serde_json::from_slice::<Versioned<IgnoredAny>>(bytes) {
        Ok(Versioned { watchfire: later @ 2.., .. }) => Some(Err(StateError::Version(later))),
        Err(_) if !bytes.starts_with(br#"{"watchfire":"#) => None,
        _ => Some(read().and_then(|versioned| E::from_record(versioned.entry))),
    }
}
