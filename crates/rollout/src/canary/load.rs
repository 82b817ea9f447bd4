//! How much of a metric goes with the load, so that hosts with unequal traffic can be compared.

use watchfire_detectors_core::fitted::linear::mean;
use watchfire_detectors_core::role::{Convention, Resource, Role};

use super::level::autocorrelation;
use crate::frame::Frame;

/// A metric may drift by this share for other reasons while the load moves, and no history would tell.
const DRIFT: f64 = 0.01;

/// The share of the metric that is in proportion to the load, at the baseline's load.
#[derive(Clone, Copy)]
pub(super) struct LoadShare {
    pub(super) estimate: f64,
    /// Its standard error, and the same with room for drift.
    pub(super) error: f64,
    pub(super) doubt: f64,
}

impl LoadShare {
    pub(super) const NONE: Self = Self { estimate: 0.0, error: 0.0, doubt: 0.0 };

    /// From a line through the baseline's steps, weighed against what the metric's role leads one to expect.
    pub(super) fn learn([canary, baseline]: [&[Frame]; 2], target: &str, load: &str) -> Self {
        let Convention { role, resource, .. } = Convention::of(target);
        let usual = |side: &[Frame]| mean(side.iter().flat_map(|it| &it.columns[load].values[it.change..]).copied());
        // Latency as often goes with the whole service's load, by way of a database, and then less load is no relief.
        if matches!(role, Role::Latency | Role::Availability) && usual(canary) < usual(baseline) {
            return Self::NONE;
        }
        let (expected, spread): (f64, f64) = match (role, resource) {
            (Role::Traffic, _) => (1.0, 0.02),
            (Role::Latency | Role::Availability, _) | (_, Resource::Memory | Resource::Disk) => (0.0, 0.05),
            _ => (0.5, 0.5),
        };
        let step = |at: usize| {
            let pairs = baseline.iter().map(|frame| [load, target].map(|name| frame.columns[name].values[at]));
            [0, 1].map(|index| mean(pairs.clone().filter(|[x, y]| (x + y).is_finite()).map(|pair| pair[index])))
        };
        let Some(&Frame { change, length, .. }) = baseline.first() else { return Self::NONE };
        let steps = Vec::from_iter((0..length).map(|at| (at, step(at))).filter(|(_, [x, _])| x.is_finite()));
        let average = |from: usize| [0, 1].map(|i| mean(steps.iter().filter(|s| s.0 >= from).map(|s| s.1[i])));
        let ([x_mean, y_mean], [load_now, value_now]) = (average(0), average(change));
        let centred =
            Vec::from_iter(steps.iter().map(|(_, [x, y])| [(x - x_mean) / load_now, (y - y_mean) / value_now]));
        let variance = mean(centred.iter().map(|[x, _]| x * x));
        let slope = mean(centred.iter().map(|[x, y]| x * y)) / variance;
        let residuals = Vec::from_iter(centred.iter().map(|[x, y]| y - slope * x));
        // Noise that lasts misleads only as far as the load lasts too.
        let lasting = autocorrelation(&residuals) * autocorrelation(&Vec::from_iter(centred.iter().map(|[x, _]| *x)));
        let independent = (steps.len() as f64 - 2.0) * (1.0 - lasting) / (1.0 + lasting);
        let squared_error = mean(residuals.iter().map(|r| r * r)) / variance / independent + 1e-4;
        if steps.len() < 5 || !(slope + squared_error).is_finite() {
            return Self { estimate: expected, error: spread, doubt: spread };
        }
        let combined = |squared: f64| (1.0 / squared + spread.powi(-2)).recip();
        let estimate = combined(squared_error) * (slope / squared_error + expected / spread.powi(2));
        let [error, doubt] = [0.0, DRIFT.powi(2) / variance].map(|more| combined(squared_error + more).sqrt());
        Self { estimate: estimate.clamp(0.0, 1.0), error, doubt }
    }
}

/// The logarithm of how much more a metric with that share is at `ratio` times the load.
pub(super) fn growth(share: f64, ratio: f64) -> f64 {
    (share.clamp(0.0, 1.0) * (ratio - 1.0)).ln_1p()
}
