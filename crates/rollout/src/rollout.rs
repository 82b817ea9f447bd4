//! What a caller asks to have judged. `schemas/canary.proto` documents each field.

use std::collections::BTreeSet;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use watchfire_detectors_core::DetectorKind;
use watchfire_types::{Time, parse_duration};

use crate::Monitor;

const MAX_MONITORS: usize = 16;
const MAX_METRICS: usize = 64;
const MAX_NETWORKS: usize = 16;
const MAX_INCIDENTS: usize = 100;
const MAX_NAME_BYTES: usize = 255;

/// A duration in milliseconds, written like `"90s"`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span(pub i64);

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}.{:03}s", self.0 / 1000, self.0 % 1000))
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse_duration(&String::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
    }
}

/// A change to one host or a canary, and how to judge it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a rollout")]
#[non_exhaustive]
pub struct Rollout {
    pub id: String,
    pub service: String,
    pub host: String,
    pub change_at: Option<Time>,
    pub before: Option<Span>,
    pub(crate) warm_up: Option<Span>,
    pub step: Option<Span>,
    pub source: String,
    pub metrics: Vec<Metric>,
    pub(crate) monitors: Vec<Monitor>,
    pub(crate) incidents: Vec<ExcludedPeriod>,
    pub periodic: Option<Periodic>,
    // What follows is left out where it is empty, since a monitor's default id is a hash of its JSON.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub canary: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub baseline: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) false_alarm_rate: Option<f64>,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub revision: String,
}

/// How to get and prepare a metric. One that needs nothing special need not be listed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Metric {
    pub(crate) name: String,
    pub query: String,
    pub(crate) counter: Option<bool>,
    pub(crate) fill: Fill,
}

/// What a short gap takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Fill {
    #[default]
    Linear,
    Previous,
    Next,
    None,
}

/// A time before the change that is not to be learned from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ExcludedPeriod {
    pub start: Time,
    pub end: Time,
}

/// Has a rollout judged again and again, with alerts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Periodic {
    pub every: Option<Span>,
    pub retire_after: Option<Span>,
    pub max_alerts: Option<u32>,
}

impl Rollout {
    /// The most that a request can have.
    pub const MAX_BYTES: usize = 64 << 10;

    /// The error names the field.
    pub fn from_json(bytes: &[u8]) -> Result<Self, String> {
        if bytes.len() > Self::MAX_BYTES {
            return Err(format!("a rollout can have {} bytes at most", Self::MAX_BYTES));
        }
        let mut parser = serde_json::Deserializer::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes));
        let rollout = serde_path_to_error::deserialize(&mut parser).map_err(|error| error.to_string())?;
        parser.end().map(|()| rollout).map_err(|error| error.to_string())
    }

    /// Every metric that a monitor names.
    pub fn wanted(&self) -> BTreeSet<&str> {
        self.monitors
            .iter()
            .flat_map(|monitor| monitor.targets.iter().chain(&monitor.context))
            .map(String::as_str)
            .collect()
    }

    /// What is judged: the host, or else the canary.
    pub fn subject(&self) -> String {
        if self.canary.is_empty() { self.host.clone() } else { format!("the canary {}", self.canary) }
    }

    /// What is said of a metric, if anything.
    pub fn metric(&self, name: &str) -> Option<&Metric> {
        self.metrics.iter().find(|metric| metric.name == name)
    }

    /// Names the first field that is wrong, and why.
    pub fn check(&self) -> Result<(), String> {
        let wanted = self.wanted();
        let counts = [
            ("monitors", self.monitors.len(), MAX_MONITORS),
            ("metrics", wanted.len().max(self.metrics.len()), MAX_METRICS),
            ("incidents", self.incidents.len(), MAX_INCIDENTS),
            ("monitors: networks to train", self.monitors.iter().map(Monitor::networks).sum(), MAX_NETWORKS),
        ];
        if let Some((field, count, most)) = counts.into_iter().find(|(_, count, most)| count > most) {
            return Err(format!("{field}: there are {count}, and there can be {most} at most"));
        }
        let names = [("id", &self.id), ("service", &self.service), ("host", &self.host), ("source", &self.source)];
        let more = [("canary", &self.canary), ("baseline", &self.baseline), ("revision", &self.revision)];
        let mut names = names
            .into_iter()
            .chain(more)
            .map(|(field, name)| (field, &name[..]))
            .chain(wanted.iter().map(|&m| ("monitors", m)));
        if let Some((field, _)) = names.find(|(_, name)| name.len() > MAX_NAME_BYTES) {
            return Err(format!("{field}: a name can have {MAX_NAME_BYTES} bytes at most"));
        } else if self.monitors.is_empty() {
            return Err(
                "monitors: give at least one, such as {\"targets\": [\"cpu\"], \"context\": [\"requests\"]}".into()
            );
        } else if self.step.is_some_and(|step| !(1..=86_400_000).contains(&step.0)) {
            return Err("step: it must be from a millisecond to a day".into());
        } else if self.before == Some(Span(0)) {
            return Err("before: it must be more than 0".into());
        } else if let Some(at) = self.incidents.iter().position(|incident| incident.end < incident.start) {
            return Err(format!("incidents[{at}]: it ends before it starts"));
        } else if let Some(metric) = self.metrics.iter().find(|metric| !wanted.contains(&metric.name[..])) {
            return Err(format!("metrics: no monitor has {:?} as a target or as context", metric.name));
        }
        self.check_canary()?;
        let mut monitors = self.monitors.iter().enumerate();
        monitors.try_for_each(|(at, monitor)| monitor.check().map_err(|fault| format!("monitors[{at}].{fault}")))
    }

    fn check_canary(&self) -> Result<(), String> {
        let has_tolerance = self.monitors.iter().any(|monitor| monitor.tolerance.or(monitor.allowance).is_some());
        if self.canary.is_empty() && (!self.baseline.is_empty() || self.false_alarm_rate.is_some() || has_tolerance) {
            Err("canary: name it, since a baseline, a tolerance and a false alarm rate are those of a canary".into())
        } else if !self.canary.is_empty() && self.monitors.iter().any(|monitor| monitor.name != DetectorKind::AUTO) {
            Err("monitors: a canary is judged by auto; the others compare a host with its own past".into())
        } else if !self.canary.is_empty() && self.canary == self.baseline {
            Err("baseline: it is the same as the canary".into())
        } else if self.false_alarm_rate.is_some_and(|rate| !(1e-6..=0.2).contains(&rate)) {
            Err("false_alarm_rate: it must be from 0.000001 to 0.2".into())
        } else {
            Ok(())
        }
    }
}
