//! How good a model's scores are: the statistics of a step's [`outcomes`].

mod curve;
mod outcomes;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};

pub(crate) use self::curve::{Curve, auc, auc_error};
pub(crate) use self::outcomes::Outcomes;

/// A score over this says yes, unless a rule sets another.
pub(crate) const THRESHOLD: f64 = 0.5;

/// What a model's score is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::ModelTask)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Task {
    Binary,
    Regression,
    #[serde(alias = "multi-class")]
    Multiclass,
}

impl Task {
    /// From [`Outcomes::signs`]. It goes by shares, so that one stray label changes nothing.
    pub(crate) fn infer([all, named, binary, codes]: [f64; 4]) -> Self {
        match () {
            () if named > all / 2.0 => Self::Multiclass,
            () if binary >= 0.99 * all => Self::Binary,
            () if codes >= 0.99 * all => Self::Multiclass,
            () => Self::Regression,
        }
    }
}

/// A statistic of performance.
#[non_exhaustive]
pub struct Metric {
    pub name: &'static str,
    /// For a person.
    pub title: &'static str,
    /// The sign of a change for the worse; 0 if that is away from zero.
    pub worse: f64,
    /// A smaller change is not worth a report: as it is, and as a share of the usual value.
    pub(crate) least: [f64; 2],
}

impl Metric {
    const fn new(name: &'static str, title: &'static str, worse: f64, least: [f64; 2]) -> Self {
        Self { name, title, worse, least }
    }

    /// The most telling first.
    pub const ALL: &'static [Self] = &[
        Self::new("auc", "AUC", -1.0, [0.02, 0.0]),
        Self::new("mae", "MAE", 1.0, [0.0, 0.1]),
        Self::new("accuracy", "accuracy", -1.0, [0.02, 0.0]),
        Self::new("log_loss", "log loss", 1.0, [0.0, 0.1]),
        Self::new("rmse", "RMSE", 1.0, [0.0, 0.15]),
        Self::new("bias", "bias", 0.0, [0.0, 0.0]),
        Self::new("brier", "Brier score", 1.0, [0.0, 0.1]),
        Self::new("calibration", "calibration error", 1.0, [0.03, 0.0]),
        Self::new("f1", "F1", -1.0, [0.05, 0.0]),
        Self::new("precision", "precision", -1.0, [0.05, 0.0]),
        Self::new("recall", "recall", -1.0, [0.05, 0.0]),
        Self::new("auc_estimate", "estimated AUC", -1.0, [0.03, 0.0]),
        Self::new("accuracy_estimate", "estimated accuracy", -1.0, [0.03, 0.0]),
    ];

    pub fn named(name: &str) -> Option<&'static Self> {
        Self::ALL.iter().find(|metric| metric.name == name)
    }
}

/// A statistic's value and its standard error, from that many labels or inferences.
#[derive(Clone, Copy, Debug, PartialEq, Persist)]
#[persist(v2::Figure)]
pub(crate) struct Figure {
    pub(crate) value: f64,
    pub(crate) error: f64,
    pub(crate) count: f64,
}

impl Figure {
    pub(crate) fn new([value, error]: [f64; 2], count: f64) -> Self {
        Self { value, error: if error.is_finite() { error } else { 0.0 }, count }
    }

    /// Of both steps together.
    pub(crate) fn pooled(self, other: Self) -> Self {
        let count = self.count + other.count;
        let value = (self.value * self.count + other.value * other.count) / count;
        Self { value, error: (self.error * self.count).hypot(other.error * other.count) / count, count }
    }
}

/// Of the inferences of one step.
#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::Performance)]
pub struct Performance {
    /// The time of the first inference, and that of the step's newest event.
    pub(crate) times: [i64; 2],
    pub(crate) figures: BTreeMap<String, Figure>,
    /// It tells models with different targets apart.
    pub(crate) mean_label: Option<f64>,
}

impl Performance {
    pub(crate) fn measure(outcomes: &Outcomes, task: Task, times: [i64; 2]) -> Self {
        Self {
            times,
            figures: outcomes.figures(task),
            mean_label: Some(outcomes.mean_label()).filter(|it| it.is_finite()),
        }
    }

    /// The time that the step's other statistics have.
    pub fn time(&self) -> i64 {
        self.times[1]
    }

    /// The time of its first inference.
    pub fn start(&self) -> i64 {
        self.times[0]
    }

    pub fn values(&self) -> impl Iterator<Item = (&str, f64)> {
        self.figures.iter().map(|(name, figure)| (&name[..], figure.value))
    }

    /// As they are published: a measured one with its standard error, and an estimate with its interval of 95%.
    pub fn statistics(&self) -> Vec<(String, f64)> {
        let mut all = Vec::new();
        for (name, &Figure { value, error, .. }) in &self.figures {
            all.push((name.clone(), value));
            if name.ends_with("_estimate") {
                let [low, high] = interval(value, error);
                all.extend([(format!("{name}_low"), low), (format!("{name}_high"), high)]);
            } else {
                all.push((format!("{name}_error"), error));
            }
        }
        all
    }
}

/// The interval of 95% of an estimate.
pub(crate) fn interval(value: f64, error: f64) -> [f64; 2] {
    [value - 1.96 * error, value + 1.96 * error].map(|edge| edge.clamp(0.0, 1.0))
}
