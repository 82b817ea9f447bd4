//! What every detector takes and gives.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_networks_core::alertiger::Network;
use watchfire_state::{Persist, StateError, v2};

/// A detector's judgement of one value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Verdict)]
#[non_exhaustive]
pub struct Verdict {
    /// The value that the detector expected.
    pub expected: f64,
    /// The lowest normal value.
    pub lower: f64,
    /// The highest normal value.
    pub upper: f64,
    /// Finite, at least 0, and 1 at the alarm threshold. That need not be the edge of the band.
    pub score: f64,
    /// What speaks for an anomaly, if it is one.
    pub evidence: Evidence,
    /// Whether the series is still at a level to which it shifted, even if that is no longer flagged.
    pub is_displaced: bool,
}

/// A series' course on earlier days, whatever it has done of late.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Usual {
    /// That of most days, or of this day last week if that is nearer the latest value.
    pub level: f64,
    /// Whether earlier days forecast the series better than its long-run level does.
    pub is_seasonal: bool,
}

/// The kind of evidence that raised a flag.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Persist)]
#[persist(v2::VerdictEvidence)]
#[non_exhaustive]
pub enum Evidence {
    /// The value is far from its forecast.
    #[default]
    Outlier,
    /// Several values in a row stand at another level.
    Shift,
    /// The series has crept away from its usual level.
    Drift,
    /// It has left its usual course for this time of day, week or period.
    Shape,
    /// It moves much more from step to step than it used to.
    Variance,
    /// It has all but stopped moving.
    Flatline,
}

impl Verdict {
    /// The highest score. A series that never varied has a band of no width, and needs a finite score when it moves.
    const MAX_SCORE: f64 = 1000.0;

    /// Judges `value` against a band that reaches `below` under `expected` and `above` over it.
    pub(crate) fn new(value: f64, expected: f64, below: f64, above: f64) -> Self {
        let deviation = value - expected;
        // Rounding in a mean or a rate is not a move.
        let floor = (deviation.abs() * (1.0 / Self::MAX_SCORE)).max(expected.abs() * 1e-12);
        let (below, above) = (below.max(floor), above.max(floor));
        let reach = [below, above][usize::from(deviation > 0.0)];
        let score = if reach > 0.0 { deviation.abs() / reach } else { 0.0 };
        let (lower, upper) = (expected - below, expected + above);
        Self { expected, lower, upper, score, evidence: Evidence::Outlier, is_displaced: false }
    }

    pub(crate) fn with_score(self, score: f64) -> Self {
        Self { score: score.min(Self::MAX_SCORE), ..self }
    }

    /// The verdict under limits that are that many times as far out.
    pub(crate) fn scaled(self, factor: f64) -> Self {
        let [lower, upper] = [self.lower, self.upper].map(|edge| self.expected + factor * (edge - self.expected));
        Self { lower, upper, ..self }.with_score(self.score / factor)
    }

    pub(crate) fn on(self, evidence: Evidence) -> Self {
        Self { evidence, ..self }
    }

    /// The verdict with no flag for a value that is under the expected one, and a band that reaches down to it.
    #[must_use]
    pub fn sparing_a_fall(self, value: f64) -> Self {
        if value < self.expected { Self { lower: self.lower.min(value), score: 0.0, ..self } } else { self }
    }

    /// Whether the value is flagged.
    pub fn is_anomaly(&self) -> bool {
        self.score > 1.0
    }
}

/// Is asked when a fitted model is due, and given a way to see whether that is there. With `true` the model is waited
/// for, and with `false` it is due again in the next step.
pub(crate) type Gate<'a> = &'a dyn Fn(&dyn Fn() -> bool) -> bool;

/// A detector for one series, or for several that a model takes together.
pub trait Detector: Send {
    /// Judges a value and then learns from it. Gives `None` while warming up.
    ///
    /// `local_step` counts steps on the local wall clock, so that seasons follow daylight saving. It
    /// skips where data is missing and goes back when the clocks do. `value` is finite and under 1e100 in size.
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict>;

    /// The same on a holiday, when a low value is no anomaly. A detector that can keeps from learning it.
    fn observe_holiday(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        self.observe(local_step, value).map(|verdict| verdict.sparing_a_fall(value))
    }

    /// The same for a step of several metrics, with NaN for those that are missing. Gives a verdict for each target.
    /// A detector of one series has one target, and no use for context.
    fn observe_row(&mut self, local_step: i64, targets: Vec<f64>, _context: Vec<f64>) -> Option<Vec<Verdict>> {
        let value = targets.first().filter(|value| !value.is_nan())?;
        Some(vec![self.observe(local_step, *value)?])
    }

    /// The same for a caller that may not want to wait for a model that is being fitted.
    fn observe_gated(
        &mut self,
        local_step: i64,
        targets: Vec<f64>,
        context: Vec<f64>,
        _gate: Gate<'_>,
    ) -> Option<Vec<Verdict>> {
        self.observe_row(local_step, targets, context)
    }

    /// What earlier days held at the time of the latest step, if it knows.
    fn usual(&self, _value: f64) -> Option<Usual> {
        None
    }

    /// Offers a new detector of one series the values before the step `next`, so that a first fit need not wait.
    fn recall(&mut self, _values: &[f64], _next: i64) {}

    /// Takes trained weights in place of the shipped ones, if it has a use for them. They are not part of its state.
    fn use_network(&mut self, _network: Option<&Arc<Network>>) {}

    /// Says that the series is not one to have a weekly pattern. It is not saved, and so is told again after a restore.
    fn expect_even_weeks(&mut self) {}

    /// The state, for [`DetectorKind::load`](crate::DetectorKind::load).
    fn save(&self) -> Result<Vec<u8>, StateError>;
}
