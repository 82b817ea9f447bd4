//! Observations, anomalies, reports and what channels deliver.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use watchfire_types as types;
use watchfire_types::Time;

use crate::Persist;

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Persist)]
#[persist(of = types::Kind)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Server,
    Model,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Statistic)]
pub struct Statistic {
    pub is_score: bool,
    pub importance: Option<f64>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Observation)]
pub struct Observation {
    pub kind: Kind,
    pub form: Form,
    pub group: String,
    pub entity: String,
    pub time: Time,
    pub metrics: ByteBuf,
    pub values: Vec<f64>,
    pub statistics: Vec<Statistic>,
    pub traffic: Option<f64>,
    pub labels: ByteBuf,
    pub inference: Inference,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Form)]
pub enum Form {
    Samples,
    Inference,
    Label,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Inference)]
pub struct Inference {
    pub request_id: String,
    pub item_id: String,
    pub score: Option<f64>,
    pub label: Option<f64>,
    #[serde(with = "serde_bytes")]
    pub values: Vec<u8>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::SeriesId)]
pub struct SeriesId {
    pub group: String,
    pub entity: String,
    pub metric: String,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Anomaly)]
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

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::AnomalyStatus)]
#[serde(rename_all = "snake_case")]
pub enum AnomalyStatus {
    Open,
    Closed,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Pattern)]
#[serde(rename_all = "snake_case")]
pub enum Pattern {
    Spike,
    LevelShift,
    NoData,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Evidence)]
#[serde(rename_all = "snake_case")]
pub enum Evidence {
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

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Priority)]
pub enum Priority {
    P1,
    P2,
    P3,
    P4,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Report)]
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
    pub resolution: Option<Resolution>,
    #[persist(optional)]
    pub harm: Option<f64>,
    pub runbook: Option<String>,
    pub notes: Option<String>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Peer)]
pub struct Peer {
    pub entity: String,
    pub metric: String,
    pub anomaly: String,
    pub correlation: Option<f64>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::ReportStatus)]
#[serde(rename_all = "snake_case")]
pub enum ReportStatus {
    Firing,
    Updated,
    Resolved,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Filtered)]
pub struct Filtered {
    pub reason: Filter,
    pub explanation: String,
    pub anomaly: Anomaly,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Filter)]
#[serde(rename_all = "snake_case")]
pub enum Filter {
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

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::ModelHealth)]
pub struct ModelHealth {
    pub traffic: Option<f64>,
    pub score: Option<ScoreMove>,
    pub features: Vec<FeatureChange>,
    pub cost: Option<String>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::ScoreMove)]
pub struct ScoreMove {
    pub value: f64,
    pub expected: Option<f64>,
    pub moved: bool,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::FeatureChange)]
pub struct FeatureChange {
    pub feature: String,
    pub statistics: Vec<Comparison>,
    pub distribution: Vec<Comparison>,
    pub examples: Vec<Example>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Comparison)]
pub struct Comparison {
    pub name: String,
    pub before: Option<f64>,
    pub after: Option<f64>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Example)]
pub struct Example {
    pub value: String,
    pub request_id: Option<String>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Notice)]
pub struct Notice {
    pub report: Report,
    pub kind: Kind,

    pub charts: Vec<(String, Chart)>,
    pub incident: Option<Box<super::Incident>>,
    #[persist(optional)]
    pub headline: Option<String>,
    #[persist(optional)]
    pub covered: Option<Vec<String>>,
    #[persist(optional)]
    pub is_elsewhere: Option<bool>,
    #[persist(optional)]
    pub exhibits: Option<Vec<super::Exhibit>>,
    pub follows: Option<String>,
    #[persist(optional)]
    pub is_minor: Option<bool>,
    pub escalation: Option<String>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Chart)]
pub struct Chart {
    pub metric: String,
    pub step_millis: i64,
    pub points: Vec<ChartPoint>,
}

/// The names are short, since a query's result can have 144,000 of these.
#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::ChartPoint)]
pub struct ChartPoint {
    #[serde(rename = "t")]
    pub time: Time,
    #[serde(rename = "v")]
    pub value: f64,
    #[serde(rename = "b")]
    pub band: Option<[f64; 3]>,
    #[serde(rename = "f")]
    pub is_flagged: bool,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Channel)]
#[serde(rename_all = "lowercase")]
pub enum Channel {
    Email,
    Webhook,
    Alertmanager,
    PagerDuty,
    Slack,
    Teams,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::OutboxMessage)]
pub struct OutboxMessage {
    pub route: String,
    pub recipients: Vec<String>,
    pub time: Time,
    pub content: Content,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Content)]
pub enum Content {
    Notice(Box<Notice>),
    Digest(Digest),
    Reminder(Vec<Report>),
    Acknowledgement(Box<Notice>),
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Digest)]
pub struct Digest {
    pub id: String,
    pub reports: Vec<HeldReport>,
    pub more: u64,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::HeldReport)]
pub struct HeldReport {
    pub id: String,
    pub group: String,
    pub entity: String,
    pub start: Time,
    pub summary: String,
    pub rank: f64,
    pub priority: Priority,
    pub reason: Hold,
    pub resolved: bool,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Hold)]
#[serde(rename_all = "snake_case")]
pub enum Hold {
    Budget,
    MinRank,
    Drift,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Resolution)]
#[serde(rename_all = "snake_case")]
pub enum Resolution {
    Recovered,
    NewLevel,
    Gone,
    Manual,
}
