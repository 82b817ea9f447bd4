//! Holds the residuals' means over windows of 1, 2, 4 and more steps to their limits.

use nalgebra::{DMatrix, DVector};
use watchfire_detectors_core::fitted::MAX_SCORE;
use watchfire_detectors_core::fitted::linear::{mean, sorted};

use super::Later;
use super::noise::Noise;
use crate::Monitor;

/// A window's mean may be this many standard deviations off, and more where there are many independent windows.
const Z: f64 = 4.3;
/// How often the tail of the earlier means, extended, may be passed by chance in one period after a change.
const CHANCE: f64 = 0.002;
/// That tail is made of this many of them.
const TAIL: usize = 20;

pub(super) struct Scan<'a> {
    pub(super) monitor: &'a Monitor,
    pub(super) noise: Noise,
    /// What the noise's variances and the weights' covariance count in.
    pub(super) variance: f64,
    pub(super) state_variance: f64,
    pub(super) covariance: DMatrix<f64>,
    /// The residuals before the change.
    pub(super) earlier: &'a [f64],
    pub(super) later: &'a [Later],
}

fn means(values: &[f64], length: usize) -> Vec<f64> {
    values.rchunks_exact(length).map(|window| mean(window.iter().copied())).collect()
}

impl Scan<'_> {
    /// Each later step's score, and its limit for a single step.
    pub(super) fn run(&self) -> (Vec<f64>, Vec<f64>) {
        let (count, decay) = (self.later.len(), self.noise.memory.powi(2));
        let next = |variance: &f64| Some(decay * variance + 1.0);
        let state_variances: Vec<f64> =
            std::iter::successors(Some(self.state_variance), next).skip(1).take(count).collect();

        let mut excess: Vec<f64> =
            self.later.iter().map(|later| later.distance - later.distance.clamp(-later.slack, later.slack)).collect();
        let (mut scores, mut earlier) = (Vec::from_iter(excess.iter().map(|x| 0.0 * x.abs())), self.earlier.to_vec());
        let mut single = vec![0.0; count];
        for length in std::iter::successors(Some(1), |&length| (length < count).then(|| (2 * length).min(count))) {
            let ([by_state, rest], unexplained) = (self.noise.of_mean(length), self.unexplained(&earlier, length));
            let tails = [-1.0, 1.0].map(|side| tail(&earlier, length, count, side));
            let windows = (count as f64 / (length as f64).max(2.0 / (1.0 - self.noise.memory))).max(1.0);
            let z = (self.monitor.z.unwrap_or(Z).powi(2) + 2.0 * windows.ln()).sqrt()
                * (1.0 + 10.0 / self.earlier.len() as f64);
            let mut found = Vec::new();
            for start in (0..count - length).step_by(length.div_ceil(4)).chain([count - length]) {
                let known: Vec<usize> = (start..start + length).filter(|&at| !excess[at].is_nan()).collect();
                if 3 * known.len() < 2 * length {
                    continue;
                }
                let over = |of: &dyn Fn(usize) -> f64| mean(known.iter().map(|&at| of(at)));
                let leverage =
                    DVector::from_fn(self.covariance.nrows(), |column, _| over(&|at| self.later[at].leverage[column]));
                let variance = by_state * state_variances[start] + rest + leverage.dot(&(&self.covariance * &leverage));
                let (moved, by_noise) = (over(&|at| excess[at]), z * (self.variance * variance + unexplained).sqrt());
                let least = over(&|at| self.later[at].least_effect);
                // Slow noise that the history is too short to show gets some room too.
                let limit = by_noise.hypot(least / 2.0).max(tails[usize::from(moved > 0.0)]).max(least);
                if length == 1 {
                    single[start] = limit;
                }
                let score = if self.monitor.heeds(moved) { (moved.abs() / limit).min(MAX_SCORE) } else { 0.0 };
                known.iter().for_each(|&at| scores[at] = scores[at].max(score.min(1.0)));
                if score > 1.0 {
                    found.extend(
                        core(&known, |at| excess[at] * moved.signum() - limit / 2.0).iter().map(|&at| (at, score)),
                    );
                }
            }
            if length == 1 {
                // One step alone is a blip, and no longer window may be flagged for it.
                found.truncate(if found.len() > 1 { count } else { 0 });
                excess.iter_mut().zip(&single).for_each(|(excess, limit)| *excess = excess.clamp(-limit, *limit));
                let limit = mean(single.iter().copied().filter(|&limit| limit > 0.0).take(10)).max(0.0);
                earlier.iter_mut().for_each(|residual| *residual = residual.clamp(-limit, limit));
            }
            // What is flagged does not get its neighbours flagged in longer windows.
            found.into_iter().for_each(|(at, score)| (scores[at], excess[at]) = (scores[at].max(score), 0.0));
        }
        // A step that needs much of a wide slack is no evidence of health.
        for ((score, later), limit) in
            scores.iter_mut().zip(self.later).zip(&single).filter(|((score, _), _)| **score <= 1.0)
        {
            if later.slack.min(2.0 * later.distance.abs()) > limit.max(10.0 * later.least_effect) {
                *score = f64::NAN;
            }
        }
        (scores, single)
    }

    /// The variance at this length and longer ones that the earlier residuals had beyond the noise's model, by Haar
    /// wavelets. The longest that can be measured also stands for those that cannot.
    fn unexplained(&self, earlier: &[f64], length: usize) -> f64 {
        let lengths =
            std::iter::successors(Some(2), |length| Some(2 * length)).take_while(|own| 6 * own <= earlier.len());
        let surplus = |own: usize| {
            let measured = mean(means(earlier, own).windows(2).map(|pair| (pair[1] - pair[0]).powi(2) / 4.0));
            (own, (measured - self.variance * self.noise.of_contrast(own)).max(0.0))
        };
        let all: Vec<(usize, f64)> = lengths.map(surplus).collect();
        all.iter().filter(|one| one.0 >= length).chain(all.last()).map(|one| one.1).sum()
    }
}

/// How far one of the later windows' means may go on that side, by an exponential tail on the earlier ones.
fn tail(earlier: &[f64], length: usize, later: usize, side: f64) -> f64 {
    let means = sorted(means(earlier, length).into_iter().map(|mean| side * mean));
    if means.len() < 5 * TAIL {
        return 0.0;
    }
    // The two highest count as the third, so that one incident does not set the limit.
    let (base, cap) = (means[means.len() - 1 - TAIL], means[means.len() - 3]);
    let excess = mean(means[means.len() - TAIL..].iter().map(|value| value.min(cap) - base));
    base + excess * (TAIL as f64 * later as f64 / earlier.len() as f64 / CHANCE).max(1.0).ln()
}

/// The part of a window with the largest sum of gains.
fn core(steps: &[usize], gain: impl Fn(usize) -> f64) -> &[usize] {
    let (mut best, mut most, mut start, mut sum) = (steps, 0.0, 0, 0.0);
    for (end, &step) in steps.iter().enumerate() {
        (start, sum) = if sum > 0.0 { (start, sum + gain(step)) } else { (end, gain(step)) };
        if sum > most {
            (best, most) = (&steps[start..=end], sum);
        }
    }
    best
}
