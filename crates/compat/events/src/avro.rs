//! Events as Avro.

use std::sync::Arc;

use serde::Serialize;
use watchfire_adapt::{Convert, Mirror};
use watchfire_formats::avro as living;
pub use watchfire_formats::avro::{
    ANOMALY, AvroError, FILTERED, Framing, INPUTS, MODEL_STATS, REPORT, SchemaId, VERDICT,
};

use crate::{Observation, Reject};

pub fn input_of(event: &Observation) -> usize {
    living::input_of(&event.living())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    Bare,
    SingleObject([u8; 8]),
    Confluent(SchemaId),
}

impl Frame {
    pub fn split<'a>(
        bytes: &'a [u8],
        header: Option<&[u8]>,
        framing: Option<Framing>,
    ) -> Result<(Self, &'a [u8]), Reject> {
        let (frame, datum) =
            living::Frame::split(bytes, header, framing).map_err(|reject| -> Reject { reject.convert() })?;
        let frame = match frame {
            living::Frame::Bare => Self::Bare,
            living::Frame::SingleObject(fingerprint) => Self::SingleObject(fingerprint),
            living::Frame::Confluent(id) => Self::Confluent(id),
        };
        Ok((frame, datum))
    }
}

pub struct Encoder(living::Encoder);

impl Encoder {
    pub fn bare(schema: &str) -> Result<Self, AvroError> {
        living::Encoder::bare(schema).map(Self)
    }

    pub fn single_object(schema: &str) -> Result<Self, AvroError> {
        living::Encoder::single_object(schema).map(Self)
    }

    pub fn confluent(schema: &str, id: u32) -> Result<Self, AvroError> {
        living::Encoder::confluent(schema, id).map(Self)
    }

    pub fn event(&self, event: &impl Serialize) -> Result<Vec<u8>, AvroError> {
        self.0.event(event)
    }

    pub fn observation(&self, observation: &Observation) -> Result<Vec<u8>, AvroError> {
        self.0.observation(&observation.living())
    }
}

pub struct WriterSchema(#[doc(hidden)] pub Arc<living::WriterSchema>);

impl WriterSchema {
    pub fn parse(text: &str, references: &[String]) -> Result<Self, AvroError> {
        living::WriterSchema::parse(text, references).map(Arc::new).map(Self)
    }

    pub fn fingerprint(&self) -> [u8; 8] {
        self.0.fingerprint()
    }

    pub fn decode(&self, datum: &[u8], into: &mut Observation) -> Result<(), Reject> {
        into.fill(|into| self.0.decode(datum, into)).map_err(|reject| reject.convert())
    }

    pub fn decode_value(&self, datum: &[u8]) -> Result<serde_json::Value, Reject> {
        self.0.decode_value(datum).map_err(|reject| reject.convert())
    }

    pub fn decode_bare(&self, record: &[u8], into: &mut Observation) -> Result<(), Reject> {
        into.fill(|into| self.0.decode_bare(record, into)).map_err(|reject| reject.convert())
    }
}
