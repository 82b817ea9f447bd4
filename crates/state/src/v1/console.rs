//! The console's journal, and the queries that instances put to each other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_types::Time;

use super::{Channel, ChartPoint, Kind, Priority, ReportStatus};

#[derive(Serialize, Deserialize)]
pub enum JournalLine {
    Report(ReportSummary),
    Handed(Vec<String>, Enqueued),
}

#[derive(Serialize, Deserialize)]
pub struct ReportSummary {
    id: String,
    status: ReportStatus,
    group: String,
    entity: String,
    summary: String,
    rank: f64,
    priority: Priority,
    start: Time,
    time: Time,
    metrics: Vec<String>,
    handovers: Vec<Enqueued>,
}

#[derive(Serialize, Deserialize)]
pub struct Enqueued {
    route: String,
    channel: Channel,
    time: Time,
    in_digest: bool,
}

#[derive(Serialize, Deserialize)]
pub enum QueryMessage {
    Query((u64, u64), Query),
    QueryResult((u64, u64), usize, QueryResult),
}

#[derive(Serialize, Deserialize)]
pub struct Query {
    scope: Scope,
    depth: Depth,
    limit: usize,
}

#[derive(Serialize, Deserialize)]
pub enum Scope {
    Search { group: Option<String>, text: String },
    One { group: String, entity: String },
    Matching { group: Vec<String>, entity: Vec<String> },
}

#[derive(Serialize, Deserialize)]
pub enum Depth {
    Counts,
    Series,
    Points(Option<String>),
}

#[derive(Serialize, Deserialize)]
pub struct QueryResult {
    groups: BTreeMap<String, Counts>,
    entities: Vec<EntityView>,
}

#[derive(Serialize, Deserialize)]
pub struct Counts {
    entities: u64,
    silent: u64,
    anomalous: u64,
    series: u64,
    warming_series: u64,
    anomalous_series: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    NoData,
    Anomalous,
    Warming,
    Normal,
}

#[derive(Serialize, Deserialize)]
pub struct EntityView {
    group: String,
    entity: String,
    kind: Kind,
    condition: Condition,
    labels: BTreeMap<String, String>,
    counts: Counts,
    judged_until: Option<Time>,
    series: Vec<SeriesView>,
}

#[derive(Serialize, Deserialize)]
pub struct SeriesView {
    metric: String,
    source: String,
    kind: Kind,
    step_millis: i64,
    condition: Condition,
    detector: String,
    is_tuned: bool,
    is_counter: bool,
    duration: u32,
    severity: f64,
    is_subscribed: bool,
    points: Vec<ChartPoint>,
}

#[derive(Serialize, Deserialize)]
pub struct Features {
    group: String,
    entity: String,
    metric: String,
    start: Time,
    deviation: f64,
    priority: Priority,
    granularity: f64,
}
