//! A change as people send it, in JSON.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde::Deserialize;
use serde_json::Value;
use watchfire_types::{Change, Time};

const MAX_BYTES: usize = 16 << 10;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a summary")]
struct Written {
    summary: String,
    #[serde(default, alias = "timestamp")]
    time: Value,
    #[serde(alias = "service", alias = "product")]
    group: Option<String>,
    #[serde(default)]
    labels: Option<BTreeMap<String, String>>,
    /// These become labels.
    #[serde(alias = "host", alias = "model")]
    entity: Option<String>,
    kind: Option<String>,
    version: Option<String>,
    /// So that a change that Watchfire has put out can be given back to it.
    #[serde(rename = "id")]
    _id: Option<String>,
    #[serde(rename = "is_observed")]
    _is_observed: Option<bool>,
}

/// A time with no offset is in `zone`. With no time at all the change is of `sent`, if that is known.
pub fn decode(bytes: &[u8], sent: Option<Time>, zone: &TimeZone) -> Result<Change, String> {
    if bytes.len() > MAX_BYTES {
        return Err(format!("a change can be {MAX_BYTES} bytes at most"));
    }
    let written: Written = serde_json::from_slice(bytes).map_err(|error| format!("not a change: {error}"))?;
    let time = match &written.time {
        Value::Null => sent,
        Value::String(text) => crate::file::parse_time(text, zone),
        other => other.as_f64().and_then(Time::from_unix_float),
    };
    let time = time.ok_or("time: give one such as \"2026-01-31T14:05:00Z\", or Unix time")?;
    let mut labels = written.labels.unwrap_or_default();
    let named = [("entity", written.entity), ("kind", written.kind), ("version", written.version)];
    labels.extend(named.into_iter().filter_map(|(name, value)| Some((name.into(), value?))));
    Change::new(time, &written.summary, written.group.as_deref(), labels)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Change, String> {
        decode(text.as_bytes(), None, &TimeZone::UTC)
    }

    #[test]
    fn one_change_in_several_spellings_has_one_id_and_a_fault_names_its_field() {
        let first = read(r#"{"time": "2026-01-01T00:00:00Z", "summary": "flag on", "group": "web"}"#).unwrap();
        let second = read(r#"{"timestamp": 1767225600, "summary": " flag on ", "service": "web"}"#);
        assert_eq!([second, read(&serde_json::to_string(&first).unwrap())], [Ok(first.clone()), Ok(first)]);
        let faults = [
            (r#"{"summary": "x"}"#, "time:"),
            (r#"{"summary": "x", "time": true}"#, "time:"),
            (r#"{"summary": "", "time": 1}"#, "summary:"),
            (r#"{"summary": "x", "time": 1, "group": ""}"#, "group:"),
            (r#"{"summary": "x", "grup": "web"}"#, "not a change: unknown field `grup`"),
        ];
        for (text, start) in faults {
            assert!(read(text).unwrap_err().starts_with(start), "{text}");
        }
    }
}
