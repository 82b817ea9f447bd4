//! The kinds of value that TOML does not have: durations, budgets, secrets, and one-or-many.

use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;
use serde::Deserialize;
use toml::Value;
use watchfire_engine_core::{Patterns, Quorum};
use watchfire_types::{Secret, Step, Time, parse_duration};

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

/// A size such as `"8GiB"` or `"500 MB"`, in bytes.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Memory<const LEAST_MB: u32>(pub(super) usize);

impl<const LEAST_MB: u32> TryFrom<Value> for Memory<LEAST_MB> {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let text = value.as_str().unwrap_or_default().to_lowercase();
        let units = [
            ("mib", 1 << 20),
            ("mi", 1 << 20),
            ("mb", 1_000_000),
            ("gib", 1 << 30),
            ("gi", 1 << 30),
            ("gb", 1_000_000_000),
        ];
        let bytes =
            |(unit, size): (&str, i32)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * f64::from(size));
        let bytes = units.into_iter().find_map(bytes).filter(|bytes| (f64::from(LEAST_MB) * 1e6..1e15).contains(bytes));
        bytes
            .map(|bytes| Self(bytes as usize))
            .ok_or(format!("write a size of {LEAST_MB}MB or more, like \"512MiB\" or \"8GiB\""))
    }
}

pub(super) fn step_of(millis: i64) -> Result<Step, String> {
    Step::from_millis(millis).ok_or_else(|| "a step must be from 1ms to 366d".into())
}

pub(crate) fn parse_step(text: &str) -> Result<Step, String> {
    step_of(parse_duration(text)?)
}

/// A moment, as in a CSV file. One without an offset is taken to be in `zone`.
pub(crate) fn parse_time(text: &str, zone: &TimeZone) -> Result<Time, String> {
    let time = watchfire_formats::file::parse_time(text.trim(), zone).filter(|time| (0..1 << 47).contains(&time.0));
    time.ok_or_else(|| format!("{text:?} is not a time; write one like 2026-01-31 14:05"))
}

/// A moment, in quotes or as TOML writes one.
#[derive(Deserialize)]
#[serde(from = "Value")]
pub(super) struct Moment(String);

impl From<Value> for Moment {
    fn from(value: Value) -> Self {
        match value {
            Value::String(text) => Self(text),
            Value::Datetime(moment) => Self(moment.to_string()),
            other => Self(other.to_string()),
        }
    }
}

impl Moment {
    pub(super) fn at(&self, zone: &TimeZone) -> Result<Time, String> {
        parse_time(&self.0, zone)
    }
}

/// A number of notices a day, or `"unlimited"`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Budget(pub(super) Option<u32>);

impl TryFrom<Value> for Budget {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match (value.as_str(), value.as_integer().and_then(|count| count.try_into().ok())) {
            (Some("unlimited"), _) => Ok(Self(None)),
            (_, Some(count)) => Ok(Self(Some(count))),
            _ => Err("expected a number of notices a day, or \"unlimited\""),
        }
    }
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

/// The same, where a date needs no quotes.
#[derive(Default, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Dates(pub(super) Vec<String>);

impl TryFrom<Value> for Dates {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let items = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        let text = |item: &Value| item.as_str().map(str::to_owned).or(item.as_datetime().map(ToString::to_string));
        items.iter().map(text).collect::<Option<_>>().map(Self).ok_or("expected dates, or the names of .ics files")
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
    let failed = |cause: &dyn std::fmt::Display| format!("cannot read {}: {cause}", path.display());
    let file = std::fs::File::open(&path).map_err(|error| failed(&error))?;
    match watchfire_formats::file::read_text(Box::new(file), super::MAX_BYTES).map_err(|error| failed(&error))? {
        (text, guesses) if guesses.is_empty() => Ok(text),
        _ => Err(failed(&"save it as UTF-8")),
    }
}
