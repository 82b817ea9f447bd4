//! How a model is doing, for a page.

use serde::{Deserialize, Serialize};

use crate::Chart;

/// A model that logs raw inferences.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelView {
    /// Whose baselines it began with: `the reference`, or a sibling's name.
    pub baseline: Option<String>,
    /// What is measured and then what is estimated, the most telling first.
    pub performance: Vec<PerformanceView>,
    /// The most important first.
    pub features: Vec<FeatureView>,
    /// Of its latest step.
    pub segments: Vec<SegmentView>,
    /// What is wrong with it now, each in a line.
    pub findings: Vec<String>,
}

/// One statistic of performance.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PerformanceView {
    pub title: String,
    pub is_estimate: bool,
    /// The standard error of its latest value, and how many labels or inferences that is from.
    pub error: f64,
    pub count: f64,
    pub chart: Chart,
}

/// One feature in the latest step.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FeatureView {
    pub name: String,
    /// The share of the score's variance that it explains.
    pub bearing: Option<f64>,
    /// Its population stability index, and the usual one.
    pub drift: [Option<f64>; 2],
    /// Now, and as usual.
    pub mean: [Option<f64>; 2],
    pub coverage: [Option<f64>; 2],
    pub is_broken: bool,
}

/// The requests in which a feature has one value.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SegmentView {
    pub feature: String,
    pub value: String,
    pub share: f64,
    /// The mean score, and its mean distance from the labels that came with it.
    pub score: Option<f64>,
    pub error: Option<f64>,
}
