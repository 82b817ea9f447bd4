//! The paper's objective (equations 3 to 7): how near a detector's estimate is to the series, and how normal it is.
//!
//! As the paper has them, NF is some 50 times MSE, so a flat estimate, whose NF is 0, wins. Here MSE counts against
//! that of the better naive forecast, and NF against the series' own. A copy of the series then comes to 1.

use watchfire_detectors_core::tuning::history::{filled, moments};

/// The two terms for an estimate of those values. Both have NaN where they have none. `period` is 1 if there is none.
pub(crate) fn terms(values: &[f64], estimate: &[f64], period: usize) -> [f64; 2] {
    let (low, high) = values.iter().fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
    let scaled = |all: &[f64]| Vec::from_iter(all.iter().map(|x| (x - low) / (high - low).max(1e-300)));
    let (values, estimate) = (scaled(values), filled(&scaled(estimate)));
    // NF compares three periods.
    let (whole, period) = (filled(&values), if values.len() < 3 * period { 1 } else { period });
    let naive = [1, period].map(|lag| mse(values.get(lag..).unwrap_or_default(), &whole));
    let against = |term: f64, usual: f64| (term / usual.max(1e-12)).min(1e6);
    [against(mse(&values, &estimate), naive[0].min(naive[1])), against(nf(&estimate, period), nf(&whole, period))]
}

/// NaN if no value is known.
fn mse(values: &[f64], estimate: &[f64]) -> f64 {
    let squares = Vec::from_iter(values.iter().zip(estimate).map(|(a, b)| (a - b).powi(2)).filter(|x| !x.is_nan()));
    if squares.is_empty() { f64::NAN } else { moments(&squares)[0] }
}

/// The mean period outlier factor. Equation 5 is damaged in print; this is what its authors compute.
fn nf(values: &[f64], period: usize) -> f64 {
    let distance = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
    let factor = |blocks: &[&[f64]]| {
        let [a, b, c] = [(1, 0), (1, 2), (0, 2)].map(|(one, other)| distance(blocks[one], blocks[other]));
        ((a + b) / (a + c + 1.0) + (a + b) / (b + c + 1.0)) / 2.0
    };
    moments(&Vec::from_iter(Vec::from_iter(values.chunks_exact(period)).windows(3).map(factor)))[0]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_outlier_factor_is_as_worked_out_on_paper() {
        // a = 5, b = 3, c = 4.
        assert_eq!(nf(&[0.0, 0.0, 3.0, 4.0, 0.0, 4.0], 2), (8.0 / 10.0 + 8.0 / 8.0) / 2.0);
    }

    #[test]
    fn under_three_periods_a_copy_still_comes_to_1() {
        let values = Vec::from_iter((0..100).map(|at| f64::from(at % 40)));
        assert_eq!(terms(&values, &values, 40), [0.0, 1.0]);
    }

    #[test]
    fn the_true_course_beats_a_copy_and_a_flat_estimate_cannot_win() {
        let mut random = fastrand::Rng::with_seed(1);
        for noise in [0.05, 0.5, 2.0] {
            let validation = Vec::from_iter((0..2400).map(|at| (f64::from(at) * std::f64::consts::TAU / 48.0).sin()));
            let values = Vec::from_iter(validation.iter().map(|x| x + noise * (random.f64() - 0.5)));
            let [truth, copy, flat] = [&validation, &values, &vec![0.0; 2400]]
                .map(|estimate| terms(&values, estimate, 48).iter().sum::<f64>());
            assert!(truth < 0.6 && copy == 1.0 && flat > 1.2, "{truth} {copy} {flat}");
        }
    }
}
