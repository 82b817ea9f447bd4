//! Event time.

use std::fmt;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Unix milliseconds. Text formats write it as RFC 3339 in UTC, binary ones as a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64);

impl Time {
    /// The start of the year 9000, which leaves room to add any duration and still have a date.
    pub(crate) const MAX: Self = Self(221_845_392_000_000);

    /// The moment, or the nearest one that has a date.
    pub fn timestamp(self) -> Timestamp {
        Timestamp::from_millisecond(self.0).unwrap_or(if self.0 < 0 { Timestamp::MIN } else { Timestamp::MAX })
    }

    /// Reads an ISO 8601 date, with or without a time. One without an offset is taken to be in `zone`.
    pub(crate) fn parse(text: &str, zone: &TimeZone) -> Option<Self> {
        let exact = text.parse::<Timestamp>().ok();
        let moment = exact.or_else(|| zone.to_timestamp(text.parse().ok()?).ok())?;
        Some(Self(moment.as_millisecond()))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.timestamp().fmt(f)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { serializer.serialize_i64(self.0) }
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return i64::deserialize(deserializer).map(Self);
        }
        let moment: Timestamp = String::deserialize(deserializer)?.parse().map_err(D::Error::custom)?;
        Ok(Self(moment.as_millisecond()))
    }
}
