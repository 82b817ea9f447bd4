//! The limit for a model's errors (section 4.3.7 of the thesis): a fixed one, or Hundman's dynamic one.

use std::ops::Range;

use super::linear::Scale;
use crate::quality::runs;

/// A series that was constant has errors of 0.
const LEAST_LIMIT: f64 = 1e-6;

pub fn fixed(before: Scale, z: f64) -> f64 {
    before.undo(z).max(LEAST_LIMIT)
}

/// Equation 4.1, for z from 3 to 10. The candidates go by the `usual` errors. By default those are from before the
/// change, so that a window which is wrong throughout does not set its own standard.
pub fn dynamic(errors: &[f64], usual: Scale) -> f64 {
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

#[cfg(test)]
mod tests {
    use super::*;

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
