//! Seeded series, and ways to run a detector over them.

use std::f64::consts::TAU;

use watchfire_detectors::{DetectorKind, Step, Verdict};

/// A day of five-minute steps.
pub(crate) const DAY: usize = 288;

pub(crate) fn kind(name: &str) -> DetectorKind {
    name.parse().unwrap()
}

/// Gaussian, with a standard deviation of 1.
pub(crate) fn noise(seed: u64, count: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos()).collect()
}

/// That noise on top of a shape.
pub(crate) fn noisy(seed: u64, count: usize, shape: impl Fn(usize) -> f64) -> Vec<f64> {
    noise(seed, count).into_iter().enumerate().map(|(t, noise)| shape(t) + noise).collect()
}

pub(crate) fn sine(t: usize, period: f64) -> f64 {
    (TAU * t as f64 / period).sin()
}

pub(crate) fn daily_wave(days: usize) -> Vec<f64> {
    noisy(7, days * DAY, |t| 100.0 + 40.0 * sine(t, DAY as f64))
}

/// NaN is a step without data.
pub(crate) fn judge_at(name: &str, step_seconds: i64, values: &[f64]) -> Vec<Option<Verdict>> {
    let mut detector = kind(name).build(Step::from_millis(1000 * step_seconds).unwrap());
    (0..).zip(values).map(|(t, &value)| if value.is_nan() { None } else { detector.observe(t, value) }).collect()
}

pub(crate) fn judge(name: &str, values: &[f64]) -> Vec<Option<Verdict>> {
    judge_at(name, 300, values)
}

pub(crate) fn flags(verdicts: &[Option<Verdict>], from: usize) -> Vec<usize> {
    (from..verdicts.len()).filter(|&t| verdicts[t].is_some_and(|verdict| verdict.is_anomaly())).collect()
}

pub(crate) fn flagged(name: &str, values: &[f64], from: usize) -> Vec<usize> {
    flags(&judge(name, values), from)
}
