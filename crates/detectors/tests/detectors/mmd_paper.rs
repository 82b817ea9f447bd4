//! Holds `mmd` against the NumPy rendering of the paper in `fixtures/mmd.py`.

use serde::Deserialize;
use watchfire_detectors_core::DetectorKind;
use watchfire_detectors_core::mmd::{decompose, find_period};
use watchfire_types::Step;

#[derive(Deserialize)]
struct Case {
    x: Vec<f64>,
    period: usize,
    trend: Vec<f64>,
    season: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

fn cases() -> Vec<Case> {
    serde_json::from_str(include_str!("../fixtures/mmd.json")).expect("a readable fixture")
}

#[track_caller]
fn assert_near(ours: f64, theirs: f64) {
    assert!((ours - theirs).abs() < 1e-8, "{ours} is not {theirs}");
}

#[test]
fn esprit_finds_the_same_periods() {
    let found: Vec<_> = cases().iter().map(|case| (find_period(&case.x, &[]), case.period)).collect();
    assert_eq!(found, [(Some(7), 7), (Some(12), 12), (Some(24), 24)]);
}

#[test]
fn trend_season_and_range_agree_at_every_point() {
    for case in cases() {
        let parts = decompose(&case.x, case.period);
        for (t, &value) in case.x.iter().enumerate() {
            let verdict = parts.judge(t, value);
            assert_near(parts.trend[t], case.trend[t]);
            assert_near(parts.season(t), case.season[t]);
            assert_near(verdict.lower, case.lower[t]);
            assert_near(verdict.upper, case.upper[t]);
        }
    }
}

#[test]
fn the_streaming_detector_gives_the_papers_range_for_the_newest_value() {
    for case in cases() {
        let mut detector = "mmd".parse::<DetectorKind>().unwrap().build(Step::DAY);
        let verdicts: Vec<_> = (0..).zip(&case.x).map(|(t, &value)| detector.observe(t, value)).collect();
        let newest = verdicts[case.x.len() - 1].unwrap();
        assert_near(newest.lower, case.lower[case.x.len() - 1]);
        assert_near(newest.upper, case.upper[case.x.len() - 1]);
        assert!(newest.is_anomaly());
    }
}

#[test]
fn noise_lines_and_constants_have_no_period() {
    let mut random = fastrand::Rng::with_seed(4);
    let noise: Vec<f64> = (0..210).map(|_| random.f64()).collect();
    let line: Vec<f64> = (0..210).map(f64::from).collect();
    for series in [noise, line, vec![3.0; 210], vec![f64::NAN; 210], vec![]] {
        assert_eq!(find_period(&series, &[7]), None);
    }
}
