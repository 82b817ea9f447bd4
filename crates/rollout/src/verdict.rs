//! The answer, with its evidence. `schemas/rollout-verdict.avsc` documents each field.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};
use watchfire_types::{Chart, Time, words};

/// In order of weight: of several findings, the last in this order decides.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Persist)]
#[persist(v2::Health)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Healthy,
    #[default]
    Inconclusive,
    Unhealthy,
}

impl Health {
    /// The name in events.
    pub fn name(self) -> &'static str {
        ["healthy", "inconclusive", "unhealthy"][self as usize]
    }
}

/// What is known of a rollout up to `end`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename = "RolloutVerdict")]
#[non_exhaustive]
pub struct Verdict {
    pub id: String,
    pub service: String,
    pub host: String,
    pub verdict: Health,
    pub summary: String,
    pub change_at: Time,
    pub end: Time,
    pub retired: bool,
    pub missing: Vec<String>,
    pub findings: Vec<Finding>,
}

/// What one monitor makes of one target, or of several together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    pub monitor: String,
    pub targets: Vec<String>,
    pub context: Vec<String>,
    pub verdict: Health,
    pub summary: String,
    pub model: String,
    pub steps_before: i32,
    pub steps_after: i32,
    pub p_value: Option<f64>,
    pub stretches: Vec<Stretch>,
    #[serde(default)]
    pub effect: Option<Effect>,
}

impl Finding {
    /// The `monitor` of one that compares a canary with its baseline.
    pub const CANARY: &str = "canary";
}

/// By how much a canary differs from its baseline.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Effect {
    pub estimate: f64,
    pub lower: f64,
    pub upper: f64,
    pub tolerance: f64,
    pub unit: EffectUnit,
}

/// What an effect is measured in.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EffectUnit {
    /// Of the baseline's level.
    Share,
    /// Errors.
    PerRequest,
    /// Errors of one host.
    PerStep,
}

impl EffectUnit {
    /// The size of an effect as people read it, with no sign.
    pub(crate) fn amount(self, effect: f64) -> String {
        let rounded = |x: f64| words::number(if x < 10.0 { (100.0 * x).round() / 100.0 } else { x.round() });
        match self {
            Self::Share => format!("{:.0}%", 100.0 * effect.abs()),
            Self::PerRequest => rounded(1000.0 * effect.abs()),
            Self::PerStep => rounded(effect.abs()),
        }
    }

    /// What follows an amount of errors.
    pub(crate) fn per(self) -> &'static str {
        ["", " in 1,000 requests", " a step"][self as usize]
    }
}

/// Anomalous steps after the change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stretch {
    pub metrics: Vec<String>,
    pub start: Time,
    pub end: Time,
    pub steps: i32,
    pub score: f64,
    pub value: f64,
    pub expected: f64,
    pub lower: f64,
    pub upper: f64,
}

impl Stretch {
    /// Its value and what was expected, with enough digits to tell them apart.
    pub fn spelled(&self) -> [String; 2] {
        [self.value, self.expected].map(|x| words::number_beside(x, self.value - self.expected))
    }
}

/// One metric of a finding over both periods, to plot.
#[derive(Default)]
#[non_exhaustive]
pub struct Curve {
    /// The finding's index; `None` for a metric that is only context.
    pub finding: Option<usize>,
    pub chart: Chart,
    /// One for each point: 1 at the threshold, and NaN before the change.
    pub scores: Vec<f64>,
}

impl Verdict {
    /// For a rollout whose metrics could not be had.
    pub fn unknown(rollout: &crate::Rollout, end: Time, cause: String) -> Self {
        Self {
            id: rollout.id.clone(),
            service: rollout.service.clone(),
            host: rollout.subject(),
            verdict: Health::Inconclusive,
            summary: cause.clone(),
            change_at: rollout.change_at.unwrap_or(end),
            end,
            retired: false,
            missing: vec![cause],
            findings: Vec::new(),
        }
    }
}
