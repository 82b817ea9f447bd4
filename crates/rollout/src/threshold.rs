//! From errors to flags (section 4.3.7): a fixed threshold, or Hundman's dynamic one with pruning.

use std::ops::Range;

use watchfire_detectors::quality::runs;

use crate::Monitor;
use crate::linear::{Scale, sorted};

const SMOOTHING: usize = 5;
const WINDOW: usize = 480;
const PRUNING: f64 = 0.05;
const FLOOR: f64 = 1.2;
/// A series that was constant has errors of 0.
const LEAST_LIMIT: f64 = 1e-6;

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

pub(crate) fn fixed(before: Scale, z: f64) -> f64 {
    before.undo(z).max(LEAST_LIMIT)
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

/// Equation 4.1, for z from 3 to 10. The candidates go by the `usual` errors. By default those are from before the
/// change, so that a window which is wrong throughout does not set its own standard.
pub(crate) fn dynamic(errors: &[f64], usual: Scale) -> f64 {
    let all = Scale::standard(errors);
    let merit = |limit: f64| {
        let runs = Vec::from_iter(runs(errors, |&error| error > limit));
        let rest = Scale::standard(&Vec::from_iter(errors.iter().copied().filter(|&error| error <= limit)));
        // With no errors left, or no spread to lose, all of it is gone.
        let gain = |whole: f64, left: f64| 1.0 - (left / whole).max(0.0);
        let cost = runs.iter().map(Range::len).sum::<usize>() + runs.len().pow(2);
        if runs.is_empty() {
            f64::MIN
        } else {
            (gain(all.origin, rest.origin) + gain(all.unit, rest.unit)) / cost as f64
        }
    };
    let candidates = (6..=20).rev().map(|halves| fixed(usual, f64::from(halves) / 2.0));
    candidates.map(|limit| (merit(limit), limit)).max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |best| best.1)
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

    #[test]
    fn the_dynamic_threshold_parts_a_spike_from_mild_errors_and_flags_a_window_that_is_wrong_throughout() {
        let (before, mut errors) = (Scale { origin: 1.0, unit: 1.0 }, [1.0; 100]);
        (errors[10], errors[30], errors[50]) = (4.2, 4.7, 60.0);
        assert_eq!(
            [dynamic(&errors, before), dynamic(&[30.0; 9], before), dynamic(&[1.0; 9], before)],
            [5.0, 4.0, 4.0]
        );
    }
}
