//! What every detector must do, and what `auto` must do besides.

use std::f64::consts::TAU;

use watchfire_detectors::{DetectorKind, Step, Verdict};

const BOTH: [&str; 2] = ["auto", "mmd"];
const DAY: usize = 288;

fn five_minutes() -> Step {
    Step::from_millis(300_000).expect("a valid step")
}

fn kind(name: &str) -> DetectorKind {
    name.parse().expect("a known detector")
}

fn noise(seed: u64, count: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos()).collect()
}

fn daily_wave(days: usize) -> Vec<f64> {
    let wave = |(t, noise): (usize, f64)| 100.0 + 40.0 * (TAU * t as f64 / DAY as f64).sin() + noise;
    noise(7, days * DAY).into_iter().enumerate().map(wave).collect()
}

/// NaN is a step without data.
fn judge(name: &str, values: &[f64]) -> Vec<Option<Verdict>> {
    let mut detector = kind(name).build(five_minutes());
    (0..).zip(values).map(|(t, &value)| if value.is_nan() { None } else { detector.observe(t, value) }).collect()
}

fn flagged(name: &str, values: &[f64], from: usize) -> Vec<usize> {
    let verdicts = judge(name, values);
    (from..values.len()).filter(|&t| verdicts[t].is_some_and(|verdict| verdict.is_anomaly())).collect()
}

#[test]
fn a_spike_and_a_dip_in_a_daily_wave_are_the_only_flags() {
    let mut values = daily_wave(10);
    values[2000] += 25.0;
    values[2500] -= 25.0;
    for name in BOTH {
        assert_eq!(flagged(name, &values, 4 * DAY), [2000, 2500], "{name}");
    }
}

#[test]
fn a_constant_series_that_moves_is_flagged_with_a_finite_score() {
    for (name, level) in BOTH.into_iter().flat_map(|name| [0.0, 0.1, -3e12, 1e-20].map(|level| (name, level))) {
        let mut values = vec![level; 300];
        values[250] = if level == 0.0 { 1e-9 } else { level * 1.01 };
        assert_eq!(flagged(name, &values, 0), [250], "{name} at {level}");
        let verdict = judge(name, &values)[250].unwrap();
        assert!(verdict.score.is_finite() && verdict.lower < verdict.upper);
    }
}

#[test]
fn a_new_level_is_flagged_once_and_has_no_echo() {
    let mut values = daily_wave(20);
    values[3000..].iter_mut().for_each(|value| *value += 60.0);
    assert_eq!(flagged("auto", &values, DAY), (3000..3015).collect::<Vec<_>>());
}

#[test]
fn a_count_that_drops_to_zero_is_flagged_at_the_drop_and_not_at_the_recovery() {
    let flat = noise(3, 10 * DAY).iter().map(|noise| (200.0 + 8.0 * noise).round()).collect();
    for (series, values) in [flat, daily_wave(10)].into_iter().enumerate() {
        for length in [3, 20, 60, 300] {
            let mut values: Vec<f64> = values.clone();
            values[2000..2000 + length].fill(0.0);
            let flags = flagged("auto", &values, DAY);
            assert_eq!(flags, (2000..2000 + length.min(15)).collect::<Vec<_>>(), "series {series}, {length} steps");
        }
    }
}

#[test]
fn detection_resumes_after_a_day_without_data() {
    let mut values = daily_wave(10);
    values[1800..1800 + DAY + 70].fill(f64::NAN);
    values[2300] += 30.0;
    for name in BOTH {
        assert_eq!(flagged(name, &values, 4 * DAY), [2300], "{name}");
    }
}

#[test]
fn sparse_samples_end_the_warm_up() {
    let mut values: Vec<f64> =
        noise(5, 3000).iter().enumerate().map(|(t, &noise)| if t % 7 == 0 { noise } else { f64::NAN }).collect();
    values[2800] = 40.0;
    for name in BOTH {
        assert!(judge(name, &values)[7 * 30].is_some(), "{name}");
        assert!(flagged(name, &values, 0).contains(&2800), "{name}");
    }
}

#[test]
fn the_edges_of_a_daily_square_wave_are_learned_and_a_missing_one_is_flagged() {
    let high = |t: usize| (100..200).contains(&(t % DAY)) && t / DAY != 9;
    let values: Vec<f64> =
        noise(9, 10 * DAY).iter().enumerate().map(|(t, noise)| noise + if high(t) { 80.0 } else { 20.0 }).collect();
    for name in BOTH {
        assert_eq!(flagged(name, &values, 5 * DAY).first(), Some(&(9 * DAY + 100)), "{name}");
    }
}

#[test]
fn scores_do_not_depend_on_unit_or_offset() {
    let values = daily_wave(6);
    let scaled: Vec<f64> = values.iter().map(|value| value * 1e-7 - 3.0).collect();
    for name in BOTH {
        for (plain, scaled) in judge(name, &values).into_iter().zip(judge(name, &scaled)) {
            let (plain, scaled) = (plain.map_or(0.0, |v| v.score), scaled.map_or(0.0, |v| v.score));
            assert!((plain - scaled).abs() < 1e-3, "{name}: {plain} and {scaled}");
        }
    }
}

#[test]
fn wild_input_gives_finite_ordered_verdicts_and_survives_saving() {
    for (name, seed) in BOTH.into_iter().flat_map(|name| (0..6).map(move |seed| (name, seed))) {
        let mut random = fastrand::Rng::with_seed(seed);
        let step =
            Step::from_millis([1, 7_000, 60_000, 3_600_000, 86_400_000, 30 * 86_400_000][seed as usize]).unwrap();
        let (mut kept, mut reloaded) = (kind(name).build(step), kind(name).build(step));
        let mut t = -50;
        for round in 0..500 {
            t += if random.u8(..20) == 0 { random.i64(-12..400) } else { 1 };
            let value = (random.f64() - 0.5) * [0.0, 1.0, 1.0, 1.0, 1e-99, 1e99][random.usize(..6)];
            if round % 37 == 0 {
                reloaded = kind(name).load(&reloaded.save().unwrap()).unwrap();
            }
            let verdict = kept.observe(t, value);
            assert_eq!(verdict, reloaded.observe(t, value));
            if let Some(Verdict { expected, lower, upper, score }) = verdict {
                assert!(lower <= expected && expected <= upper && (upper - lower).is_finite(), "{name} {seed}");
                assert!((0.0..=1000.001).contains(&score), "{name} {seed}: {score}");
            }
        }
    }
}
