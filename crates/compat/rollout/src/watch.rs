//! The fitted detectors.

use serde::{Deserialize, Serialize};
use watchfire_adapt::Convert;
use watchfire_detectors::space::Tuning;
use watchfire_detectors::{Step, Verdict};
use watchfire_detectors_core::Detector;
use watchfire_detectors_core::fitted::{self as living, Family, FittedDetector};

use crate::Kind;

/// A kind that has no model of its own was fitted as a convolutional autoencoder.
fn family(kind: Kind) -> Family {
    kind.family().unwrap_or(Family::ConvAe)
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct Watch(FittedDetector);

impl Watch {
    pub fn new(kind: Kind, step: Step, metrics: [usize; 2]) -> Self {
        Self(FittedDetector::new(family(kind), None, step, metrics))
    }

    pub fn tuned(mut self, tuning: Option<Tuning>) -> Self {
        self.0.tuning = tuning;
        self
    }

    pub fn tuning(&self) -> Option<&Tuning> {
        self.0.tuning.as_ref()
    }

    pub fn recall(&mut self, values: &[f64], next: i64) {
        self.0.recall(values, next);
    }

    pub fn observe(&mut self, local_step: i64, targets: Vec<f64>, context: Vec<f64>) -> Option<Vec<Verdict>> {
        self.0.observe_row(local_step, targets, context).convert()
    }
}

#[derive(Clone)]
pub struct Trained(living::Trained);

impl Trained {
    pub fn new(
        kind: Kind,
        tuning: Option<&Tuning>,
        place: (Step, i64),
        values: &[f64],
        goes_on: &dyn Fn() -> bool,
    ) -> Result<Self, String> {
        living::Trained::new(family(kind), tuning, place, values, goes_on).map(Self)
    }

    pub fn observe(&mut self, value: f64) -> Option<Verdict> {
        self.0.observe(value).convert()
    }
}
