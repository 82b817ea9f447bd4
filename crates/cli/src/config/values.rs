//! The kinds of value that TOML does not have: durations, secrets, and one-or-many.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Value;
use watchfire_detectors::Step;
use watchfire_engine::{Patterns, Quorum};
use watchfire_events::Secret;

/// A duration such as `"90s"` or `"1h30m"`, in milliseconds.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Millis(pub(super) i64);

impl TryFrom<Value> for Millis {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        parse_duration(value.as_str().unwrap_or_default()).map(Self)
    }
}

fn parse_duration(text: &str) -> Result<i64, String> {
    let span = text.trim().parse::<jiff::Span>().ok().filter(|span| !span.is_negative());
    let millis =
        span.and_then(|span| span.total((jiff::Unit::Millisecond, jiff::SpanRelativeTo::days_are_24_hours())).ok());
    match millis {
        Some(millis) if millis <= 3660.0 * 86_400_000.0 => Ok(millis.round() as i64),
        Some(_) => Err("a duration can be ten years at most".into()),
        None => Err("write a duration like \"30s\", \"5m\", \"2h\" or \"1d\"".into()),
    }
}

pub(super) fn step_of(millis: i64) -> Result<Step, String> {
    Step::from_millis(millis).ok_or_else(|| "a step must be from 1ms to 366d".into())
}

pub(crate) fn parse_step(text: &str) -> Result<Step, String> {
    step_of(parse_duration(text)?)
}

/// Whether Kafka takes the name for a topic.
pub(crate) fn check_topic(name: &str) -> Result<(), String> {
    let is_legal = name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
    if is_legal && (1..=200).contains(&name.len()) && name != "." && name != ".." {
        return Ok(());
    }
    Err(format!("{name:?} cannot name a topic; use 1 to 200 letters, digits, dots, dashes and underscores"))
}

/// One string, or a list of them.
#[derive(Default, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct List(pub(super) Vec<String>);

impl List {
    pub(super) fn patterns(&self) -> Patterns {
        Patterns(self.0.clone())
    }
}

impl TryFrom<Value> for List {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let items = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        let texts: Option<Vec<String>> = items.iter().map(|item| item.as_str().map(str::to_owned)).collect();
        texts.map(Self).ok_or("expected a string or a list of strings")
    }
}

/// `"any"`, `"all"` or a number.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct ReportWhen(pub(super) Quorum);

impl TryFrom<Value> for ReportWhen {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match (value.as_str(), value.as_integer()) {
            (Some("any"), _) => Ok(Self(Quorum::AtLeast(1))),
            (Some("all"), _) => Ok(Self(Quorum::All)),
            (_, Some(count @ 1..=10_000)) => Ok(Self(Quorum::AtLeast(count as u32))),
            _ => Err("expected \"any\", \"all\" or a number of metrics"),
        }
    }
}

/// A value, `{ env = "NAME" }` or `{ file = "path" }`.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub(super) enum SecretSource {
    Given(Secret),
    Env(String),
    File(PathBuf),
}

impl TryFrom<Value> for SecretSource {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let only = |key| value.as_table().filter(|table| table.len() == 1)?.get(key)?.as_str();
        match (&value, only("env"), only("file")) {
            (Value::String(text), ..) => Ok(Self::Given(Secret::new(text))),
            (Value::Integer(_) | Value::Float(_) | Value::Boolean(_), ..) => {
                Ok(Self::Given(Secret::new(value.to_string())))
            }
            (_, Some(name), _) => Ok(Self::Env(name.into())),
            (_, _, Some(path)) => Ok(Self::File(path.into())),
            _ => Err("expected text, { env = \"NAME\" } or { file = \"path\" }; a key with dots in it needs quotes"),
        }
    }
}

impl SecretSource {
    pub(super) fn read(&self, folder: &Path) -> Result<Secret, String> {
        match self {
            Self::Given(secret) => Ok(secret.clone()),
            Self::Env(name) => {
                std::env::var(name).map(Secret::new).map_err(|_| format!("the environment variable {name} is not set"))
            }
            Self::File(path) => Ok(Secret::new(read_text(folder, path)?.trim_end_matches(['\r', '\n']))),
        }
    }
}

/// A file that the config names.
pub(super) fn read_text(folder: &Path, path: &Path) -> Result<String, String> {
    let path = folder.join(path);
    let text = std::fs::read_to_string(&path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    Ok(text.trim_start_matches('\u{feff}').into())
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
