//! What `auto` must do besides.

use std::ops::Range;

use watchfire_detectors_core::Evidence;

use crate::series::{DAY, daily_wave, flagged, flags, judge, judge_at, noise, noisy, sine};

/// Asserts that there are flags, and none outside `within` from a third of the way on. Gives the first one's evidence.
#[track_caller]
fn found(step_seconds: i64, values: &[f64], within: Range<usize>) -> Evidence {
    let verdicts = judge_at("auto", step_seconds, values);
    let flags = flags(&verdicts, values.len() / 3);
    assert!(
        !flags.is_empty() && flags.iter().all(|t| within.contains(t)),
        "{flags:?}, not in {within:?}: {:?}",
        flags.first().map(|&t| verdicts[t])
    );
    verdicts[flags[0]].unwrap().evidence
}

fn changed(mut values: Vec<f64>, range: Range<usize>, change: impl Fn(usize, f64) -> f64) -> Vec<f64> {
    range.for_each(|t| values[t] = change(t, values[t]));
    values
}

#[test]
fn each_kind_of_change_is_found_and_named() {
    let flat = || noise(11, 3000);
    assert_eq!(found(300, &changed(flat(), 2500..2501, |_, _| -8.0), 2500..2501), Evidence::Outlier);
    assert_eq!(found(300, &changed(flat(), 2500..3000, |_, x| 0.6 * x + 3.0), 2500..2560), Evidence::Shift);
    assert_eq!(found(300, &changed(flat(), 2500..3000, |_, _| 0.3), 2500..2560), Evidence::Flatline);
    let shaky = changed(flat(), 2500..2600, |t, x| 0.2 * x + if t % 2 == 0 { 2.9 } else { -2.9 });
    assert_eq!(found(300, &shaky, 2500..2620), Evidence::Variance);
    // The day's peak does not come, and no single step is a surprise.
    let blunt = changed(daily_wave(12), 11 * DAY..11 * DAY + 144, |t, x| x - 12.0 * sine(t, DAY as f64).powi(2));
    assert_eq!(found(300, &blunt, 11 * DAY..11 * DAY + 144), Evidence::Shape);
}

#[test]
fn a_slow_leak_is_found_though_no_step_is_large() {
    let leak = changed(noise(12, 4000), 3400..4000, |t, x| x + (t - 3400) as f64 / 50.0);
    assert!(matches!(found(60, &leak, 3400..4000), Evidence::Shift | Evidence::Drift));
}

#[test]
fn a_period_is_found_at_any_step() {
    // At each step, the seconds and the steps of a period. A value of the trough comes at the crest.
    for (step, period) in [(1, 60.0), (1, 700.0), (10, 360.0), (60, 17.0), (60, 37.4), (3600, 24.0), (86_400, 7.0)] {
        let count = (12.0 * period) as usize + 1500;
        let crest = (count - period as usize - 1..count).max_by(|&a, &b| sine(a, period).total_cmp(&sine(b, period)));
        let (crest, wave) = (crest.unwrap(), noisy(13, count, |t| 30.0 * sine(t, period)));
        let verdict = judge_at("auto", step, &wave)[crest].unwrap();
        assert!(verdict.upper - verdict.lower < 26.0 && (verdict.expected - 30.0).abs() < 4.0, "{period}: {verdict:?}");
        let flags = flags(&judge_at("auto", step, &changed(wave, crest..crest + 1, |_, x| x - 20.0)), crest);
        assert_eq!(flags.first(), Some(&crest), "{period}");
    }
}

#[test]
fn a_job_that_runs_every_17_minutes_is_normal_until_it_does_not_run() {
    let values = noisy(14, 2000, |t| if t % 17 == 0 && t != 1700 { 40.0 } else { 0.0 });
    found(60, &values, 1700..1701);
}

#[test]
fn quiet_weekends_are_normal_and_a_quiet_weekday_is_not() {
    for (step, day) in [(3600, 24), (300, DAY), (60, 1440)] {
        let is_quiet = |day: usize| day % 7 >= 5 || day == 37;
        let busy = |t: usize| if is_quiet(t / day) { 8.0 } else { 30.0 } * sine(t, 2.0 * day as f64).powi(2);
        let flags = flags(&judge_at("auto", step, &noisy(15, 38 * day, busy)), 21 * day);
        assert!(!flags.is_empty() && flags.iter().filter(|&&t| t < 37 * day).count() <= 2, "{step}: {flags:?}");
        assert!(flags.last() >= Some(&(37 * day)), "{step}: {flags:?}");
    }
}

#[test]
fn it_is_useful_within_thirty_samples() {
    for seed in 0..20 {
        let values = changed(noise(seed, 31), 30..31, |_, _| 15.0);
        assert_eq!(flagged("auto", &values, 30), [30], "seed {seed}");
    }
}

#[test]
fn an_anomaly_does_not_hide_the_next() {
    for (first, length) in [(20.0, 1), (1e6, 1), (1e6, 3), (-50.0, 40)] {
        let mut values = changed(noise(16, 3000), 2000..2000 + length, |_, x| x + first);
        values[2200] += 20.0;
        assert_eq!(flagged("auto", &values, 2100), [2200], "after {first} for {length}");
    }
}

#[test]
fn a_sparse_series_is_allowed_its_bursts_and_not_a_far_larger_one() {
    let mut random = fastrand::Rng::with_seed(17);
    let bursts = (0..6000).map(|_| if random.u8(..60) == 0 { f64::from(random.u8(5..10)) } else { 0.0 }).collect();
    // Of some 70 bursts, a few come so close together that they stand out.
    let flags = flagged("auto", &changed(bursts, 5000..5001, |_, _| 50.0), 2000);
    assert!(flags.contains(&5000) && flags.len() <= 5, "{flags:?}");
}

