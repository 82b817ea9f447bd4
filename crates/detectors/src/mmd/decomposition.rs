//! The paper's "Time Series Decomposer" and "Determine Normal Range of a Metric", with its symbols.

use ndarray::{Array1, ArrayView1, s};
use serde::{Deserialize, Serialize};

use crate::Verdict;
use crate::order::{SortedWindow, median};

/// `b`, which makes the MAD of Gaussian noise its standard deviation.
const MAD_TO_SIGMA: f64 = 1.4826;
/// `k = 1 / sqrt(p)` for the paper's `p = 0.01`.
const CHEBYSHEV_K: f64 = 10.0;
/// The paper always has a period. A series without one takes its trend over this many steps.
const TREND_STEPS_WITHOUT_SEASON: usize = 14;

/// A series split into trend, season and residual.
pub struct Decomposition {
    /// `T`, for each value.
    pub trend: Array1<f64>,
    pub(super) fit: Fit,
}

/// What a decomposition needs to judge further values.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Fit {
    /// `S` for one period, starting at the first value.
    pub(super) season: Vec<f64>,
    /// The values of `S'` that the newest `T^f` was taken over.
    pub(super) recent: SortedWindow,
    /// `median(S' - T^f)`.
    pub(super) bias: f64,
    pub(super) sigma: f64,
}

impl Fit {
    pub(super) fn season_at(&self, index: usize) -> f64 {
        self.season[index % self.season.len()]
    }

    /// `T^f` looks at `j = 0..=w`, which is one value more than a period.
    pub(super) fn trend_steps(&self) -> usize {
        if self.season.len() > 1 { self.season.len() + 1 } else { TREND_STEPS_WITHOUT_SEASON + 1 }
    }

    /// The normal range `T + S ± kσ`. The paper's `μ` is 0, because the bias term is part of `T`.
    pub(super) fn judge(&self, value: f64, trend: f64, index: usize) -> Verdict {
        let season = self.season_at(index);
        // A noiseless wave has a σ of 0, and rounding errors in proportion to its parts.
        let reach = (CHEBYSHEV_K * self.sigma).max(1e-12 * (trend.abs() + season.abs()));
        Verdict::new(value, trend + season, reach, reach)
    }
}

impl Decomposition {
    /// `S` at that index.
    pub fn season(&self, index: usize) -> f64 {
        self.fit.season_at(index)
    }

    /// Judges the series' value at that index against its normal range.
    pub fn judge(&self, index: usize, value: f64) -> Verdict {
        self.fit.judge(value, self.trend[index], index)
    }
}

/// Decomposes `x`, in which NaN is a missing value. `period` is the paper's `w`; 1 means no season.
pub fn decompose(x: &[f64], period: usize) -> Decomposition {
    let x = ArrayView1::from(x);
    let mut scratch = Vec::with_capacity(x.len());
    let season = if period > 1 && period <= x.len() { season(x, period, &mut scratch) } else { vec![0.0] };
    let mut fit = Fit { season, recent: SortedWindow::default(), bias: 0.0, sigma: 0.0 };

    // S' = X - S
    let adjusted: Array1<f64> = x.iter().zip(fit.season.iter().cycle()).map(|(x, s)| x - s).collect();
    // T^f, the right-aligned rolling median of S'
    let width = fit.trend_steps();
    let mut trend = Array1::from_shape_fn(x.len(), |t| {
        fit.recent.slide(if t >= width { adjusted[t - width] } else { f64::NAN }, adjusted[t]);
        fit.recent.median()
    });
    // T = T^f + median(S' - T^f)
    let lagging = adjusted - &trend;
    fit.bias = median(lagging.iter().copied(), &mut scratch);
    trend += fit.bias;
    // σ = b · median(|R - median(R)|), where R = S' - T has median 0
    fit.sigma = MAD_TO_SIGMA * median(lagging.iter().map(|lag| (lag - fit.bias).abs()), &mut scratch);
    Decomposition { trend, fit }
}

/// `S`: for each phase, the median of `L' = X - L` over all cycles. A phase never seen gets 0.
fn season(x: ArrayView1<'_, f64>, period: usize, scratch: &mut Vec<i64>) -> Vec<f64> {
    let detrended = &x - &centred_average(x, period);
    (0..period)
        .map(|phase| median(detrended.slice(s![phase..;period]).iter().copied(), scratch))
        .map(|value| if value.is_nan() { 0.0 } else { value })
        .collect()
}

/// `L`: the symmetric moving average over one period, missing where the window would leave the series.
/// An even period takes half of each end value, as classical decomposition does.
fn centred_average(x: ArrayView1<'_, f64>, period: usize) -> Array1<f64> {
    let half = period / 2;
    let end_share = if period.is_multiple_of(2) { 0.5 } else { 0.0 };
    // Summing differences from one of the values keeps a large offset from eating the precision.
    let origin = x.iter().copied().find(|value| !value.is_nan()).unwrap_or(0.0);
    let term = |t: usize| if x[t].is_nan() { (0.0, 0.0) } else { (x[t] - origin, 1.0) };
    let mut average = Array1::from_elem(x.len(), f64::NAN);
    let (mut sum, mut count) = (0.0, 0.0);
    for newest in 0..x.len() {
        let entering = term(newest);
        (sum, count) = (sum + entering.0, count + entering.1);
        if newest >= 2 * half {
            let leaving = term(newest - 2 * half);
            let weight = count - end_share * (entering.1 + leaving.1);
            if weight > 0.0 {
                average[newest - half] = origin + (sum - end_share * (entering.0 + leaving.0)) / weight;
            }
            (sum, count) = (sum - leaving.0, count - leaving.1);
        }
    }
    average
}
