//! The entries of the control and monitors topics, and the note of a source's offset. These are JSON.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_types::Time;

use super::{Features, Preference, Report, Setting, Setup, Silence};

#[derive(Serialize, Deserialize)]
pub struct Feedback {
    pub valid: bool,
    pub features: Vec<Features>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Subscription {
    pub group: String,
    pub entity: String,
    pub features: Vec<String>,
    pub statistics: Vec<String>,
    pub report_when: Option<Grouping>,
    pub severity: Option<f64>,
    pub duration: Option<u32>,
    pub concurrency: Option<f64>,
    pub traffic_ratio: Option<f64>,
    pub recipients: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensitivity: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub personal: Option<bool>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Grouping {
    Any,
    All,
    #[serde(untagged)]
    AtLeast(u32),
}

#[derive(Serialize, Deserialize)]
pub struct Rated {
    pub setup: Setup,
    pub measures: Option<Measures>,
    pub failure: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Measures {
    pub precision: f64,
    pub recall: f64,
    pub f_score: f64,
    pub alarms_per_day: f64,
    pub mse: f64,
    pub nf: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Start {
    Cold,
    Warm,
    Adopted,
}

#[derive(Serialize, Deserialize)]
pub struct SeriesSummary {
    pub level: f64,
    pub spread: f64,
    pub roughness: f64,
}

#[derive(Serialize, Deserialize)]
pub struct MonitorProgress {
    pub begun: Time,
    pub health: Option<Health>,
    pub is_done: bool,
    pub alerts: u32,
    pub until: BTreeMap<String, Time>,
    pub firing: Vec<Report>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Healthy,
    Inconclusive,
    Unhealthy,
}

/// The envelope of an entry. `watchfire` is its version.
#[derive(Serialize, Deserialize)]
pub struct Versioned<E> {
    pub watchfire: u8,
    pub entry: E,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ControlEntry {
    Silence(Silence),
    Feedback(Feedback),
    Choice(Box<Choice>),
    Reverted(Time),
    #[serde(rename = "lesson")]
    WarmStart(WarmStart),
    Subscription(Subscription),
    Accepted(Time),
    History(Time),
    Resolved(Time),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MonitorEntry {
    Monitor(Box<RegisteredMonitor>),
    Progress(MonitorProgress),
}

#[derive(Serialize, Deserialize)]
pub struct Choice {
    pub group: String,
    pub entity: String,
    pub metric: String,
    pub step_millis: i64,
    pub preference: Preference,
    pub basis: Setup,
    pub time: Time,
    pub before: Option<Rated>,
    pub after: Option<Rated>,
    pub start: Option<Start>,
    pub trials: usize,
    pub failure: Option<String>,
    pub until: i64,
    pub character: SeriesSummary,
}

/// A knowledge file holds this by position, so it takes no new field.
#[derive(Serialize, Deserialize)]
pub struct WarmStart {
    pub shape: Shape,
    pub best: Vec<(String, BTreeMap<String, Setting>)>,
}

#[derive(Serialize, Deserialize)]
pub struct Shape {
    pub step: i64,
    pub baseline: Vec<f32>,
}

/// `rollout` is the request as the HTTP API takes it, which is a public format.
#[derive(Serialize, Deserialize)]
pub struct RegisteredMonitor {
    pub rollout: serde_json::Value,
    pub begun: Time,
    pub retires_at: Time,
}

/// Stored with a source partition's offset. `watchfire` is its version.
#[derive(Default, Serialize, Deserialize)]
pub struct SourceNote {
    pub watchfire: u8,
    #[serde(rename = "clock")]
    pub watermark: Option<i64>,
    pub empty_for: i64,
    pub next: i64,
}
