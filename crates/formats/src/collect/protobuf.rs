//! Counts the parts of a protobuf message before it is decoded. Two bytes can stand for a struct of two hundred.

use prost::encoding::decode_varint;
use watchfire_types::Reject;

use super::{MAX_PARTS, too_many_parts};

/// Looks so many levels into the fields that have a length. What is malformed is left to the decoder.
pub(crate) fn check(bytes: &[u8], depth: u32) -> Result<(), Reject> {
    let mut parts = 0;
    // Each takes two bytes at least.
    if bytes.len() > 2 * MAX_PARTS {
        count(bytes, depth, &mut parts);
    }
    if parts > MAX_PARTS { Err(too_many_parts()) } else { Ok(()) }
}

fn count(mut bytes: &[u8], depth: u32, parts: &mut usize) -> Option<()> {
    while *parts <= MAX_PARTS && !bytes.is_empty() {
        match decode_varint(&mut bytes).ok()? & 7 {
            0 => _ = decode_varint(&mut bytes).ok()?,
            1 => bytes = bytes.get(8..)?,
            5 => bytes = bytes.get(4..)?,
            2 => {
                let length = decode_varint(&mut bytes).ok()?.try_into().ok()?;
                let inner = bytes.split_off(..length)?;
                *parts += 1;
                depth.checked_sub(1).and_then(|depth| count(inner, depth, parts));
            }
            // A group's start or end, which the decoder passes over.
            _ => {}
        }
    }
    Some(())
}
