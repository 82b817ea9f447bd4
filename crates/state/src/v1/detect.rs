//! The state of the detect stage: a head, and a value for each entity.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use watchfire_types::Time;

use super::{Family, FittedState, Model, Series, Settings};

#[derive(Serialize, Deserialize)]
pub struct DetectHead {
    settings: Settings,
    partition: u32,
    inputs: Vec<(SourceWatermark, [SubstreamState; 2])>,
    entities: usize,
    floor: i64,
}

#[derive(Serialize, Deserialize)]
pub struct SourceWatermark {
    partitions: Vec<PartitionWatermark>,
    reading: Option<i64>,
    quiet_for: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct PartitionWatermark {
    watermark: Option<i64>,
    empty_for: i64,
    excused: i64,
}

#[derive(Serialize, Deserialize)]
pub struct SubstreamState {
    occupied: BTreeSet<i64>,
    last_closed: Option<i64>,
    until: i64,
    no_data: NoData,
    told: i64,
}

#[derive(Serialize, Deserialize)]
pub struct NoData {
    heard: u32,
    usual_gap: f64,
    open: Option<Time>,
}

#[derive(Serialize, Deserialize)]
pub struct Entity {
    group: String,
    name: String,
    number: u64,
    labels: ByteBuf,
    buffer: ReorderBuffer,
    table: SeriesTable,
    model: Option<Box<Model>>,
    fitted: BTreeMap<(Family, Vec<String>, Vec<String>), FittedState>,
    closed_until: Option<i64>,
    closed_steps: u32,
    missed: i64,
    no_data: NoData,
    told: i64,
    rolling: u8,
}

#[derive(Serialize, Deserialize)]
pub struct ReorderBuffer {
    samples: Vec<BufferedSample>,
    unordered: bool,
    notes: Vec<RowMetadata>,
    newest_labels: ByteBuf,
    newest: i64,
    lag: i64,
}

#[derive(Serialize, Deserialize)]
pub struct BufferedSample {
    time: i64,
    value: f64,
    series: u32,
}

#[derive(Serialize, Deserialize)]
pub struct RowMetadata {
    time: i64,
    labels: ByteBuf,
    traffic: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct SeriesTable {
    series: Vec<Series>,
    histograms: Option<Box<Histograms>>,
}

#[derive(Serialize, Deserialize)]
pub struct Histograms {
    all: Vec<Option<Histogram>>,
}

#[derive(Serialize, Deserialize)]
pub struct Histogram {
    family: String,
    labels: String,
    is_delta: bool,
    bounds: Vec<f64>,
    last: Option<(i64, Vec<(f64, f64)>)>,
}
