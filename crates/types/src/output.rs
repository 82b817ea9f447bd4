//! The events that Watchfire emits. `schemas/` documents each field.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{ModelHealth, Time};

/// A stretch of one series that is outside its expected range, or missing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Anomaly {
    pub id: String,
    pub status: AnomalyStatus,
    pub group: String,
    pub entity: String,
    pub metric: String,
    pub start: Time,
    pub end: Option<Time>,
    pub pattern: Pattern,
    pub severity: f64,
    pub value: Option<f64>,
    pub expected: Option<f64>,
    pub lower: Option<f64>,
    pub upper: Option<f64>,
    pub detector: String,
    pub steps: i64,
    pub importance: Option<f64>,
    pub evidence: Evidence,
    pub priority: Priority,
    pub granularity: i64,
    pub feature: Option<String>,
    pub note: Option<String>,
}

impl Anomaly {
    /// The metric of an entity that has no data, and the group of a whole source that has none.
    pub const EVERY: &str = "*";
    /// The entity of a group's own series.
    pub const ALL: &str = "(all)";
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AnomalyStatus {
    #[default]
    Open,
    Closed,
}

/// AlerTiger's two patterns (section 3.4.1), and silence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Pattern {
    #[default]
    Spike,
    LevelShift,
    NoData,
}

/// The kind of evidence that raised an anomaly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Evidence {
    #[default]
    Outlier,
    Shift,
    Drift,
    Shape,
    Variance,
    Flatline,
    NoData,
    Stuck,
    TypeChange,
}

impl Evidence {
    /// The name for a person.
    pub fn name(self) -> &'static str {
        match self {
            Self::Outlier => "outlier",
            Self::Shift => "shift",
            Self::Drift => "drift",
            Self::Shape => "shape",
            Self::Variance => "variance",
            Self::Flatline => "flatline",
            Self::NoData => "no data",
            Self::Stuck => "stuck",
            Self::TypeChange => "type change",
        }
    }
}

/// How much a series matters. The most urgent is the least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Priority {
    #[serde(alias = "p1")]
    P1,
    #[serde(alias = "p2")]
    P2,
    #[default]
    #[serde(alias = "p3")]
    P3,
    #[serde(alias = "p4")]
    P4,
}

impl Priority {
    /// The name in configs and events.
    pub fn name(self) -> &'static str {
        ["P1", "P2", "P3", "P4"][self as usize]
    }
}

/// What a person is told about one entity.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename = "AlertReport")]
#[non_exhaustive]
pub struct Report {
    pub id: String,
    pub status: ReportStatus,
    pub revision: i64,
    pub group: String,
    pub entity: String,
    pub labels: BTreeMap<String, String>,
    pub start: Time,
    pub time: Time,
    pub summary: String,
    pub rank: f64,
    pub traffic_ratio: Option<f64>,
    pub concurrency: f64,
    pub anomalies: Vec<Anomaly>,
    pub priority: Priority,
    pub other_entities: i64,
    pub stands_for: Vec<Peer>,
    pub reasons: Vec<String>,
    pub model: Option<ModelHealth>,
    #[serde(default)]
    pub resolution: Option<Resolution>,
    #[serde(default)]
    pub harm: f64,
    #[serde(default)]
    pub runbook: Option<String>,
    #[serde(default)]
    pub notes: Option<String>,
}

/// Why a report has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Resolution {
    /// The values are back.
    Recovered,
    /// They are not, and their new level has been accepted.
    NewLevel,
    /// The series are no longer sent or watched.
    Gone,
    /// A person has ended it.
    Manual,
}

/// Another entity's anomaly, which has no report of its own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peer {
    pub entity: String,
    pub metric: String,
    pub anomaly: String,
    pub correlation: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ReportStatus {
    #[default]
    Firing,
    Updated,
    Resolved,
}

impl ReportStatus {
    /// The name in events and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Firing => "firing",
            Self::Updated => "updated",
            Self::Resolved => "resolved",
        }
    }
}

/// An anomaly that a filter kept from being reported.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename = "FilteredAnomaly")]
#[non_exhaustive]
pub struct Filtered {
    pub reason: Filter,
    pub explanation: String,
    pub anomaly: Anomaly,
}

/// The filters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Filter {
    #[default]
    Direction,
    MinDeviation,
    Duration,
    Severity,
    Concurrency,
    TrafficRatio,
    Grouping,
    Silence,
    Repeat,
    Diversity,
    Subscription,
}

impl Filter {
    /// Every filter.
    pub const ALL: [Self; 11] = [
        Self::Direction,
        Self::MinDeviation,
        Self::Duration,
        Self::Severity,
        Self::Concurrency,
        Self::TrafficRatio,
        Self::Grouping,
        Self::Silence,
        Self::Repeat,
        Self::Diversity,
        Self::Subscription,
    ];

    /// The name in events and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Direction => "direction",
            Self::MinDeviation => "min_deviation",
            Self::Duration => "duration",
            Self::Severity => "severity",
            Self::Concurrency => "concurrency",
            Self::TrafficRatio => "traffic_ratio",
            Self::Grouping => "grouping",
            Self::Silence => "silence",
            Self::Repeat => "repeat",
            Self::Diversity => "diversity",
            Self::Subscription => "subscription",
        }
    }
}

impl Report {
    /// The label that has the monitor's id, on the report of a rollout.
    pub const ROLLOUT: &str = "rollout";
}
