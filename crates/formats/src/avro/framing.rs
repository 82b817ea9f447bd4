//! The bytes before an Avro datum that name its schema.

use std::fmt;

use serde::Deserialize;
use watchfire_types::Reject;

pub(super) const SINGLE_OBJECT: [u8; 2] = [0xC3, 0x01];

/// How Avro records name their schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Framing {
    /// They do not: the datum stands alone.
    Bare,
    /// By fingerprint, as the Avro specification has it.
    SingleObject,
    /// By a schema registry's id or GUID.
    Confluent,
}

/// A schema's name in a registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SchemaId {
    /// The number that follows a zero byte.
    Number(u32),
    /// The GUID that follows a byte of 1.
    Guid(u128),
}

impl fmt::Display for SchemaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Number(id) => id.fmt(f),
            Self::Guid(guid) => apache_avro::Uuid::from_u128(guid).fmt(f),
        }
    }
}

/// What a record says about its schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    /// Nothing.
    Bare,
    /// Its fingerprint.
    SingleObject([u8; 8]),
    /// Its name in a registry.
    Confluent(SchemaId),
}

impl Frame {
    /// Parts a record into frame and datum. `header` is the record's `__value_schema_id` header.
    ///
    /// With no `framing` given, the first bytes tell. They cannot mislead for a schema that starts with a name:
    /// as a string's length, 0x00 is empty, and 0x01 and 0xC3 0x01 are negative.
    pub fn split<'a>(
        bytes: &'a [u8],
        header: Option<&[u8]>,
        framing: Option<Framing>,
    ) -> Result<(Self, &'a [u8]), Reject> {
        let found = match (framing, header.and_then(confluent)) {
            (Some(Framing::Bare), _) => None,
            (_, Some((id, _))) => Some((Self::Confluent(id), bytes)),
            _ => single_object(bytes).or_else(|| confluent(bytes).map(|(id, datum)| (Self::Confluent(id), datum))),
        };
        match (framing, found.unwrap_or((Self::Bare, bytes))) {
            (Some(Framing::Confluent), (Self::Bare | Self::SingleObject(_), _)) => {
                Err(Reject::unreadable("framing is \"confluent\", but the record has no Confluent schema id"))
            }
            (Some(Framing::SingleObject), (Self::Bare | Self::Confluent(_), _)) => {
                Err(Reject::unreadable("framing is \"single-object\", but the record does not start with C3 01"))
            }
            (_, parts) => Ok(parts),
        }
    }
}

fn single_object(bytes: &[u8]) -> Option<(Frame, &[u8])> {
    let (fingerprint, datum) = bytes.strip_prefix(&SINGLE_OBJECT)?.split_first_chunk()?;
    Some((Frame::SingleObject(*fingerprint), datum))
}

fn confluent(bytes: &[u8]) -> Option<(SchemaId, &[u8])> {
    match bytes.split_first()? {
        (0, rest) => rest.split_first_chunk().map(|(id, datum)| (SchemaId::Number(u32::from_be_bytes(*id)), datum)),
        (1, rest) => rest.split_first_chunk().map(|(id, datum)| (SchemaId::Guid(u128::from_be_bytes(*id)), datum)),
        _ => None,
    }
}

/// The framing that the bytes appear to have, for an error message.
pub(crate) fn framing_name(bytes: &[u8]) -> Option<&'static str> {
    single_object(bytes).map(|_| "single-object").or_else(|| confluent(bytes).map(|_| "Confluent-framed"))
}
