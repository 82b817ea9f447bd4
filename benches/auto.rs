//! `auto`'s budget: its speed on one core, its memory for each series, and its reports on clean noise.
//!
//! `cargo bench --bench auto`, or with `-- memory`, `-- speed` or `-- noise` for one part.

#![allow(clippy::unwrap_used)]

use std::f64::consts::TAU;
use std::hint::black_box;
use std::time::Instant;

use peak_alloc::PeakAlloc;
use serde_json::json;
use watchfire_detectors_core::DetectorKind;
use watchfire_engine_core::{Pipeline, Settings, Source};
use watchfire_types::{Observation, ReportStatus, Step, Time, build};

#[global_allocator]
static ALLOCATOR: PeakAlloc = PeakAlloc;

const DAY: i64 = 1440;
/// A Monday.
const START_MINUTE: i64 = 20_458 * DAY;

fn gaussian(random: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos()
}

fn student(random: &mut fastrand::Rng, freedom: u8) -> f64 {
    gaussian(random) / ((0..freedom).map(|_| gaussian(random).powi(2)).sum::<f64>() / f64::from(freedom)).sqrt()
}

fn daily(minute: i64) -> f64 {
    1.0 - (TAU * minute as f64 / DAY as f64).cos()
}

fn weekly(minute: i64) -> f64 {
    daily(minute) * if minute / DAY % 7 < 5 { 15.0 } else { 8.0 }
}

fn main() {
    let named: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    for (name, part) in [("memory", memory as fn()), ("speed", speed), ("noise", noise)] {
        if named.is_empty() || named.iter().any(|wanted| wanted == name) {
            part();
        }
    }
}

/// A rolling z-score over an hour, as a yardstick for this machine.
struct ZScore {
    window: [f64; 60],
    sums: [f64; 2],
}

impl ZScore {
    fn observe(&mut self, step: i64, value: f64) -> f64 {
        let mean = self.sums[0] / 60.0;
        let score = (value - mean).abs() / (self.sums[1] / 60.0 - mean * mean).sqrt();
        let oldest = std::mem::replace(&mut self.window[step as usize % 60], value);
        self.sums = [self.sums[0] + value - oldest, self.sums[1] + value * value - oldest * oldest];
        score
    }
}

fn speed() {
    let mut random = fastrand::Rng::with_seed(1);
    let values: Vec<f64> = (0..28 * DAY).map(|minute| weekly(minute) + gaussian(&mut random)).collect();
    println!("million samples a second on one core, the best of 3 runs");
    // Series that take turns, as in a live stream, do not fit the processor's cache.
    for (count, at_once, steps) in [(100, 28 * DAY, 28 * DAY), (10_000, 1, DAY / 2)] {
        let rate = |observe: &mut dyn FnMut(usize, i64, f64)| {
            let began = Instant::now();
            for (first, series) in (0..steps).step_by(at_once as usize).flat_map(|t| (0..count).map(move |s| (t, s))) {
                (first..first + at_once).for_each(|t| observe(series, t, values[(t as usize + series) % values.len()]));
            }
            (count as i64 * steps) as f64 / began.elapsed().as_secs_f64() / 1e6
        };
        let best = |run: &dyn Fn() -> f64| (0..3).map(|_| run()).fold(0.0, f64::max);
        let auto = best(&|| {
            let mut all: Vec<_> = (0..count).map(|_| DetectorKind::default().build(Step::MINUTE)).collect();
            rate(&mut |series, t, value| _ = black_box(all[series].observe(t, value)))
        });
        let plain = best(&|| {
            let mut all: Vec<_> = (0..count).map(|_| ZScore { window: [0.0; 60], sums: [0.0; 2] }).collect();
            rate(&mut |series, t, value| _ = black_box(all[series].observe(t, value)))
        });
        println!(
            "{count:6} series, {at_once:5} steps at a time: auto {auto:.2}, z-score {plain:.0}, ratio 1:{:.0}",
            plain / auto
        );
    }
}