#[test]
fn small_integers_and_steady_growth_are_normal() {
    let counts: Vec<f64> = noise(18, 6000).iter().map(|x| (2.0 + 0.4 * x).round()).collect();
    found(60, &changed(counts, 5000..5001, |_, _| 12.0), 5000..5002);
    found(60, &changed(noisy(19, 6000, |t| t as f64 / 4.0), 5000..5001, |_, x| x - 20.0), 5000..5002);
}

#[test]
fn a_value_outside_the_band_is_flagged_and_an_outlier_is_outside_it() {
    let values = changed(daily_wave(10), 2000..2100, |t, x| x + (t % 13) as f64 * 3.0);
    let mut outliers = 0;
    for (verdict, value) in judge("auto", &values).into_iter().zip(values).filter_map(|(v, x)| Some((v?, x))) {
        let is_outside = !(verdict.lower..=verdict.upper).contains(&value);
        let is_outlier = verdict.is_anomaly() && verdict.evidence == Evidence::Outlier;
        assert!((!is_outside || verdict.is_anomaly()) && (!is_outlier || is_outside), "{value} {verdict:?}");
        outliers += u32::from(is_outlier);
    }
    assert!(outliers > 0);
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
fn an_outage_is_one_run_of_flags_in_a_young_series_and_in_one_with_its_own_period() {
    for (seed, length) in (0..20).flat_map(|seed| [(seed, 40), (seed, 90)]) {
        for (amplitude, start) in [(0.0, 300), (10.0, 1000)] {
            let values = noisy(seed, start + 400, |t| amplitude * sine(t, 23.0));
            let flags = flags(&judge_at("auto", 60, &changed(values, start..start + length, |_, x| x - 50.0)), start);
            let later: Vec<usize> = flags.iter().copied().filter(|&t| t >= start + 15).collect();
            // Chance may flag a lone step, but not the recovery.
            let is_quiet = later.len() <= 1 && later.iter().all(|&t| t > start + length + 10);
            assert!(flags[0] == start && is_quiet, "seed {seed}, {amplitude}: {flags:?}");
        }
    }
}

#[test]
fn a_count_that_is_always_zero_has_its_second_blip_flagged_too_and_soon_learns_one_that_keeps_coming() {
    let blips = |at: &dyn Fn(usize) -> bool| (0..9000).map(|t| f64::from(u8::from(at(t)))).collect::<Vec<_>>();
    assert_eq!(flagged("auto", &blips(&|t| t == 300 || t == 900), 0), [300, 900]);
    let flags = flagged("auto", &blips(&|t| t == 300 || (t > 6000 && t * t % 97 < 3)), 0);
    assert!(flags.len() > 1 && flags.last() < Some(&6800), "{flags:?}");
}

#[test]
fn an_incident_leaves_the_band_near_what_it_was() {
    let verdicts = judge("auto", &changed(noise(20, 4000), 3000..3003, |_, x| x + 200.0));
    let width = |from: usize| verdicts[from..from + 100].iter().flatten().map(|v| v.upper - v.lower).sum::<f64>();
    assert!([3050, 3300, 3900].iter().all(|&from| width(from) < 1.7 * width(2900)));
}

#[test]
fn a_huge_first_value_costs_no_precision() {
    found(60, &changed(changed(noisy(21, 900, |_| 50.0), 0..1, |_, _| 1.8e19), 800..801, |_, x| x + 20.0), 800..801);
}

/// A load of 10 with 3% of noise, and of 80 in the steps at which a job runs.
fn with_job(count: usize, is_running: impl Fn(usize) -> bool) -> Vec<f64> {
    let level = |t| if is_running(t) { 80.0 } else { 10.0 };
    noise(21, count).into_iter().enumerate().map(|(t, noise)| level(t) * (1.0 + 0.03 * noise)).collect()
}

#[test]
fn a_weekly_job_is_flagged_twice_and_is_then_a_habit_but_only_on_its_day() {
    for (step, day) in [(300, DAY), (60, 1440)] {
        let runs_on = |number: usize| number % 7 == 6 || number == 44;
        let values = with_job(45 * day, |t| runs_on(t / day) && (day / 8..day / 5).contains(&(t % day)));
        let mut days =
            Vec::from_iter(flags(&judge_at("auto", step, &values), 0).into_iter().filter(|&t| values[t] > 50.0));
        days.iter_mut().for_each(|t| *t /= day);
        days.dedup();
        // An edge that falls within a slot is flagged now and then.
        assert!(matches!(days[..], [6, 13, 44] | [6, 13, _, 44]), "{step}: {days:?}");
    }
}

#[test]
fn a_job_may_start_half_an_hour_early_or_late_but_not_at_noon() {
    let start = |day: usize| 330 + fastrand::Rng::with_seed(day as u64).usize(..60);
    let noon = 20 * 1440 + 720;
    let is_running = |t: usize| (0..30).any(|since| t % 1440 == start(t / 1440) + since || t == noon + since);
    let flags = flags(&judge_at("auto", 60, &with_job(21 * 1440, is_running)), 8 * 1440);
    let mut days = Vec::from_iter(flags.iter().filter(|&&t| t < noon).map(|t| t / 1440));
    days.dedup();
    assert!(days.len() <= 2 && flags.contains(&noon), "{days:?}");
}

#[test]
fn a_ramp_is_quiet_and_a_dip_in_it_is_held_against_the_ramp() {
    let ramp = Vec::from_iter((0..5000).map(f64::from));
    let verdicts = judge_at("auto", 60, &changed(ramp, 4900..4911, |_, _| 3000.0));
    assert_eq!(flags(&verdicts, 0).first(), Some(&4900));
    assert!((verdicts[4900].unwrap().expected - 4900.0).abs() < 1.0);
}
