//! What every detector takes and gives.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::alertiger::Network;

/// A series' time resolution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Step(i64);

impl Step {
    /// One minute.
    pub const MINUTE: Self = Self(60_000);
    /// One day.
    pub const DAY: Self = Self(86_400_000);

    /// A step of that many milliseconds, from one millisecond to 366 days.
    pub fn from_millis(millis: i64) -> Option<Self> {
        (1..=366 * Self::DAY.0).contains(&millis).then_some(Self(millis))
    }

    /// The length in milliseconds.
    pub fn millis(self) -> i64 {
        self.0
    }

    /// How many whole steps fit in a day.
    pub(crate) fn per_day(self) -> i64 {
        Self::DAY.0 / self.0
    }
}

/// A detector's judgement of one value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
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

/// The kind of evidence that raised a flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Evidence {
    /// The value is far from its forecast.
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

    /// Whether the value is flagged.
    pub fn is_anomaly(&self) -> bool {
        self.score > 1.0
    }
}

/// An online detector for one series.
pub trait Detector: Send {
    /// Judges a value and then learns from it. Gives `None` while warming up.
    ///
    /// `local_step` counts steps on the local wall clock, so that seasons follow daylight saving. It
    /// skips where data is missing and goes back when the clocks do. `value` is finite and under 1e100 in size.
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict>;

    /// Takes trained weights in place of the shipped ones, if it has a use for them. They are not part of its state.
    fn use_network(&mut self, _network: Option<&Arc<Network>>) {}

    /// The state, for [`DetectorKind::load`](crate::DetectorKind::load).
    fn save(&self) -> Result<Vec<u8>, StateError>;
}

/// A detector's state could not be written or read.
#[derive(Debug, thiserror::Error)]
#[error("detector state is damaged: {0}")]
pub struct StateError(#[from] postcard::Error);
