//! Rows of codes as plain bytes. They are most of a series' state, and postcard would write each as a varint.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serializer};

pub(super) fn serialize<S: Serializer, const N: usize>(rows: &[[i16; N]], serializer: S) -> Result<S::Ok, S::Error> {
    let pairs = Vec::from_iter(rows.as_flattened().iter().map(|code| code.to_le_bytes()));
    serializer.serialize_bytes(pairs.as_flattened())
}

pub(super) fn deserialize<'de, D: Deserializer<'de>, const N: usize>(
    deserializer: D,
) -> Result<Vec<[i16; N]>, D::Error> {
    let (pairs, odd) = <&[u8]>::deserialize(deserializer)?.as_chunks::<2>();
    match (pairs.as_chunks::<N>(), odd) {
        ((rows @ [_, ..], []), []) => Ok(rows.iter().map(|row| row.map(i16::from_le_bytes)).collect()),
        _ => Err(D::Error::custom("the codes do not make whole rows")),
    }
}
