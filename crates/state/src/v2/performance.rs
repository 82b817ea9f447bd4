//! A model's scores against their labels.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Sum;

#[derive(Serialize, Deserialize)]
pub enum ModelTask {
    Binary,
    Regression,
    Multiclass,
}

#[derive(Serialize, Deserialize)]
pub struct Figure {
    pub value: f64,
    pub error: f64,
    pub count: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Performance {
    pub times: [i64; 2],
    pub figures: BTreeMap<String, Figure>,
    pub mean_label: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Curve {
    pub dropped: u32,
    pub bins: BTreeMap<i64, [f64; 2]>,
}

#[derive(Serialize, Deserialize)]
pub struct WeightedMean {
    pub weight: f64,
    pub sum: Sum,
    pub squares: Sum,
}

#[derive(Serialize, Deserialize)]
pub struct Outcomes {
    pub count: f64,
    pub weight: f64,
    pub amounts: [WeightedMean; 4],
    pub curve: Curve,
    pub table: [[f64; 2]; 2],
    pub chances: [WeightedMean; 2],
    pub hits: WeightedMean,
    pub surprise: WeightedMean,
    pub classes: BTreeMap<u64, [f64; 3]>,
    pub named: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Ledger {
    pub accounts: BTreeMap<i64, Account>,
    pub signs: [f64; 4],
    pub calibration: Curve,
    pub calibrated_at: i64,
}

#[derive(Serialize, Deserialize)]
pub struct Account {
    pub times: [i64; 2],
    pub scored: f64,
    pub outcomes: Outcomes,
    pub grown: (i64, f64),
    pub is_judged: bool,
}
