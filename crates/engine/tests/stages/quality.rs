//! A floor under the mail's quality, with no config, on generated series of the kinds that are hard for `auto`.

use std::f64::consts::TAU;
use std::ops::Range;

use fastrand::Rng;
use serde_json::json;

use crate::scenario::*;

const HOUR: i64 = 60 * MINUTE;
const STEP: i64 = 5 * MINUTE;
const STEPS_A_DAY: i64 = 288;

fn gaussian(random: &mut Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos()
}

/// The steps at which one series gets a mail.
fn mailed(metric: &str, step: i64, steps: i64, mut value: impl FnMut(i64) -> f64) -> Vec<i64> {
    let events = (0..steps).map(|t| host_at("h", START + t * step, json!({metric: value(t)})));
    let output = run_in_batches(with_step(step, settings(vec![])), events, 100);
    mails(&output).iter().map(|(minute, _)| minute * MINUTE / step - 1).collect()
}

fn is_for(incident: &Range<i64>, mail: i64) -> bool {
    (incident.start..incident.end + 12).contains(&mail)
}

/// Holds the share of incidents that get a mail, and the false mails for each series. Each has its mails and incidents.
#[track_caller]
fn assert_floor(series: &[(Vec<i64>, Vec<Range<i64>>)], least_recall: f64, most_false: f64) {
    let [mut found, mut all, mut stray] = [0; 3];
    for (mails, incidents) in series {
        all += incidents.len();
        found += incidents.iter().filter(|incident| mails.iter().any(|&mail| is_for(incident, mail))).count();
        stray += mails.iter().filter(|&&mail| !incidents.iter().any(|incident| is_for(incident, mail))).count();
    }
    let (recall, stray) = (found as f64 / all as f64, stray as f64 / series.len() as f64);
    println!("recall {recall:.2}, false mails a series {stray:.2}");
    assert!(recall >= least_recall && stray <= most_false);
}

#[test]
fn most_incidents_in_a_month_of_a_skewed_hourly_rate_are_mailed() {
    let month = |seed| {
        let mut random = Rng::with_seed(seed);
        let incidents = Vec::from_iter((1..6).map(|at| 120 * at + random.i64(0..60)).map(|start| start..start + 5));
        let value = |t| {
            let lift: f64 = incidents.iter().map(|incident| during(t, incident.clone(), 2.0)).sum();
            (0.4 * gaussian(&mut random) + lift).exp()
        };
        (mailed("value", HOUR, 720, value), incidents)
    };
    assert_floor(&Vec::from_iter((0..20).map(month)), 0.8, 0.5);
}

#[test]
fn a_bursty_rate_is_mailed_for_what_lasts_and_seldom_for_its_bursts() {
    let week = |seed| {
        let (mut random, mut burst) = (Rng::with_seed(seed), 0.0);
        let incidents = vec![4000..4030, 7000..7030, 9500..9530];
        let value = |t| {
            burst = if random.f64() < 0.4 { 0.0 } else { burst };
            burst = if random.f64() < 0.01 { (1.0 + 0.7 * gaussian(&mut random)).exp() } else { burst };
            let lift: f64 = incidents.iter().map(|incident| during(t, incident.clone(), 20.0)).sum();
            (1.0 + burst + lift) * (0.15 * gaussian(&mut random)).exp()
        };
        (mailed("value", MINUTE, 7 * 1440, value), incidents)
    };
    assert_floor(&Vec::from_iter((0..6).map(week)), 0.8, 5.0);
}

/// The same for a fault that starts at 11:00 on that day, in some draws. The days before are not scored.
fn late_fault(metric: &str, day: i64, draws: u64, value: impl Fn(i64, bool, &mut Rng) -> f64) {
    let start = day * STEPS_A_DAY + 132;
    let draw = |seed| {
        let (mut random, fault) = (Rng::with_seed(seed), start..start + 48);
        let mut mails = mailed(metric, STEP, start + 100, |t| value(t, fault.contains(&t), &mut random));
        mails.retain(|&mail| mail > start - STEPS_A_DAY);
        (mails, vec![fault])
    };
    assert_floor(&Vec::from_iter((0..draws).map(draw)), 1.0, 0.5);
}

#[test]
fn far_larger_incidents_last_week_do_not_hide_a_fivefold_latency() {
    late_fault("latency_ms", 16, 3, |t, is_faulty, random| {
        let was_down = (2000..3700).contains(&t) && t % 400 < 4;
        (1.0 + 0.03 * gaussian(random)) * [[100.0, 500.0][usize::from(is_faulty)], 5000.0][usize::from(was_down)]
    });
}

#[test]
fn nights_with_few_requests_do_not_hide_errors_by_day() {
    late_fault("error_percent", 12, 3, |t, is_faulty, random| {
        let requests = if (108..216).contains(&(t % STEPS_A_DAY)) { 1000 } else { 3 };
        let errors = (0..requests).filter(|_| random.f64() < if is_faulty { 0.2 } else { 0.01 }).count();
        100.0 * errors as f64 / f64::from(requests)
    });
}

#[test]
fn a_processor_that_sticks_at_its_limit_is_mailed_though_each_day_comes_near_it() {
    late_fault("cpu_percent", 10, 8, |t, is_faulty, random| {
        let load = 57.0 + 28.0 * (TAU * (t - 144) as f64 / STEPS_A_DAY as f64).cos() + 5.0 * gaussian(random);
        if is_faulty { 100.0 } else { load.min(100.0) }
    });
}
