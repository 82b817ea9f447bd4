//! Stores an `Option<Option<T>>`. MessagePack alone would write `Some(None)` as it writes `None`.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) fn serialize<T: Serialize, S: Serializer>(value: &Option<Option<T>>, to: S) -> Result<S::Ok, S::Error> {
    value.as_ref().map(|inner| (inner,)).serialize(to)
}

pub(crate) fn deserialize<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    from: D,
) -> Result<Option<Option<T>>, D::Error> {
    Ok(Option::<(Option<T>,)>::deserialize(from)?.map(|(inner,)| inner))
}
