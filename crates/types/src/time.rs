//! Moments and durations.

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
    pub const MAX: Self = Self(221_845_392_000_000);

    /// The wall clock.
    pub fn now() -> Self {
        Self(Timestamp::now().as_millisecond())
    }

    /// Unix time in the unit that puts it between 1973 and the year 5000.
    pub fn from_unix(number: i64) -> Self {
        Self(match number.unsigned_abs() {
            ..100_000_000_000 => number * 1000,
            100_000_000_000..100_000_000_000_000 => number,
            100_000_000_000_000..100_000_000_000_000_000 => number / 1000,
            _ => number / 1_000_000,
        })
    }

    /// The same with a fraction.
    pub fn from_unix_float(number: f64) -> Option<Self> {
        let time =
            if number.abs() < 1e11 { Self((number * 1e3).round() as i64) } else { Self::from_unix(number as i64) };
        number.is_finite().then_some(time)
    }

    /// The moment, or the nearest one that has a date.
    pub fn timestamp(self) -> Timestamp {
        Timestamp::from_millisecond(self.0).unwrap_or(if self.0 < 0 { Timestamp::MIN } else { Timestamp::MAX })
    }

    /// Reads an ISO 8601 date, with or without a time. One without an offset is taken to be in `zone`.
    pub fn parse(text: &str, zone: &TimeZone) -> Option<Self> {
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

/// A duration such as `90s` or `1h30m`, in milliseconds.
pub fn parse_duration(text: &str) -> Result<i64, String> {
    let span = text.trim().parse::<jiff::Span>().ok().filter(|span| !span.is_negative());
    let millis =
        span.and_then(|span| span.total((jiff::Unit::Millisecond, jiff::SpanRelativeTo::days_are_24_hours())).ok());
    match millis {
        Some(millis) if millis <= 3660.0 * 86_400_000.0 => Ok(millis.round() as i64),
        Some(_) => Err("a duration can be ten years at most".into()),
        None => Err("write a duration like \"30s\", \"5m\", \"2h\" or \"1d\"".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_a_unit_and_a_bound() {
        let read = ["250ms", "5m", "1h30m", "1d", "2w", "0s"].map(|text| parse_duration(text).unwrap());
        assert_eq!(read, [250, 300_000, 5_400_000, 86_400_000, 1_209_600_000, 0]);
        for bad in ["", "5", "-5m", "1 month", "9999d", "soon"] {
            assert!(parse_duration(bad).is_err(), "{bad}");
        }
    }
}
