//! What one stage sends to the next.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Anomaly, Chart, FeatureChange, Kind, ModelHealth, Notice, Observation, RollUp, Statistic};

#[derive(Serialize, Deserialize)]
pub struct Watermark {
    partitions: u32,
    watermark: Option<i64>,
    empty_for: i64,
    steps: [Vec<i64>; 2],
}

#[derive(Serialize, Deserialize)]
pub enum Message<T> {
    Item(T),
    Progress(u32, Vec<Progress>),
}

#[derive(Serialize, Deserialize)]
pub struct SubstreamId {
    source: String,
    kind: Kind,
    step: i64,
}

#[derive(Serialize, Deserialize)]
pub struct Progress {
    substream: SubstreamId,
    until: i64,
    quiet: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Signal {
    substream: SubstreamId,
    time: i64,
    group: String,
    entity: String,
    labels: ByteBuf,
    series: Option<u32>,
    traffic: Option<f64>,
    updates: Vec<AnomalyUpdate>,
    parts: Option<Vec<RollupPart>>,
    health: Option<ModelHealth>,
    model: Option<Box<ModelStep>>,
}

#[derive(Serialize, Deserialize)]
pub struct RollupPart {
    roll_up: RollUp,
    values: Vec<(String, f64)>,
}

#[derive(Serialize, Deserialize)]
pub struct AnomalyUpdate {
    anomaly: Anomaly,
    thresholds: Thresholds,
    chart: Option<Chart>,
    detail: Option<FeatureChange>,
    onset: Onset,
}

#[derive(Serialize, Deserialize)]
pub struct Onset {
    before: Vec<f32>,
    after: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Thresholds {
    duration: u32,
    severity: f64,
    instant_severity: f64,
    concurrency: f64,
    traffic_ratio: f64,
    quorum: Option<(u64, u32)>,
    repeat_after: i64,
    diversity: bool,
    is_unsubscribed: bool,
}

#[derive(Serialize, Deserialize)]
pub struct ModelStep {
    time: i64,
    features: Vec<FeatureStep>,
    statistics: Vec<Observation>,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureStep {
    name: String,
    statistic: Statistic,
    behaviour: Behaviour,
    types: [u64; 4],
    exhibit: Option<Box<(Option<Chart>, Option<FeatureChange>)>>,
}

#[derive(Serialize, Deserialize)]
pub enum Behaviour {
    Unknown,
    Varies(Variety),
    Constant { words: String, value: Option<f64>, count: f64 },
    SameMean(f64),
    Empty { count: f64 },
}

#[derive(Serialize, Deserialize)]
pub struct Variety {
    mean: Option<f64>,
    deviation: Option<f64>,
    coverage: f64,
    top_share: Option<f64>,
    wobble: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct RoutedNotice {
    route: String,
    substream: SubstreamId,
    notice: Notice,
}

#[derive(Serialize, Deserialize)]
pub struct EventTimeQueue<T> {
    progress: Vec<Option<Vec<Progress>>>,
    slowest: Option<Vec<Progress>>,
    waiting: BTreeMap<(Kind, i64), BTreeMap<i64, Vec<T>>>,
}

#[derive(Serialize, Deserialize)]
pub struct Batch {
    source: String,
    partition: i32,
    shapes: Vec<ByteBuf>,
    /// Packed, since they are most of what Watchfire writes. The batch's version is theirs too.
    rows: ByteBuf,
    watermark: Option<Watermark>,
}

/// The copy of a committed offset.
#[derive(Serialize, Deserialize)]
pub struct Position {
    offset: i64,
    note: String,
}
