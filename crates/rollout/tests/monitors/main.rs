//! The monitors, through `judge`.

#![allow(clippy::unwrap_used)]

mod canary;
mod default;
mod every;
mod peers;

use serde_json::{Value, json};
use watchfire_rollout_core::{Curve, Fits, Rollout, Verdict, judge};
use watchfire_types::Time;

/// Values at steps of 20 minutes from 1970 on, with the change at the step `change`.
fn judged(monitor: Value, change: usize, metrics: &[(&str, &[f64])]) -> (Verdict, Vec<Curve>) {
    const STEP: i64 = 1_200_000;
    let rollout = json!({"change_at": Time(change as i64 * STEP), "monitors": [monitor]});
    let samples = metrics
        .iter()
        .map(|(name, values)| ((*name).into(), (0..).map(|at| at * STEP).zip(values.iter().copied()).collect()));
    let end = Time(metrics.iter().map(|metric| metric.1.len()).max().unwrap() as i64 * STEP);
    judge(&Rollout::from_json(rollout.to_string().as_bytes()).unwrap(), samples.collect(), end, &Fits::default())
        .unwrap()
}

/// With a standard deviation of 1, of which `memory` is left a step later.
fn noise(seed: u64, count: usize, memory: f64) -> Vec<f64> {
    let (mut random, mut last) = (fastrand::Rng::with_seed(seed), 0.0);
    let next = |_| {
        last = memory * last + (1.0 - memory * memory).sqrt() * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0);
        last
    };
    (0..count).map(next).collect()
}

/// A daily wave from about 20 to 100.
fn traffic(seed: u64, count: usize) -> Vec<f64> {
    let wave = |at: usize| 60.0 + 38.0 * (at as f64 * std::f64::consts::TAU / 72.0).sin();
    noise(seed + 1000, count, 0.5).iter().enumerate().map(|(at, noise)| wave(at) * (1.0 + 0.05 * noise)).collect()
}

fn poisson(random: &mut fastrand::Rng, mean: f64) -> f64 {
    let waits = std::iter::repeat_with(|| -(1.0 - random.f64()).ln());
    waits
        .scan(0.0, |time, wait| Some(std::mem::replace(time, *time + wait) + wait))
        .take_while(|time| *time < mean)
        .count() as f64
}
