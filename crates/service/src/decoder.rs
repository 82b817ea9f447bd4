//! A source's records to observations, whatever their format.

use std::sync::Arc;

use rdkafka::Message;
use watchfire_formats::avro::{Frame, Framing, INPUTS, WriterSchema};
use watchfire_formats::collect::Collected;
use watchfire_formats::json;
use watchfire_runtime::{StreamError, clients};
use watchfire_types::{Observation, Reason, Reject, Time};

use crate::registry::{Registry, Schema, unwritable};
use crate::{Format, SourceFormat};

/// The header of a record that is one of Watchfire's own events, on a topic that it fills with a collector's format.
pub(crate) const OWN_EVENT: &str = "watchfire-event";
const SCHEMA_ID: &str = "__value_schema_id";

pub(crate) struct Decoder {
    format: SourceFormat,
    registry: Option<Arc<Registry>>,
    subject: Arc<str>,
}

/// A record that was not rejected.
pub(crate) enum Decoded {
    /// It is one observation, in the place that was given.
    One,
    Many(Collected),
    /// Its schema is being fetched; ask again later.
    Waiting,
}

impl Decoder {
    pub(crate) fn new(
        topic: &str,
        mut format: SourceFormat,
        registry: Option<Arc<Registry>>,
    ) -> Result<Self, StreamError> {
        for schema in INPUTS.into_iter().filter(|_| format.collector.is_none()) {
            format.schemas.push(Arc::new(WriterSchema::parse(schema, &[]).map_err(unwritable)?));
        }
        Ok(Self { format, registry, subject: format!("{topic}-value").into() })
    }

    pub(crate) fn decode(&self, record: &impl Message, into: &mut Observation) -> Result<Decoded, Reject> {
        let Some(bytes) = record.payload() else {
            // With a key, it is a compacted topic's tombstone.
            let nothing = record.key().filter(|key| !key.is_empty()).map(|_| Decoded::Many(Collected::default()));
            return nothing.ok_or_else(|| Reject::new(Reason::Unreadable, "the record has no value"));
        };
        let limit = self.format.max_record_bytes;
        if bytes.len() > limit {
            let detail = format!("the record has {} bytes; limits.max_record_bytes is {limit}", bytes.len());
            return Err(Reject::new(Reason::Oversized, detail));
        }
        if self.format.is_own() && clients::header(record, OWN_EVENT).is_some() {
            return json::decode(bytes, into).map(|()| Decoded::One);
        } else if self.format.format == Format::Json {
            // Confluent's serializer for JSON Schema puts a schema's id first.
            let bytes = if let [0, _, _, _, _, b'{' | b'[', ..] = bytes { &bytes[5..] } else { bytes };
            return self.decode_text(bytes, record, into);
        }
        let header = clients::header(record, SCHEMA_ID);
        let (frame, datum) = Frame::split(bytes, header, self.format.framing)?;
        let mut read = |schema: &WriterSchema| match &self.format.collector {
            Some(collector) => collector.decode_value(&schema.decode_value(datum)?, sent(record)).map(Decoded::Many),
            None if frame == Frame::Bare => schema.decode_bare(datum, into).map(|()| Decoded::One),
            None => schema.decode(datum, into).map(|()| Decoded::One),
        };
        match frame {
            // Bare Avro names no schema, so the first that reads all of the bytes as an event is taken.
            Frame::Bare => {
                let mut first_fault = None;
                let mut attempts = self.format.schemas.iter().map(|schema| read(schema));
                let decoded = attempts
                    .find_map(|read| read.map_err(|reject| first_fault = first_fault.take().or(Some(reject))).ok());
                let detail = "bare Avro; add its schema's file to the source's `schemas`";
                decoded.ok_or_else(|| first_fault.unwrap_or_else(|| Reject::new(Reason::Unreadable, detail)))
            }
            Frame::SingleObject(fingerprint) => {
                let schema = self.format.schemas.iter().find(|schema| schema.fingerprint() == fingerprint);
                let detail = "single-object Avro of an unknown schema; add its file to the source's `schemas`";
                read(schema.ok_or_else(|| Reject::new(Reason::Unreadable, detail))?)
            }
            Frame::Confluent(id) => {
                let detail = || format!("Confluent-framed Avro of schema {id}, but the config has no [registry]");
                let registry = self.registry.as_ref().ok_or_else(|| Reject::new(Reason::Unreadable, detail()))?;
                match registry.lookup((Arc::clone(&self.subject), id))?.as_deref() {
                    None => Ok(Decoded::Waiting),
                    Some(Schema::Avro(schema)) => read(schema),
                    Some(Schema::Json) => self.decode_text(datum, record, into),
                    Some(Schema::Protobuf(schema)) => {
                        // The message's place in its schema follows the id, wherever that is.
                        let place =
                            header.and_then(|it| Some(Frame::split(it, None, Some(Framing::Confluent)).ok()?.1));
                        self.decode_text(&schema.to_json(place, datum)?, record, into)
                    }
                }
            }
        }
    }

    fn decode_text(&self, bytes: &[u8], record: &impl Message, into: &mut Observation) -> Result<Decoded, Reject> {
        match &self.format.collector {
            Some(collector) => collector.decode(bytes, sent(record)).map(Decoded::Many),
            None => json::decode(bytes, into).map(|()| Decoded::One),
        }
    }
}

fn sent(record: &impl Message) -> Option<Time> {
    record.timestamp().to_millis().map(Time)
}
