//! What a report on a model tells besides its anomalies. `schemas/alert-report.avsc` documents each field.

use serde::{Deserialize, Serialize};

/// The model as a whole, and its abnormal features.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelHealth {
    pub traffic: Option<f64>,
    pub score: Option<ScoreMove>,
    pub features: Vec<FeatureChange>,
    #[serde(default)]
    pub cost: Option<String>,
}

/// The mean score in the latest step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ScoreMove {
    pub value: f64,
    pub expected: Option<f64>,
    pub moved: bool,
}

/// A feature before its anomaly, and in it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FeatureChange {
    pub feature: String,
    pub statistics: Vec<Comparison>,
    pub distribution: Vec<Comparison>,
    pub examples: Vec<Example>,
}

/// A statistic, or the share of requests in one bin.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Comparison {
    pub name: String,
    pub before: Option<f64>,
    pub after: Option<f64>,
}

/// An abnormal value, in words.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Example {
    pub value: String,
    pub request_id: Option<String>,
}
