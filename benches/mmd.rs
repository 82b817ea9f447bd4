//! `mmd` beside statsmodels' STL on the eBay paper's workload: 100 daily series of 210 days, on one core.
//!
//! `cargo bench --bench mmd`

#![allow(clippy::unwrap_used)]

use std::f64::consts::TAU;
use std::hint::black_box;
use std::process::Command;
use std::time::Instant;

use watchfire_detectors_core::mmd::{decompose, find_period};

const DAYS: usize = 210;
const PERIOD: usize = 7;

fn main() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut one = |_| {
        let (size, slope) = (5.0 + 20.0 * random.f64(), 0.2 * random.f64());
        let mut value = |t: usize| {
            let outlier = if random.u8(..50) == 0 { 60.0 } else { 0.0 };
            100.0 + slope * t as f64 + size * (TAU * t as f64 / PERIOD as f64).sin() + 6.0 * random.f64() + outlier
        };
        (0..DAYS).map(&mut value).collect::<Vec<f64>>()
    };
    let series: Vec<Vec<f64>> = (0..100).map(&mut one).collect();
    assert!(series.iter().all(|x| find_period(x, &[]) == Some(PERIOD)));

    // The paper finds each period once and times the decomposition. STL is told the period too.
    let ours =
        fastest_millis(|| series.iter().for_each(|x| _ = black_box(decompose(x, PERIOD).judge(DAYS - 1, x[DAYS - 1]))));
    let esprit = fastest_millis(|| series.iter().for_each(|x| _ = black_box(find_period(x, &[]))));

    let file = tempfile::NamedTempFile::new().unwrap();
    serde_json::to_writer(std::io::BufWriter::new(&file), &series).unwrap();
    let mut python = Command::new("scripts/python");
    python.args(["benches/requirements.txt", "benches/stl.py"]).arg(file.path()).stderr(std::process::Stdio::inherit());
    let [plain, robust]: [f64; 2] = serde_json::from_slice(&python.output().unwrap().stdout).unwrap();

    println!("milliseconds for {} series of {DAYS} days, the fastest of 20 runs", series.len());
    println!("mmd: decomposition and range  {ours:8.2}");
    println!("mmd: ESPRIT, once a series    {esprit:8.2}");
    println!("STL, default                  {plain:8.2}  {:.0} times mmd's", plain / ours);
    println!("STL, robust                   {robust:8.2}  {:.0} times mmd's", robust / ours);
}

fn fastest_millis(work: impl Fn()) -> f64 {
    let once = |_| {
        let began = Instant::now();
        work();
        began.elapsed().as_secs_f64() * 1000.0
    };
    (0..20).map(once).fold(f64::INFINITY, f64::min)
}
