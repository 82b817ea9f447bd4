//! The descriptions of a model's steps, and the baselines that they are held against.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Curve, Figure, Performance};

#[derive(Serialize, Deserialize)]
pub struct Stats(pub [f32; 20]);

#[derive(Serialize, Deserialize)]
pub struct Description {
    pub rows: usize,
    pub buckets: Vec<i64>,
    pub features: BTreeMap<String, FeatureDescription>,
    pub segments: Vec<Segment>,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureDescription {
    pub stats: Stats,
    pub categories: Vec<(u32, f32, String)>,
    pub above: Vec<u32>,
    pub buckets: Vec<[f32; 2]>,
    pub segments: Vec<[f32; 3]>,
}

#[derive(Serialize, Deserialize)]
pub struct Segment {
    pub feature: String,
    pub value: String,
    pub share: f32,
}

#[derive(Serialize, Deserialize)]
pub struct Review {
    pub times: [i64; 2],
    pub inferences: f64,
    pub labels: [f64; 2],
    pub settled: Vec<Performance>,
    pub estimate: Option<Performance>,
    pub description: Option<Description>,
}

#[derive(Serialize, Deserialize)]
pub struct Monitor {
    pub steps: u32,
    pub born: i64,
    pub features: FeatureWatch,
    pub records: [PerformanceRecord; 2],
    pub losses: [Option<Loss>; 2],
    pub supply: LabelSupply,
    pub lacks_labels: bool,
    pub segments: Vec<(Segment, [f32; 2])>,
}

#[derive(Serialize, Deserialize)]
pub struct Baseline {
    pub features: BTreeMap<String, FeatureBaseline>,
    pub seen: [i64; 2],
}

#[derive(Serialize, Deserialize)]
pub struct FeatureWatch {
    pub baseline: Baseline,
    pub lender: Option<String>,
    pub is_trained: bool,
    pub states: BTreeMap<String, FeatureState>,
    pub spans: Vec<i64>,
    pub buckets: Vec<i64>,
    pub kept_at: i64,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureState {
    pub last: Option<Stats>,
    pub buckets: Vec<[f32; 2]>,
    pub absent: u32,
    pub fault: Option<FeatureFault>,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureFault {
    pub start: i64,
    pub steps: u32,
    pub calm: u32,
    pub kind: u32,
    pub levels: Option<[f64; 2]>,
}

#[derive(Serialize, Deserialize)]
pub enum Standing {
    Calm,
    Odd,
    Borrowed,
}

#[derive(Serialize, Deserialize)]
pub struct BaselineEntry {
    pub time: i64,
    pub stats: Stats,
    pub standing: Standing,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureBaseline {
    pub entries: Vec<BaselineEntry>,
    pub learned: u32,
    pub categories: BTreeMap<u32, f32>,
    pub above: Vec<u32>,
    pub contrasts: BTreeMap<u32, Contrast>,
}

#[derive(Serialize, Deserialize)]
pub struct Contrast {
    pub steps: [u32; 2],
    pub mean: [f32; 2],
    pub spread: [f32; 2],
    pub peak: [f32; 2],
}

#[derive(Serialize, Deserialize)]
pub struct Period {
    pub performance: Performance,
    pub standing: Standing,
}

#[derive(Serialize, Deserialize)]
pub struct PerformanceRecord {
    pub periods: Vec<Period>,
}

#[derive(Serialize, Deserialize)]
pub struct Loss {
    pub statistic: String,
    pub start: i64,
    pub now: Figure,
    pub usual: f64,
    pub is_limit: bool,
    pub periods: usize,
}

#[derive(Serialize, Deserialize)]
pub struct LabelSupply {
    pub steps: u32,
    pub rate: f64,
    pub unmatched: f64,
    pub last: i64,
    pub pause: f64,
    pub trouble: Option<(i64, u32, f64)>,
}

#[derive(Serialize, Deserialize)]
pub struct Reference {
    pub baseline: Baseline,
    pub records: [PerformanceRecord; 2],
    pub calibration: Curve,
}
