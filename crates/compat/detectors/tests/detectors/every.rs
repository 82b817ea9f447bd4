//! What every detector must do.

use watchfire_detectors::{Step, Verdict};

use crate::series::{DAY, daily_wave, flagged, judge, kind, noise};

const BOTH: [&str; 2] = ["auto", "mmd"];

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
            assert!((plain - scaled).abs() < 1e-2, "{name}: {plain} and {scaled}");
        }
    }
}

#[test]
fn wild_input_gives_finite_ordered_verdicts_and_survives_saving() {
    for (name, seed) in ["auto", "mmd", "alertiger"].into_iter().flat_map(|name| (0..6).map(move |seed| (name, seed))) {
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
            if let Some(Verdict { expected, lower, upper, score, .. }) = verdict {
                assert!(lower <= expected && expected <= upper && (upper - lower).is_finite(), "{name} {seed}");
                assert!((0.0..=1000.001).contains(&score), "{name} {seed}: {score}");
            }
        }
    }
}
