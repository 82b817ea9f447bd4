//! What is kept of a model's inferences and features.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Ledger, Outcomes, Statistic};

#[derive(Serialize, Deserialize)]
pub struct Model {
    pub open: Vec<OpenStep>,
    pub histories: BTreeMap<String, FeatureHistory>,
    pub waiting: WaitingLabels,
    pub ledger: Option<Ledger>,
}

#[derive(Serialize, Deserialize)]
pub struct OpenStep {
    pub times: Range<i64>,
    pub tally: Option<Tally>,
    pub given: BTreeMap<String, (i64, f64, Statistic)>,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureHistory {
    pub is_score: bool,
    pub importance: Option<f64>,
    pub past: Vec<StepSummary>,
    pub categories: Vec<(String, u32)>,
    pub absent: i64,
    pub doubted: Option<(u32, i64)>,
    pub types: u8,
}

#[derive(Serialize, Deserialize)]
pub struct StepSummary {
    pub end: i64,
    pub statistics: Vec<(String, String, f64)>,
    pub distribution: Option<Distribution>,
}

#[derive(Serialize, Deserialize)]
pub struct Distribution {
    pub inferences: u64,
    pub present: u64,
    pub numbers: u64,
    pub points: Vec<f64>,
    pub range: [f64; 2],
    pub texts: u64,
    pub categories: Vec<(String, u64)>,
}

#[derive(Serialize, Deserialize)]
pub struct LabelItem {
    pub request: u64,
    pub item: u64,
    pub time: i64,
    pub score: f64,
    pub label: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub chances: Option<Vec<[f64; 2]>>,
}

#[derive(Serialize, Deserialize)]
pub struct KeptItems {
    pub halvings: u32,
    pub items: Vec<LabelItem>,
}

#[derive(Serialize, Deserialize)]
pub struct StepLabels {
    pub scored: KeptItems,
    pub later: KeptItems,
    pub count: u64,
    pub observed: Sum,
    pub expected: Sum,
    pub outcomes: Option<Outcomes>,
}

#[derive(Serialize, Deserialize)]
pub struct WaitingLabels(pub Vec<(i64, KeptItems)>);

#[derive(Serialize, Deserialize)]
pub struct Tally {
    pub inferences: u64,
    pub newest: i64,
    pub features: Vec<NamedTally>,
    pub score: FeatureTally,
    pub labels: StepLabels,
    pub sample: Reservoir,
    pub oldest: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct NamedTally {
    pub name: String,
    pub tally: FeatureTally,
    pub importance: Option<(i64, f64)>,
    pub seen: u64,
}

#[derive(Serialize, Deserialize)]
pub struct FeatureTally {
    pub present: u64,
    pub nondefault: u64,
    pub types: [u64; 4],
    pub numbers: Numbers,
    pub texts: u64,
    pub categories: BTreeMap<String, u64>,
    pub is_open_ended: bool,
    pub norms: Numbers,
    pub dimensions: Vec<Moments>,
}

#[derive(Serialize, Deserialize)]
pub struct Numbers {
    pub moments: Moments,
    pub sketch: Sketch,
}

#[derive(Serialize, Deserialize)]
pub struct Reservoir(pub Vec<Drawn>);

#[derive(Serialize, Deserialize)]
pub struct Drawn {
    pub hash: u64,
    pub request_id: String,
    pub score: Option<f64>,
    pub names: ByteBuf,
    #[serde(with = "serde_bytes")]
    pub values: Vec<u8>,
    pub time: Option<i64>,
    pub miss: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Sketch {
    pub dropped: u32,
    pub filled: usize,
    pub counts: BTreeMap<i64, u64>,
    pub pages: BTreeMap<i64, [u64; 16]>,
}

#[derive(Serialize, Deserialize)]
pub struct Sum(pub f64, pub f64, pub f64);

#[derive(Serialize, Deserialize)]
pub struct Moments {
    pub count: u64,
    pub least: f64,
    pub most: f64,
    pub sum: Sum,
    pub squares: Sum,
}
