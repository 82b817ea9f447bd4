//! What is kept of a model's inferences and features.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::Statistic;

#[derive(Serialize, Deserialize)]
pub struct Model {
    open: Vec<OpenStep>,
    histories: BTreeMap<String, FeatureHistory>,
    waiting: WaitingLabels,
}

#[derive(Serialize, Deserialize)]
pub struct OpenStep {
    times: Range<i64>,
    tally: Option<Tally>,
    given: BTreeMap<String, (i64, f64, Statistic)>,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureHistory {
    is_score: bool,
    importance: Option<f64>,
    past: Vec<StepSummary>,
    categories: Vec<(String, u32)>,
    absent: i64,
    doubted: Option<(u32, i64)>,
    types: u8,
}

#[derive(Serialize, Deserialize)]
pub struct StepSummary {
    end: i64,
    statistics: Vec<(String, String, f64)>,
    distribution: Option<Distribution>,
}

#[derive(Serialize, Deserialize)]
pub struct Distribution {
    inferences: u64,
    present: u64,
    numbers: u64,
    points: Vec<f64>,
    range: [f64; 2],
    texts: u64,
    categories: Vec<(String, u64)>,
}

#[derive(Serialize, Deserialize)]
pub struct LabelItem {
    request: u64,
    item: u64,
    time: i64,
    score: f64,
    label: f64,
}

#[derive(Serialize, Deserialize)]
pub struct KeptItems {
    halvings: u32,
    items: Vec<LabelItem>,
}

#[derive(Serialize, Deserialize)]
pub struct StepLabels {
    scored: KeptItems,
    later: KeptItems,
    count: u64,
    observed: Sum,
    expected: Sum,
}

#[derive(Serialize, Deserialize)]
pub struct WaitingLabels(Vec<(i64, KeptItems)>);

#[derive(Serialize, Deserialize)]
pub struct Tally {
    inferences: u64,
    newest: i64,
    features: Vec<NamedTally>,
    score: FeatureTally,
    labels: StepLabels,
    sample: Reservoir,
}

#[derive(Serialize, Deserialize)]
pub struct NamedTally {
    name: String,
    tally: FeatureTally,
    importance: Option<(i64, f64)>,
    seen: u64,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureTally {
    present: u64,
    nondefault: u64,
    types: [u64; 4],
    numbers: Numbers,
    texts: u64,
    categories: BTreeMap<String, u64>,
    is_open_ended: bool,
    norms: Numbers,
    dimensions: Vec<Moments>,
}

#[derive(Serialize, Deserialize)]
pub struct Numbers {
    moments: Moments,
    sketch: Sketch,
}

#[derive(Serialize, Deserialize)]
pub struct Reservoir(Vec<Drawn>);

#[derive(Serialize, Deserialize)]
pub struct Drawn {
    hash: u64,
    request_id: String,
    score: Option<f64>,
    names: ByteBuf,
    #[serde(with = "serde_bytes")]
    values: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub struct Sketch {
    dropped: u32,
    filled: usize,
    counts: BTreeMap<i64, u64>,
    pages: BTreeMap<i64, [u64; 16]>,
}

#[derive(Serialize, Deserialize)]
pub struct Sum(f64, f64, f64);

#[derive(Serialize, Deserialize)]
pub struct Moments {
    count: u64,
    least: f64,
    most: f64,
    sum: Sum,
    squares: Sum,
}
