//! Writes events as Avro.

use apache_avro::Schema;
use apache_avro::types::Value;
use apache_avro::writer::datum::GenericDatumWriter;
use serde::Serialize;
use watchfire_types::Observation;

use super::framing::SINGLE_OBJECT;
use super::{AvroError, fingerprint, parse};

/// Writes values of one schema, each behind the same frame.
pub struct Encoder {
    schema: Schema,
    frame: Vec<u8>,
}

impl Encoder {
    /// Writes the datum alone.
    pub fn bare(schema: &str) -> Result<Self, AvroError> {
        Ok(Self { schema: parse(schema, &[])?.0, frame: Vec::new() })
    }

    /// Writes the schema's fingerprint first.
    pub fn single_object(schema: &str) -> Result<Self, AvroError> {
        let bare = Self::bare(schema)?;
        Ok(Self { frame: [&SINGLE_OBJECT[..], &fingerprint(&bare.schema)].concat(), ..bare })
    }

    /// Writes first the id that a registry gave the schema.
    pub fn confluent(schema: &str, id: u32) -> Result<Self, AvroError> {
        Ok(Self { frame: [&[0][..], &id.to_be_bytes()].concat(), ..Self::bare(schema)? })
    }

    /// Encodes an output event.
    pub fn event(&self, event: &impl Serialize) -> Result<Vec<u8>, AvroError> {
        let mut bytes = self.frame.clone();
        GenericDatumWriter::builder(&self.schema).human_readable(false).build()?.write_ser(&mut bytes, event)?;
        Ok(bytes)
    }

    /// Encodes an input event.
    pub fn observation(&self, observation: &Observation) -> Result<Vec<u8>, AvroError> {
        let value = Value::try_from(crate::json::to_value(observation))?.resolve(&self.schema)?;
        let mut bytes = self.frame.clone();
        GenericDatumWriter::builder(&self.schema).build()?.write_value_ref(&mut bytes, &value)?;
        Ok(bytes)
    }
}
