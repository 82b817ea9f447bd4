//! The pods of one rollout: 1 to 3 new ones in the canary, and 2 to 8 in the baseline.
//!
//! A canary pod has from half to one and a half times the load of the others, and starts up to twice as slow. Healthy
//! pods differ by 1 to 3% (one standard deviation). All share slow noise and bursts of errors, and each has its own noise.

use std::io::{BufRead, BufReader};
use std::path::Path;

use fastrand::Rng;
use watchfire_rollout_core::{Fleet, Samples};

pub(crate) const MINUTE: i64 = 60_000;
pub(crate) const BEFORE: i64 = 120;
pub(crate) const AFTER: i64 = 60;
const STEPS: usize = (BEFORE + AFTER) as usize;

#[derive(Clone, Copy)]
pub(crate) struct Scenario {
    /// Both of the whole canary, were it healthy.
    pub(crate) requests: f64,
    pub(crate) errors_a_minute: f64,
    pub(crate) has_equal_load: bool,
    /// Factors.
    pub(crate) more_errors: f64,
    pub(crate) more_latency: f64,
}

pub(crate) enum Noise {
    Simulated,
    /// The logarithms of series at steps of a minute that are always positive.
    Recorded(Vec<Vec<f64>>),
}

fn normal(random: &mut Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}

fn poisson(random: &mut Rng, mean: f64) -> f64 {
    if mean > 100.0 {
        return (mean + mean.sqrt() * normal(random)).round();
    }
    let (mut count, mut time) = (-1.0, 0.0);
    while time <= mean {
        (count, time) = (count + 1.0, time - (1.0 - random.f64()).ln());
    }
    count
}

impl Noise {
    pub(crate) fn read(data: &Path) -> Self {
        let files = ["kpi", "smd"].into_iter().flat_map(|folder| std::fs::read_dir(data.join(folder)).unwrap());
        let mut paths = Vec::from_iter(files.map(|file| file.unwrap().path()));
        paths.retain(|path| path.extension().is_some_and(|ending| ending == "gz"));
        paths.sort();
        let mut all = Vec::new();
        for path in paths {
            let lines = BufReader::new(flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap())).lines();
            let row = |line: String| Vec::from_iter(line.split(',').map(|cell| cell.parse().unwrap_or(0.0)));
            let rows: Vec<Vec<f64>> = lines.skip(1).take(10_000).map(|line| row(line.unwrap())).collect();
            let columns = (1..rows[0].len()).map(|at| Vec::from_iter(rows.iter().map(|row| row[at].ln())));
            let varies = |series: &Vec<f64>| series.windows(2).filter(|pair| pair[0] != pair[1]).count() > 9000;
            let usable = columns.filter(|series| series.iter().all(|x| x.is_finite()) && varies(series));
            all.extend(usable.filter(|_| rows[1][0] - rows[0][0] == 60.0).take(3));
        }
        eprintln!("noise from {} series", all.len());
        Self::Recorded(all)
    }

    /// Factors about 1. A recorded stretch keeps its spikes and its memory, and is scaled to that spread. One that is
    /// `shared` is as it was recorded.
    fn draw(&self, random: &mut Rng, spread: f64, is_shared: bool) -> Vec<f64> {
        let Self::Recorded(all) = self else {
            let (memory, mut last) = (if is_shared { 0.95 } else { 0.8 * random.f64() }, normal(random));
            let next = |_| {
                last = memory * last + (1.0 - memory * memory).sqrt() * normal(random);
                (spread * last).exp()
            };
            return (0..STEPS).map(next).collect();
        };
        let series = &all[random.usize(..all.len())];
        let stretch = &series[random.usize(..series.len() - STEPS)..][..STEPS];
        let mean = stretch.iter().sum::<f64>() / STEPS as f64;
        let deviation = (stretch.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / STEPS as f64).sqrt().max(1e-9);
        stretch.iter().map(|x| ((x - mean) * if is_shared { 1.0 } else { spread / deviation }).exp()).collect()
    }
}

impl Scenario {
    pub(crate) fn fleet(self, noise: &Noise, seed: u64) -> Fleet {
        let random = &mut Rng::with_seed(seed);
        let (canaries, others, skew) = (random.usize(1..=3), random.usize(2..=8), 0.5 + random.f64());
        let skew = if self.has_equal_load { 1.0 } else { skew };
        let [load, slowness, failing] = [0.15, 0.15, 0.4].map(|spread| noise.draw(random, spread, true));
        let (spread, own, idle) = (0.01 + 0.02 * random.f64(), 0.02 + 0.05 * random.f64(), 0.1 + 0.4 * random.f64());
        let (usual, mut fleet) = (self.requests / canaries as f64 / skew, Fleet::default());
        let mean = |factors: &[f64]| factors[BEFORE as usize..].iter().sum::<f64>() / AFTER as f64;
        let (mean_load, mean_failing) = (mean(&load), mean(&failing));
        for pod in 0..canaries + others {
            let (is_canary, mut samples) = (pod < canaries, Samples::new());
            let [weight, slow, hungry, faulty] = [0.05, spread, spread, 0.1].map(|size| (size * normal(random)).exp());
            let ([latency, cpu], cold) = ([(); 2].map(|()| noise.draw(random, own, false)), random.f64());
            for at in if is_canary { BEFORE as usize } else { 0 }..STEPS {
                let of_canary = |factor: f64| if is_canary { factor } else { 1.0 };
                let warming = of_canary(1.0 + cold * (-(at as f64 - BEFORE as f64) / 2.0).exp());
                let requests = poisson(random, usual * weight * of_canary(skew) * load[at] / mean_load);
                let ratio = self.errors_a_minute / self.requests * faulty * failing[at] / mean_failing;
                let values = [
                    ("requests", requests),
                    ("errors", poisson(random, requests * ratio * of_canary(self.more_errors))),
                    ("latency_ms", 80.0 * slow * slowness[at] * latency[at] * warming * of_canary(self.more_latency)),
                    ("cpu_usage", 30.0 * hungry * (idle + (1.0 - idle) * requests / usual) * cpu[at] * warming),
                ];
                for (name, value) in values {
                    samples.entry(name.into()).or_default().push((at as i64 * MINUTE, value));
                }
            }
            (if is_canary { &mut fleet.canary } else { &mut fleet.baseline }).insert(format!("pod-{pod}"), samples);
        }
        fleet
    }
}
