//! Latency, resources and other levels: by what factor is the canary's mean off the baseline's?
//!
//! The logarithms of the two sides are subtracted step by step, which takes out the noise that they share. The mean of
//! that has three errors. Noise averages out, the slower the longer it lasts, and is held to Robbins's normal mixture
//! boundary, which is valid at all times at once. What healthy hosts differ by never averages out. Nor does doubt about
//! the load's part.

use statrs::distribution::{ContinuousCDF, Normal};
use watchfire_detectors_core::fitted::linear::mean;
use watchfire_types::words;

use super::load::{LoadShare, growth};
use super::sides::Sides;
use super::{Comparison, HARMFUL_SHARE, MISS_RATE, Pair, Test, entities};
use crate::frame::Frame;
use crate::{Effect, EffectUnit, Monitor};

pub(super) const TOLERANCE: f64 = 0.15;
/// Healthy hosts are taken to differ by this share, with the weight of so many hosts against those that are seen.
const HOST_SPREAD: (f64, f64) = (0.025, 2.0);
/// Below this share of the baseline's mean, differences count in place of ratios, since a metric can be 0.
const FLOOR: f64 = 0.02;
/// The boundary is tightest at about ten times this many steps.
const MIXED_STEPS: f64 = 3.0;

pub(super) struct Level {
    pairs: Vec<Pair>,
    /// For each pair: the canary's logarithm less the baseline's, and its load over the baseline's.
    differences: Vec<f64>,
    ratios: Vec<f64>,
    /// For each side, host and pair: its logarithm less its side's mean.
    offsets: [Vec<Vec<f64>>; 2],
    share: LoadShare,
    tolerance: f64,
    sign: f64,
}

/// From one value to the next, of values whose mean is 0. It is raised by what few values hide of it.
pub(super) fn autocorrelation(values: &[f64]) -> f64 {
    let seen = values.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>() / values.iter().map(|x| x * x).sum::<f64>();
    let raised = seen + (1.0 + 3.0 * seen) / values.len() as f64;
    if raised > 0.0 { raised.min(0.95) } else { 0.0 }
}

/// Widens a normal quantile for a deviation that is estimated, as Student's is to the first order.
fn widened(quantile: f64, freedom: f64) -> f64 {
    quantile * (1.0 + (quantile * quantile + 1.0) / (4.0 * freedom))
}

impl Level {
    pub(super) fn new(sides: &Sides, monitor: &Monitor, target: &str, load: Option<&str>, sign: f64) -> Self {
        let (after, both) = (sides.grid.change..sides.grid.length, [&sides.canary, &sides.baseline]);
        let size = |side: &[Frame]| mean(side.iter().flat_map(|f| f.columns[target].measured().map(|(_, x)| x.abs())));
        let floor = FLOOR * [size(both[1]), size(both[0])].into_iter().find(|size| *size > 0.0).unwrap_or(1.0);
        let share = load.map_or(LoadShare::NONE, |load| LoadShare::learn([both[0], both[1]], target, load));
        // A host that has no load shows nothing of how it bears one.
        let read = |frame: &Frame, at: usize| {
            let (column, load) = (&frame.columns[target], load.map_or(1.0, |load| frame.columns[load].values[at]));
            (column.is_measured[at] && load > 0.0).then(|| [(column.values[at] / floor).asinh(), load.ln()])
        };
        let tolerance = monitor.tolerance.unwrap_or(TOLERANCE);
        let offsets = both.map(|side| vec![Vec::new(); side.len()]);
        let mut level =
            Self { pairs: Vec::new(), differences: Vec::new(), ratios: Vec::new(), offsets, share, tolerance, sign };
        for at in after {
            let hosts = both.map(|side| Vec::from_iter(side.iter().map(|frame| read(frame, at))));
            let means = hosts.each_ref().map(|side| [0, 1].map(|i| mean(side.iter().flatten().map(|host| host[i]))));
            let [[canary, canary_load], [baseline, baseline_load]] = means;
            if (canary + baseline).is_nan() {
                continue;
            }
            for (side, offsets) in level.offsets.iter_mut().enumerate() {
                for (host, offsets) in hosts[side].iter().zip(offsets) {
                    let [usual, usual_load] = means[side];
                    let offset = |[x, load]: [f64; 2]| x - usual - growth(share.estimate, (load - usual_load).exp());
                    offsets.push(host.map_or(f64::NAN, offset));
                }
            }
            let ratio = (canary_load - baseline_load).exp();
            let expected = floor * baseline.sinh() * growth(share.estimate, ratio).exp();
            let band = [-1.0, 0.0, 1.0].map(|edge| expected + edge * tolerance * expected.abs());
            level.pairs.push(Pair { at, canary: floor * canary.sinh(), band });
            level.differences.push(canary - baseline);
            level.ratios.push(ratio);
        }
        level
    }

