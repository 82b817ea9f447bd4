//! Observations, anomalies, reports and what channels deliver.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use watchfire_types::Time;

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Server,
    Model,
}

#[derive(Serialize, Deserialize)]
pub struct Statistic {
    is_score: bool,
    importance: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Observation {
    kind: Kind,
    form: Form,
    group: String,
    entity: String,
    time: Time,
    metrics: ByteBuf,
    values: Vec<f64>,
    statistics: Vec<Statistic>,
    traffic: Option<f64>,
    labels: ByteBuf,
    inference: Inference,
}

#[derive(Serialize, Deserialize)]
pub enum Form {
    Samples,
    Inference,
    Label,
}

#[derive(Serialize, Deserialize)]
pub struct Inference {
    request_id: String,
    item_id: String,
    score: Option<f64>,
    label: Option<f64>,
    #[serde(with = "serde_bytes")]
    values: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub struct SeriesId {
    group: String,
    entity: String,
    metric: String,
}

#[derive(Serialize, Deserialize)]
pub struct Anomaly {
    id: String,
    status: AnomalyStatus,
    group: String,
    entity: String,
    metric: String,
    start: Time,
    end: Option<Time>,
    pattern: Pattern,
    severity: f64,
    value: Option<f64>,
    expected: Option<f64>,
    lower: Option<f64>,
    upper: Option<f64>,
    detector: String,
    steps: i64,
    importance: Option<f64>,
    evidence: Evidence,
    priority: Priority,
    granularity: i64,
    feature: Option<String>,
    note: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnomalyStatus {
    Open,
    Closed,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pattern {
    Spike,
    LevelShift,
    NoData,
}

#[derive(Serialize, Deserialize)]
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

#[derive(Serialize, Deserialize)]
pub enum Priority {
    P1,
    P2,
    P3,
    P4,
}

#[derive(Serialize, Deserialize)]
pub struct Report {
    id: String,
    status: ReportStatus,
    revision: i64,
    group: String,
    entity: String,
    labels: BTreeMap<String, String>,
    start: Time,
    time: Time,
    summary: String,
    rank: f64,
    traffic_ratio: Option<f64>,
    concurrency: f64,
    anomalies: Vec<Anomaly>,
    priority: Priority,
    other_entities: i64,
    stands_for: Vec<Peer>,
    reasons: Vec<String>,
    model: Option<ModelHealth>,
}

#[derive(Serialize, Deserialize)]
pub struct Peer {
    entity: String,
    metric: String,
    anomaly: String,
    correlation: Option<f64>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReportStatus {
    Firing,
    Updated,
    Resolved,
}

#[derive(Serialize, Deserialize)]
pub struct Filtered {
    reason: Filter,
    explanation: String,
    anomaly: Anomaly,
}

#[derive(Serialize, Deserialize)]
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

#[derive(Serialize, Deserialize)]
pub struct ModelHealth {
    traffic: Option<f64>,
    score: Option<ScoreMove>,
    features: Vec<FeatureChange>,
}

#[derive(Serialize, Deserialize)]
pub struct ScoreMove {
    value: f64,
    expected: Option<f64>,
    moved: bool,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureChange {
    feature: String,
    statistics: Vec<Comparison>,
    distribution: Vec<Comparison>,
    examples: Vec<Example>,
}

#[derive(Serialize, Deserialize)]
pub struct Comparison {
    name: String,
    before: Option<f64>,
    after: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Example {
    value: String,
    request_id: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Notice {
    report: Report,
    kind: Kind,

    charts: Vec<(String, Chart)>,
}

#[derive(Serialize, Deserialize)]
pub struct Chart {
    metric: String,
    step_millis: i64,
    points: Vec<ChartPoint>,
}

#[derive(Serialize, Deserialize)]
pub struct ChartPoint {
    #[serde(rename = "t")]
    time: Time,
    #[serde(rename = "v")]
    value: f64,
    #[serde(rename = "b")]
    band: Option<[f64; 3]>,
    #[serde(rename = "f")]
    is_flagged: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Channel {
    Email,
    Webhook,
    Alertmanager,
}

#[derive(Serialize, Deserialize)]
pub struct OutboxMessage {
    route: String,
    recipients: Vec<String>,
    time: Time,
    content: Content,
}

#[derive(Serialize, Deserialize)]
pub enum Content {
    Notice(Box<Notice>),
    Digest(Digest),
    Reminder(Vec<Report>),
}

#[derive(Serialize, Deserialize)]
pub struct Digest {
    id: String,
    reports: Vec<HeldReport>,
    more: u64,
}

#[derive(Serialize, Deserialize)]
pub struct HeldReport {
    id: String,
    group: String,
    entity: String,
    start: Time,
    summary: String,
    rank: f64,
    priority: Priority,
    reason: Hold,
    resolved: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hold {
    Budget,
    MinRank,
}