/// Runs hosts with that many metrics through the whole engine, under its defaults. Shows `each` every report.
fn run(
    hosts: usize,
    metrics: usize,
    minutes: i64,
    mut value: impl FnMut(i64) -> f64,
    mut each: impl FnMut(i64),
) -> Pipeline {
    let sources = vec![build!(Source { name: "metrics".into() })];
    let mut pipeline = Pipeline::new(build!(Settings { sources }));
    let event = |host: usize| {
        let names: serde_json::Map<_, _> = (0..metrics).map(|metric| (format!("metric_{metric}"), json!(0))).collect();
        // A service each, so that no report stands for another.
        let text = json!({"service": format!("service-{host}"), "host": format!("host-{host}"), "timestamp": 0, "metrics": names});
        let mut event = Observation::default();
        watchfire_formats::json::decode(text.to_string().as_bytes(), &mut event).unwrap();
        event
    };
    let mut events: Vec<Observation> = (0..hosts).map(event).collect();
    for minute in 0..minutes {
        for event in &mut events {
            event.time = Time((START_MINUTE + minute) * 60_000);
            event.values.fill_with(|| value(minute));
            pipeline.push(0, event, 0, None).unwrap();
        }
        pipeline.flush().unwrap();
        let reports = std::mem::take(&mut pipeline.output).reports;
        reports.iter().filter(|report| report.status == ReportStatus::Firing).for_each(|_| each(minute));
    }
    pipeline
}

fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    1024.0 * line.trim().trim_end_matches(" kB").parse::<f64>().unwrap()
}

fn heap_bytes() -> f64 {
    ALLOCATOR.current_usage() as f64
}

fn memory() {
    println!("KiB a series in the whole engine, after 8 days at one-minute steps: in use, and resident");
    // This pays for the code and tables that are loaded once.
    drop(run(2, 2, 2 * DAY, |minute| minute as f64, drop));
    // Both stay alive, so that the second cannot use memory that the first has freed.
    let _kept = [(100, 20), (1500, 1)].map(|(hosts, metrics)| {
        let (mut random, before) = (fastrand::Rng::with_seed(2), [heap_bytes(), resident_bytes()]);
        let pipeline = run(hosts, metrics, 8 * DAY, |minute| weekly(minute) + gaussian(&mut random), drop);
        let [heap, resident] =
            [heap_bytes() - before[0], resident_bytes() - before[1]].map(|it| it / 1024.0 / (hosts * metrics) as f64);
        println!("{hosts:6} hosts of {metrics:2} metrics: {heap:.2}  {resident:.2}");
        pipeline
    });
}

fn noise() {
    const SERIES: usize = 50;
    const MINUTES: i64 = 100_000;
    type Noise = fn(&mut fastrand::Rng, i64) -> f64;
    let kinds: [(&str, Noise); 8] = [
        ("Gaussian", |random, _| gaussian(random)),
        ("Student's t, 3 degrees of freedom", |random, _| student(random, 3)),
        ("Student's t, 2 degrees of freedom", |random, _| student(random, 2)),
        ("log-normal", |random, _| gaussian(random).exp()),
        ("daily wave + Gaussian", |random, minute| 20.0 * daily(minute) + gaussian(random)),
        ("daily wave + Student's t, 3", |random, minute| 20.0 * daily(minute) + student(random, 3)),
        ("daily wave with 3% noise", |random, minute| (1.0 + daily(minute)) * (1.0 + 0.03 * gaussian(random))),
        ("weekly wave + Gaussian", |random, minute| weekly(minute) + gaussian(random)),
    ];
    println!(
        "reports for each series in its first {MINUTES} samples, the mean of {SERIES}; and those of its first week"
    );
    for (name, noise) in kinds {
        let (mut random, mut counts) = (fastrand::Rng::with_seed(3), [0; 2]);
        run(
            SERIES,
            1,
            MINUTES,
            |minute| noise(&mut random, minute),
            |minute| counts[usize::from(minute < 7 * DAY)] += 1,
        );
        println!(
            "{name:36} {:.2}  {:.2}",
            f64::from(counts[0] + counts[1]) / SERIES as f64,
            f64::from(counts[1]) / SERIES as f64
        );
    }
}