    /// The standard error that comes of which hosts there are, and its degrees of freedom.
    fn host_error(&self, first: usize) -> (f64, f64) {
        let (mut squares, mut freedom, mut weight) = (HOST_SPREAD.1 * HOST_SPREAD.0.powi(2), HOST_SPREAD.1, 0.0);
        for side in &self.offsets {
            let (steps, mut hosts) = ((self.pairs.len() - first) as f64, 0.0);
            for offsets in side {
                let present = offsets[first..].iter().filter(|offset| !offset.is_nan()).count() as f64 / steps;
                if present > 0.0 {
                    squares += present * mean(offsets[first..].iter().copied()).powi(2);
                    hosts += present;
                }
            }
            (freedom, weight) = (freedom + hosts - 1.0, weight + 1.0 / hosts);
        }
        ((squares / freedom * weight).sqrt(), freedom)
    }
}

impl Test for Level {
    fn pairs(&self) -> &[Pair] {
        &self.pairs
    }

    fn compare(&self, first: usize, times: f64, false_alarm: f64) -> Comparison {
        let adjusted =
            |share: f64| (first..self.pairs.len()).map(move |at| self.differences[at] - growth(share, self.ratios[at]));
        let (estimate, count) = (mean(adjusted(self.share.estimate)), (self.pairs.len() - first) as f64);
        let noise = Vec::from_iter(adjusted(self.share.estimate).map(|x| x - estimate));
        let lasting = autocorrelation(&noise);
        let variance = noise.iter().map(|x| x * x).sum::<f64>() / (count - 1.0).max(1.0);
        let steps = count * times;
        let noise_error = (variance / (steps * (1.0 - lasting) / (1.0 + lasting)).max(1.0)).sqrt();
        let (host_error, freedom) = self.host_error(first);
        let sign = if self.sign == 0.0 { 1.0_f64.copysign(estimate) } else { self.sign };
        // How far the truth may be from the estimate, the way of `towards`.
        let reach = |risk: f64, towards: f64, share_error: f64| {
            let mixed = 1.0 + steps / MIXED_STEPS;
            let boundary = (2.0 * mixed / (mixed - 1.0) * (mixed.sqrt() / (2.0 * risk)).ln_1p()).sqrt();
            let quantile = Normal::standard().inverse_cdf(1.0 - risk);
            let by_load = [-1.0, 1.0].map(|way| mean(adjusted(self.share.estimate + way * quantile * share_error)));
            let by_load = by_load.into_iter().map(|other| towards * (other - estimate)).fold(0.0, f64::max);
            let by_noise = widened(boundary, (steps - 1.0).max(1.0)) * noise_error;
            by_noise.hypot(widened(quantile, 4.0 * freedom) * host_error).hypot(by_load)
        };
        let least = estimate
            - sign * reach(if self.sign == 0.0 { false_alarm / 2.0 } else { false_alarm }, -sign, self.share.doubt);
        let most = estimate + sign * reach(MISS_RATE, sign, self.share.error);
        let other_way = estimate - sign * reach(MISS_RATE, -sign, self.share.error);
        let harm = |logarithm: f64| sign * logarithm.min(50.0).exp_m1();
        let is_harmless = harm(most) < self.tolerance && (self.sign != 0.0 || -harm(other_way) < self.tolerance);
        let [lower, estimate, upper] = [least.min(most), estimate, least.max(most)].map(|x| sign * harm(x));
        Comparison {
            effect: Effect { estimate, lower, upper, tolerance: self.tolerance, unit: EffectUnit::Share },
            sign,
            is_harmful: !is_harmless && harm(least) > 0.0 && sign * estimate >= HARMFUL_SHARE * self.tolerance,
            is_harmless,
        }
    }

    fn least_steps(&self) -> usize {
        5
    }

    fn model(&self) -> String {
        let [canary, baseline] =
            self.offsets.each_ref().map(|side| side.iter().filter(|host| host.iter().any(|x| !x.is_nan())).count());
        let (ratio, mut text) = (
            mean(self.ratios.iter().copied()),
            format!("The mean of {} against that of {}", entities(canary, "canary"), entities(baseline, "baseline")),
        );
        if (ratio - 1.0).abs() > 0.05 {
            let (ratio, share) = (words::number((100.0 * ratio).round() / 100.0), 100.0 * self.share.estimate);
            text += &format!(
                ". A canary host has {ratio} times the load, and {share:.0}% of the metric goes with the load"
            );
        }
        text
    }
}
