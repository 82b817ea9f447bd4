//! Messages between stages, and stored values: a format version, then postcard.

pub(crate) mod batch;
pub(crate) mod message;
pub(crate) mod model;
pub(crate) mod offer;
pub(crate) mod row;
pub(crate) mod signal;

use serde::{Deserialize, Serialize};

use crate::StageError;

const VERSION: u8 = 1;

pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>, StageError> {
    let mut bytes = Vec::new();
    encode_into(value, &mut bytes).map(|()| bytes)
}

pub(crate) fn encode_into(value: &impl Serialize, bytes: &mut Vec<u8>) -> Result<(), StageError> {
    bytes.clear();
    bytes.push(VERSION);
    append(value, bytes)
}

pub(crate) fn append(value: &impl Serialize, bytes: &mut Vec<u8>) -> Result<(), StageError> {
    postcard::to_io(value, bytes)?;
    Ok(())
}

pub(crate) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, StageError> {
    Ok(postcard::from_bytes(body(bytes)?)?)
}

/// What follows the format version.
fn body(bytes: &[u8]) -> Result<&[u8], StageError> {
    match bytes.split_first() {
        Some((&VERSION, rest)) => Ok(rest),
        Some((&other, _)) => Err(StageError::Version(other)),
        None => Err(StageError::Incomplete("it has no bytes")),
    }
}
