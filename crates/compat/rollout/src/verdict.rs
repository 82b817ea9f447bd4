//! Judges a rollout.

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, mirror};
use watchfire_events::{Chart, Time};
use watchfire_rollout_core as living;

use crate::{Fits, Health, Rollout, Samples};

mirror! {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(rename = "RolloutVerdict")]
    struct Verdict = living::Verdict, [from, default] {
        id: String, service: String, host: String, verdict: Health, summary: String, change_at: Time, end: Time,
        retired: bool, missing: Vec<String>, findings: Vec<Finding> => convert,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Finding = living::Finding, [from, default] {
        monitor: String, targets: Vec<String>, context: Vec<String>, verdict: Health, summary: String, model: String,
        steps_before: i32, steps_after: i32, p_value: Option<f64>, stretches: Vec<Stretch> => convert,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Stretch = living::Stretch, [from, default] {
        metrics: Vec<String>, start: Time, end: Time, steps: i32, score: f64, value: f64, expected: f64, lower: f64,
        upper: f64,
    }

    struct Curve = living::Curve, [from, default] {
        finding: Option<usize>, chart: Chart => convert, scores: Vec<f64>,
    }
}

impl Verdict {
    pub fn unknown(rollout: &Rollout, end: Time, cause: String) -> Self {
        living::Verdict::unknown(rollout, end, cause).convert()
    }
}

pub fn judge(rollout: &Rollout, samples: Samples, end: Time, fits: &Fits) -> Result<(Verdict, Vec<Curve>), String> {
    Ok(living::judge(rollout, samples, end, fits)?.convert())
}
