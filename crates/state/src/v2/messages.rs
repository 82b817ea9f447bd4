//! What one stage sends to the next.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Anomaly, Chart, FeatureChange, Kind, ModelHealth, Notice, Observation, RollUp, Statistic};

#[derive(Serialize, Deserialize)]
pub struct Watermark {
    pub partitions: u32,
    pub watermark: Option<i64>,
    pub empty_for: i64,
    pub steps: [Vec<i64>; 2],
    pub caught_up_for: Option<i64>,
    pub is_live: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub enum Message<T> {
    Item(T),
    Progress(u32, Vec<Progress>),
}

#[derive(Serialize, Deserialize)]
pub struct SubstreamId {
    pub source: String,
    pub kind: Kind,
    pub step: i64,
}

#[derive(Serialize, Deserialize)]
pub struct Progress {
    pub substream: SubstreamId,
    pub until: i64,
    pub quiet: bool,
    pub series: Option<u64>,
    pub straggles: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub struct Signal {
    pub substream: SubstreamId,
    pub time: i64,
    pub group: String,
    pub entity: String,
    pub labels: ByteBuf,
    pub series: Option<u32>,
    pub traffic: Option<f64>,
    pub updates: Vec<AnomalyUpdate>,
    /// Only format 1 has these.
    pub parts: Option<Vec<RollupPart>>,
    pub health: Option<ModelHealth>,
    pub model: Option<Box<ModelStep>>,
    /// Packed rows, stored by position.
    pub members: Option<ByteBuf>,
}

#[derive(Serialize, Deserialize)]
pub struct RollupPart {
    pub roll_up: RollUp,
    pub values: Vec<(String, f64)>,
}

#[derive(Serialize, Deserialize)]
pub struct AnomalyUpdate {
    pub anomaly: Anomaly,
    pub thresholds: Thresholds,
    pub chart: Option<Chart>,
    pub detail: Option<FeatureChange>,
    pub onset: Onset,
    pub outcome: Option<Outcome>,
    pub harm: Option<f64>,
    pub reason: Option<String>,
    pub departure: Option<Departure>,
    pub is_refresh: Option<bool>,
    pub support: Option<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Onset {
    pub before: Vec<f32>,
    pub after: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Thresholds {
    pub duration: u32,
    pub severity: f64,
    pub instant_severity: f64,
    pub concurrency: f64,
    pub traffic_ratio: f64,
    pub quorum: Option<(u64, u32)>,
    pub repeat_after: i64,
    pub diversity: bool,
    pub is_unsubscribed: bool,
    pub is_harmless: Option<bool>,
    pub is_minor: Option<bool>,
    pub runbook: Option<String>,
    pub notes: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct ModelStep {
    pub time: i64,
    pub features: Vec<FeatureStep>,
    pub statistics: Vec<Observation>,
    pub revisions: Option<Vec<Observation>>,
    pub review: Option<super::Review>,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureStep {
    pub name: String,
    pub statistic: Statistic,
    pub behaviour: Behaviour,
    pub types: [u64; 4],
    pub exhibit: Option<Box<(Option<Chart>, Option<FeatureChange>)>>,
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
    pub mean: Option<f64>,
    pub deviation: Option<f64>,
    pub coverage: f64,
    pub top_share: Option<f64>,
    pub wobble: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct RoutedNotice {
    pub route: String,
    pub substream: SubstreamId,
    pub notice: Notice,
    pub is_acknowledgement: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub struct EventTimeQueue<T> {
    pub progress: Vec<Option<Vec<Progress>>>,
    pub slowest: Option<Vec<Progress>>,
    pub waiting: BTreeMap<(Kind, i64), BTreeMap<i64, Vec<T>>>,
}

#[derive(Serialize, Deserialize)]
pub struct Batch {
    pub source: String,
    pub partition: i32,
    pub shapes: Vec<ByteBuf>,
    /// Packed, since they are most of what Watchfire writes. The batch's version is theirs too.
    pub rows: ByteBuf,
    pub watermark: Option<Watermark>,
}

/// The copy of a committed offset.
#[derive(Serialize, Deserialize)]
pub struct Position {
    pub offset: i64,
    pub note: String,
}

#[derive(Serialize, Deserialize)]
pub enum Outcome {
    Displaced(f64),
    Recovered,
    NewLevel { before: f64, now: f64 },
    Replaced,
    Gone,
    Manual,
}

#[derive(Serialize, Deserialize)]
pub enum Departure {
    Silent,
    Stale,
    Ignored,
}
