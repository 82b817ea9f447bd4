//! The period of a series by ESPRIT (Roy and Kailath, 1989).
//!
//! ESPRIT gives frequencies, and the eBay paper does not say how one becomes the period. Each is rounded to
//! whole steps, and the one at which the series best repeats itself wins.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use ndarray::{Array1, Array2, s};

use crate::order::median;

/// Longer series are averaged in blocks down to this length.
const MAX_POINTS: usize = 512;
/// The length of the lagged vectors, at most.
const MAX_LAGS: usize = 40;
/// The size of the signal subspace: room for three sinusoids.
const ORDER: usize = 6;
/// A period is accepted if the series correlates with itself this well at that lag.
const MIN_CORRELATION: f64 = 0.3;
/// The fewest cycles from which a median can outvote one bad cycle.
const MIN_CYCLES: usize = 3;

/// The number of steps in a cycle of `x`, or `None` if it has no season. NaN is a missing value.
///
/// An estimate within a tenth of one of `calendar` (the steps in a day, say) is taken to be that period.
pub fn find_period(x: &[f64], calendar: &[usize]) -> Option<usize> {
    let x = standardise(x)?;
    let block = x.len().div_ceil(MAX_POINTS);
    let coarse: Array1<f64> = x.exact_chunks(block).into_iter().map(|chunk| chunk.sum() / block as f64).collect();
    let mut periods: Vec<usize> = frequencies(&coarse)?
        .into_iter()
        .map(|frequency| TAU / frequency * block as f64)
        .map(|steps| {
            let near = calendar.iter().find(|&&known| (steps / known as f64 - 1.0).abs() < 0.1);
            near.copied().unwrap_or(steps.round() as usize)
        })
        .filter(|period| (2..=x.len() / MIN_CYCLES).contains(period))
        .collect();
    periods.sort_unstable();
    let repetitions: Vec<f64> = periods.iter().map(|&period| repetition(&x, period)).collect();
    // A series repeats at every multiple of its period too, so the shortest that does about as well is taken.
    // Noise alone correlates by about 1 / sqrt(n).
    let best = repetitions.iter().copied().fold(0.0, f64::max);
    let least = (0.85 * best).max(MIN_CORRELATION).max(3.0 / (x.len() as f64).sqrt());
    periods.into_iter().zip(repetitions).find(|&(_, repetition)| repetition >= least).map(|(period, _)| period)
}

/// Removes a straight line, clips outliers, scales to unit size and puts 0 in gaps. `None` if nothing else varies.
fn standardise(x: &[f64]) -> Option<Array1<f64>> {
    // Outliers would tilt the line, and a steep line would hide outliers, so it takes two passes.
    let (first, _) = clip(x.to_vec()).filter(|&(_, unit)| unit > 0.0)?;
    let (second, rest) = clip(detrend(first))?;
    (rest > 1e-9).then(|| detrend(second).into_iter().map(|y| if y.is_nan() { 0.0 } else { y }).collect())
}

/// Maps the bulk of the values into -1 to 1 and clips the others. Also gives the size of that unit.
fn clip(mut x: Vec<f64>) -> Option<(Vec<f64>, f64)> {
    let centre = median(x.iter().copied(), &mut Vec::new());
    let mut sizes: Vec<f64> = x.iter().map(|value| (value - centre).abs()).filter(|size| !size.is_nan()).collect();
    if sizes.len() < 4 * ORDER {
        return None;
    }
    let rank = sizes.len() * 9 / 10;
    let unit = 1.5 * *sizes.select_nth_unstable_by(rank, f64::total_cmp).1;
    x.iter_mut().for_each(|value| *value = ((*value - centre) / unit).clamp(-1.0, 1.0));
    Some((x, unit))
}

fn detrend(x: Vec<f64>) -> Vec<f64> {
    let present = || (0..).map(f64::from).zip(&x).filter(|(_, y)| !y.is_nan());
    let count = present().count() as f64;
    let (mean_t, mean_y) = present().fold((0.0, 0.0), |sum, (t, y)| (sum.0 + t / count, sum.1 + y / count));
    let slope = present().map(|(t, y)| (t - mean_t) * y).sum::<f64>()
        / present().map(|(t, _)| (t - mean_t).powi(2)).sum::<f64>();
    (0..).map(f64::from).zip(&x).map(|(t, y)| y - mean_y - slope * (t - mean_t)).collect()
}

/// Least-squares ESPRIT: the angular frequencies of the strongest sinusoids.
fn frequencies(x: &Array1<f64>) -> Option<Vec<f64>> {
    let lags = (x.len() / 3).min(MAX_LAGS);
    let hankel = Array2::from_shape_fn((lags, x.len() - lags + 1), |(row, column)| x[row + column]);
    let covariance = hankel.dot(&hankel.t());
    let eigen =
        DMatrix::from_fn(lags, lags, |row, column| covariance[[row, column]]).try_symmetric_eigen(1e-12, 2000)?;
    let mut strongest: Vec<usize> = (0..lags).collect();
    strongest.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let signal = eigen.eigenvectors.select_columns(&strongest[..ORDER]);
    // Shifting the subspace by one step rotates it; the rotation's eigenvalues are e^(iω).
    let (earlier, later) = (signal.rows(0, lags - 1), signal.rows(1, lags - 1));
    let rotation = earlier.tr_mul(&earlier).lu().solve(&earlier.tr_mul(&later))?;
    let roots = rotation.try_schur(1e-12, 2000)?.complex_eigenvalues();
    Some(roots.iter().map(|root| root.im.atan2(root.re)).filter(|&angle| angle > 0.0).collect())
}

/// The autocorrelation at `period`, less the mean over the lags inside it, which a slow drift also has.
fn repetition(x: &Array1<f64>, period: usize) -> f64 {
    let variance = x.dot(x) / x.len() as f64;
    let at = |lag: usize| x.slice(s![lag..]).dot(&x.slice(s![..x.len() - lag])) / (x.len() - lag) as f64 / variance;
    let inside = (1..8).map(|eighth| at((period * eighth / 8).max(1))).sum::<f64>() / 7.0;
    if variance > 1e-18 { at(period) - inside.max(0.0) } else { 0.0 }
}
