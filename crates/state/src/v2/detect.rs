//! The state of the detect stage: a head, and a value for each entity.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use watchfire_types::Time;

use super::{DetectorState, Model, Series, Settings};

#[derive(Serialize, Deserialize)]
pub struct DetectHead {
    pub settings: Settings,
    pub partition: u32,
    pub inputs: Vec<(SourceWatermark, [SubstreamState; 2])>,
    pub entities: usize,
    pub floor: i64,
}

#[derive(Serialize, Deserialize)]
pub struct SourceWatermark {
    pub partitions: Vec<PartitionWatermark>,
    pub reading: Option<i64>,
    pub quiet_for: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct PartitionWatermark {
    pub watermark: Option<i64>,
    pub empty_for: i64,
    pub excused: i64,
    pub caught_up_for: Option<i64>,
    pub is_live: Option<bool>,
    pub lag: Option<Lag>,
}

#[derive(Serialize, Deserialize)]
pub struct Lag {
    pub since: Option<(i64, Option<i64>)>,
    pub straggles: bool,
}

#[derive(Serialize, Deserialize)]
pub struct SubstreamState {
    pub occupied: BTreeSet<i64>,
    pub last_closed: Option<i64>,
    pub until: i64,
    pub no_data: NoData,
    pub told: i64,
    pub lag: Option<Lag>,
}

#[derive(Serialize, Deserialize)]
pub struct NoData {
    pub heard: u32,
    pub usual_gap: f64,
    pub open: Option<Time>,
}

#[derive(Serialize, Deserialize)]
pub struct Entity {
    pub group: String,
    pub name: String,
    pub number: u64,
    pub labels: ByteBuf,
    pub buffer: ReorderBuffer,
    pub table: SeriesTable,
    pub model: Option<Box<Model>>,
    pub fitted: BTreeMap<(String, Vec<String>, Vec<String>), DetectorState>,
    pub closed_until: Option<i64>,
    pub closed_steps: u32,
    pub missed: i64,
    pub no_data: NoData,
    pub told: i64,
    pub rolling: u8,
    pub is_stale: Option<bool>,
    pub joint: Option<super::JointEvidence>,
    pub backfill: Option<Box<Backfill>>,
    pub backfilled_steps: Option<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct Backfill {
    pub past: Entity,
    pub origin: (i32, i64),
    pub span: [i64; 2],
    pub idle_steps: u32,
}

#[derive(Serialize, Deserialize)]
pub struct ReorderBuffer {
    pub samples: Vec<BufferedSample>,
    pub unordered: bool,
    pub notes: Vec<RowMetadata>,
    pub newest_labels: ByteBuf,
    pub newest: i64,
    pub lag: i64,
    pub thinned: Option<usize>,
}

#[derive(Serialize, Deserialize)]
pub struct BufferedSample {
    pub time: i64,
    pub value: f64,
    pub series: u32,
    pub merged: Option<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct RowMetadata {
    pub time: i64,
    pub labels: ByteBuf,
    pub traffic: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct SeriesTable {
    pub series: Vec<Series>,
    pub histograms: Option<Box<Histograms>>,
}

#[derive(Serialize, Deserialize)]
pub struct Histograms {
    pub all: Vec<Option<Histogram>>,
}

#[derive(Serialize, Deserialize)]
pub struct Histogram {
    pub family: String,
    pub labels: String,
    pub is_delta: bool,
    pub bounds: Vec<f64>,
    pub last: Option<(i64, Vec<(f64, f64)>)>,
}
