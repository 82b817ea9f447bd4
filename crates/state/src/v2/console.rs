//! The console's journal, and the queries that instances put to each other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_types as types;

use crate::Persist;
use watchfire_types::Time;

use super::{Channel, ChartPoint, Kind, Priority, ReportStatus};

#[derive(Serialize, Deserialize)]
pub enum JournalLine {
    Report(ReportSummary),
    Handed(Vec<String>, Enqueued),
    Incident(Box<super::Incident>),
    Change(super::Change),
    Action(String, super::Action),
}

#[derive(Serialize, Deserialize)]
pub struct ReportSummary {
    pub id: String,
    pub status: ReportStatus,
    pub group: String,
    pub entity: String,
    pub summary: String,
    pub rank: f64,
    pub priority: Priority,
    pub start: Time,
    pub time: Time,
    pub metrics: Vec<String>,
    pub handovers: Vec<Enqueued>,
    pub labels: Option<BTreeMap<String, String>>,
    pub others: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize)]
pub struct Enqueued {
    pub route: String,
    pub channel: Channel,
    pub time: Time,
    pub in_digest: bool,
}

#[derive(Serialize, Deserialize)]
pub enum QueryMessage {
    Query((u64, u64), Query),
    QueryResult((u64, u64), usize, QueryResult),
    Steps(String, Vec<(String, Option<i64>)>, bool),
}

#[derive(Serialize, Deserialize)]
pub struct Query {
    pub scope: Scope,
    pub depth: Depth,
    pub limit: usize,
}

#[derive(Serialize, Deserialize)]
pub enum Scope {
    Search { group: Option<String>, text: String },
    One { group: String, entity: String },
    Matching { group: Vec<String>, entity: Vec<String> },
    Covered(Vec<String>),
}

#[derive(Serialize, Deserialize)]
pub enum Depth {
    Counts,
    Series,
    Points(Option<String>),
}

#[derive(Serialize, Deserialize)]
pub struct QueryResult {
    pub groups: BTreeMap<String, Counts>,
    pub entities: Vec<EntityView>,
}

#[derive(Serialize, Deserialize)]
pub struct Counts {
    pub entities: u64,
    pub silent: u64,
    pub anomalous: u64,
    pub series: u64,
    pub warming_series: u64,
    pub anomalous_series: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    NoData,
    Anomalous,
    Warming,
    Normal,
    Retired,
}

#[derive(Serialize, Deserialize)]
pub struct EntityView {
    pub group: String,
    pub entity: String,
    pub kind: Kind,
    pub condition: Condition,
    pub labels: BTreeMap<String, String>,
    pub counts: Counts,
    pub judged_until: Option<Time>,
    pub series: Vec<SeriesView>,
    pub model: Option<ModelView>,
    pub closed_steps: Option<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct SeriesView {
    pub metric: String,
    pub source: String,
    pub kind: Kind,
    pub step_millis: i64,
    pub condition: Condition,
    pub detector: String,
    pub is_tuned: bool,
    pub is_counter: bool,
    pub duration: u32,
    pub severity: f64,
    pub is_subscribed: bool,
    pub points: Vec<ChartPoint>,
    pub open: Option<Vec<super::Anomaly>>,
    pub held: Option<super::Filtered>,
    pub normal: Option<[f64; 3]>,
}

#[derive(Serialize, Deserialize)]
pub struct Features {
    pub group: String,
    pub entity: String,
    pub metric: String,
    pub start: Time,
    pub deviation: f64,
    pub priority: Priority,
    pub granularity: f64,
    pub harm: Option<f64>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::ModelView)]
pub struct ModelView {
    pub baseline: Option<String>,
    pub performance: Vec<PerformanceView>,
    pub features: Vec<FeatureView>,
    pub segments: Vec<SegmentView>,
    pub findings: Vec<String>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::PerformanceView)]
pub struct PerformanceView {
    pub title: String,
    pub is_estimate: bool,
    pub error: f64,
    pub count: f64,
    pub chart: super::Chart,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::FeatureView)]
pub struct FeatureView {
    pub name: String,
    pub bearing: Option<f64>,
    pub drift: [Option<f64>; 2],
    pub mean: [Option<f64>; 2],
    pub coverage: [Option<f64>; 2],
    pub is_broken: bool,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::SegmentView)]
pub struct SegmentView {
    pub feature: String,
    pub value: String,
    pub share: f64,
    pub score: Option<f64>,
    pub error: Option<f64>,
}
