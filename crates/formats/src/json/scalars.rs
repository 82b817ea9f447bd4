//! Single JSON values, in each spelling that producers use.

use std::borrow::Cow;
use std::fmt;

use jiff::Timestamp;
use serde::de::{Deserializer, IgnoredAny, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, de};
use watchfire_types::Time;

/// A string, borrowed from the input unless it has escapes.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Text<'a>(#[serde(borrow)] pub(super) Cow<'a, str>);

/// A string, or a number or boolean written out. Anything else is empty.
pub(super) struct Name<'a>(pub(super) Cow<'a, str>);

/// A number, also in quotes; a boolean as 0 or 1; null as NaN.
pub(super) struct Number(pub(super) f64);

/// Unix milliseconds, or RFC 3339 text.
pub(super) struct Moment(pub(super) Time);

enum Scalar<'a> {
    Null,
    Boolean(bool),
    Number(f64),
    Text(Cow<'a, str>),
    Nested,
}

impl Scalar<'_> {
    fn refuse<E: de::Error>(&self, expected: &str) -> E {
        let found = match self {
            Self::Null => Unexpected::Other("null"),
            Self::Boolean(value) => Unexpected::Bool(*value),
            Self::Number(value) => Unexpected::Float(*value),
            Self::Text(text) => Unexpected::Str(text),
            Self::Nested => Unexpected::Other("an object or list"),
        };
        E::invalid_value(found, &expected)
    }
}

struct AnyScalar;

impl<'de> Visitor<'de> for AnyScalar {
    type Value = Scalar<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(Scalar::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Self::Value, E> {
        Ok(Scalar::Boolean(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Self::Value, E> {
        Ok(Scalar::Number(value as f64))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Self::Value, E> {
        Ok(Scalar::Number(value as f64))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Self::Value, E> {
        Ok(Scalar::Number(value))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
        Ok(Scalar::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Scalar::Text(text.to_owned().into()))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        IgnoredAny.visit_map(map).map(|_| Scalar::Nested)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
        IgnoredAny.visit_seq(list).map(|_| Scalar::Nested)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Name<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(match deserializer.deserialize_any(AnyScalar)? {
            Scalar::Text(text) => text,
            Scalar::Number(number) => number.to_string().into(),
            Scalar::Boolean(value) => value.to_string().into(),
            Scalar::Null | Scalar::Nested => "".into(),
        }))
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let scalar = deserializer.deserialize_any(AnyScalar)?;
        let number = match &scalar {
            Scalar::Number(number) => Some(*number),
            Scalar::Null => Some(f64::NAN),
            Scalar::Boolean(value) => Some(f64::from(u8::from(*value))),
            Scalar::Text(text) => crate::file::parse_number(text),
            Scalar::Nested => None,
        };
        number.map(Self).ok_or_else(|| scalar.refuse("a number or null"))
    }
}

impl<'de> Deserialize<'de> for Moment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let scalar = deserializer.deserialize_any(AnyScalar)?;
        let millis = match &scalar {
            Scalar::Number(millis) => Some(*millis as i64),
            Scalar::Text(text) => text.parse().ok().or_else(|| Some(text.parse::<Timestamp>().ok()?.as_millisecond())),
            _ => None,
        };
        let expected = "`timestamp` in Unix milliseconds, or RFC 3339 with an offset";
        millis.map(|millis| Self(Time(millis))).ok_or_else(|| scalar.refuse(expected))
    }
}
