//! A judge with the defaults that Kayenta documents: a Mann-Whitney interval for each metric, and a score.
//!
//! A metric is high if the interval of the Hodges-Lehmann shift lies above a quarter of that shift. With three metrics,
//! one that is high gives a score of 67, which is under the marginal threshold of 75. It is given what a careful user
//! would give it: metrics for each request, only increases as failures, and no data from the warm-up.

use std::collections::BTreeMap;

use watchfire_rollout_core::{Fleet, Samples};

use crate::fleet::{AFTER, BEFORE, MINUTE};

const WARM_UP: usize = 5;
const LEAST_POINTS: usize = 5;

/// For each metric, the canary's and the baseline's value in each minute since the change.
pub(crate) type Sides = [[Vec<f64>; 2]; 3];

pub(crate) fn sides(fleet: &Fleet) -> Sides {
    let total = |side: &BTreeMap<String, Samples>, metric: &str, minute: i64| {
        let points = side.values().flat_map(|samples| &samples[metric]);
        points.filter(|point| point.0 == (BEFORE + minute) * MINUTE).map(|point| point.1).sum::<f64>()
    };
    ["errors", "latency_ms", "cpu_usage"].map(|metric| {
        [&fleet.canary, &fleet.baseline].map(|side| {
            let by = |minute| if metric == "latency_ms" { side.len() as f64 } else { total(side, "requests", minute) };
            (0..AFTER).map(|minute| total(side, metric, minute) / by(minute).max(1.0)).collect()
        })
    })
}

/// `z` is the normal quantile of its confidence.
pub(crate) fn fails(sides: &Sides, minutes: usize, z: f64) -> bool {
    let is_high = |[canary, baseline]: &[Vec<f64>; 2]| {
        let (canary, baseline) = (&canary[WARM_UP..minutes], &baseline[WARM_UP..minutes]);
        let mut shifts = Vec::from_iter(canary.iter().flat_map(|c| baseline.iter().map(move |b| c - b)));
        let (n, middle) = (canary.len() as f64, shifts.len() / 2);
        let rank = n * n / 2.0 - z * (n * n * (2.0 * n + 1.0) / 12.0).sqrt();
        let mut nth = |at: usize| *shifts.select_nth_unstable_by(at, f64::total_cmp).1;
        rank >= 0.0 && nth(rank as usize) > 0.25 * nth(middle).abs()
    };
    minutes >= WARM_UP + LEAST_POINTS && sides.iter().any(is_high)
}
