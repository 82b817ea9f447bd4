//! From errors to flags (section 4.3.7): a fixed threshold, or Hundman's dynamic one with pruning.

use std::ops::Range;

use watchfire_detectors_core::fitted::linear::{Scale, sorted};
use watchfire_detectors_core::fitted::threshold::{dynamic, fixed};
use watchfire_detectors_core::quality::runs;

use crate::Monitor;

const SMOOTHING: usize = 5;
const WINDOW: usize = 480;
const PRUNING: f64 = 0.05;
const FLOOR: f64 = 1.2;

/// An exponential moving average over about that many steps, which passes over NaN.
pub(crate) fn smooth(errors: &[f64], monitor: &Monitor) -> Vec<f64> {
    let (gain, mut level) = (2.0 / (1 + monitor.smoothing.unwrap_or(SMOOTHING)) as f64, f64::NAN);
    let next = |&error: &f64| {
        if !error.is_nan() {
            level = if level.is_nan() { error } else { level + gain * (error - level) };
        }
        level + 0.0 * error
    };
    errors.iter().map(next).collect()
}

/// The median of that many values up to each one, without NaN; 0 where there are none.
pub(crate) fn trailing_medians(values: &[f64], count: usize) -> Vec<f64> {
    let mut window: Vec<f64> = Vec::new();
    let median = |(at, &value): (usize, &f64)| {
        if let Some(&leaving) = at.checked_sub(count).map(|at| &values[at]).filter(|value| !value.is_nan()) {
            window.remove(window.partition_point(|&other| other < leaving));
        }
        if !value.is_nan() {
            window.insert(window.partition_point(|&other| other < value), value);
        }
        window.get(window.len() / 2).copied().unwrap_or(0.0)
    };
    values.iter().enumerate().map(median).collect()
}

/// The least dynamic limit, from the unsmoothed errors before the change. Without it, some error of a long and healthy
/// period passes three deviations. It goes by the third highest, so that one blip does not set it.
pub(crate) fn floor(before: &[f64], monitor: &Monitor) -> f64 {
    let third = sorted(before.iter().copied()).into_iter().nth_back(2);
    third.filter(|_| monitor.adapt.is_none()).map_or(0.0, |third| FLOOR * third)
}

/// The limit for each error after the change.
pub(crate) fn limits(before: &[f64], after: &[f64], floor: f64, monitor: &Monitor) -> Vec<f64> {
    let before = Scale::standard(before);
    let of_window = |errors: &[f64]| {
        let usual =
            if monitor.adapt.is_some_and(|steps| errors.len() >= steps) { Scale::standard(errors) } else { before };
        let limit = monitor.z.map_or_else(|| dynamic(errors, usual).max(floor), |z| fixed(before, z));
        let pruning = monitor.pruning.unwrap_or(if monitor.z.is_some() { 0.0 } else { PRUNING });
        let mut limits = vec![limit; errors.len()];
        pruned(errors, limit, pruning).into_iter().for_each(|(run, peak)| limits[run].fill(peak));
        limits
    };
    after.chunks(monitor.threshold_window.unwrap_or(WINDOW)).flat_map(of_window).collect()
}

/// The runs that do not stand out from the rest by that share, with their peaks.
fn pruned(errors: &[f64], limit: f64, least_drop: f64) -> Vec<(Range<usize>, f64)> {
    let peak = |run: Range<usize>| (run.clone(), errors[run].iter().copied().fold(0.0, f64::max));
    let mut runs: Vec<_> = runs(errors, |&error| error > limit).map(peak).collect();
    runs.sort_by(|a, b| b.1.total_cmp(&a.1));
    let unflagged = errors.iter().copied().filter(|&error| error <= limit).reduce(f64::max).unwrap_or(limit);
    let peaks: Vec<f64> = runs.iter().map(|run| run.1).chain([unflagged]).collect();
    let kept = peaks.windows(2).rposition(|pair| pair[0] - pair[1] >= least_drop * pair[0]).map_or(0, |at| at + 1);
    runs.split_off(kept)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trailing_median_passes_over_gaps() {
        assert_eq!(trailing_medians(&[f64::NAN, 5.0, 1.0, 9.0, f64::NAN, 2.0], 3), [0.0, 5.0, 5.0, 5.0, 9.0, 9.0]);
    }

    #[test]
    fn pruning_keeps_what_lies_before_the_last_large_drop() {
        let errors = [1.0, 9.0, 1.0, 5.2, 5.1, 4.9, 8.8, 1.0];
        assert_eq!(pruned(&errors, 5.0, 0.1), [(3..5, 5.2)]);
        assert_eq!((pruned(&errors, 5.0, 0.05).len(), pruned(&errors, 5.0, 0.5).len()), (0, 3));
    }
}
