//! Steps, order, duplicates, counters, missing values and time zones.

use serde_json::json;
use watchfire_engine::{Output, Rule, Settings};
use watchfire_events::{Observation, Reason};

use crate::scenario::*;

fn values(output: &Output) -> Vec<f64> {
    output.points.iter().flatten().map(|point| point.value).collect()
}

fn dead(output: &Output) -> Vec<(i64, Reason)> {
    output.dead_letters.iter().map(|letter| (letter.offset, letter.reject.reason)).collect()
}

fn samples(metric: &str, samples: &[(i64, f64)]) -> Vec<Observation> {
    samples.iter().map(|&(second, value)| host_at("h", START + second * 1000, json!({metric: value}))).collect()
}

#[test]
fn a_step_is_the_mean_of_its_distinct_samples_at_the_time_of_the_newest() {
    let output =
        run(settings(vec![]), samples("cpu", &[(40, 3.0), (10, 1.0), (40, 3.0), (70, 5.0), (20, 8.0), (300, 9.0)]));
    assert_eq!(values(&output), [4.0, 5.0, 9.0]);
    assert_eq!(output.points.unwrap()[0].time.0, START + 40_000);
}

#[test]
fn a_sample_past_the_grace_period_is_dead_lettered() {
    let output = run(settings(vec![]), samples("cpu", &[(0, 1.0), (180, 2.0), (120, 3.0), (119, 4.0)]));
    assert_eq!((values(&output), dead(&output)), (vec![1.0, 3.0, 2.0], vec![(3, Reason::Late)]));
}

#[test]
fn a_counter_that_starts_high_resets_or_is_out_of_order_gives_no_spike() {
    let counts =
        [(0, 9e9), (120, 9e9 + 240.0), (60, 9e9 + 120.0), (120, 9e9 + 240.0), (180, 7.0), (240, 127.0), (420, 487.0)];
    assert_eq!(values(&run(settings(vec![]), samples("requests_total", &counts))), [2.0; 4]);
    let rule = watchfire_engine::Rule { counter: Some(true), ..metric(&["sent"]) };
    assert_eq!(values(&run(settings(vec![rule]), samples("sent", &counts))), [2.0; 4]);
}

#[test]
fn missing_values_poison_nothing_and_stop_no_other_series() {
    let step = |t: i64| {
        let gappy = [json!(null), json!("NaN"), json!("+Inf"), json!(1e300), json!(calm("a", t))]
            [(t % 9).min(4) as usize]
            .clone();
        let gappy = if t == 305 { json!(200) } else { gappy };
        host_at(
            "h",
            START + t * MINUTE,
            json!({"gappy": gappy, "empty": null, "sound": calm("b", t) + during(t, 350..351, 90.0)}),
        )
    };
    let output = run(settings(vec![]), (0..400).map(step));
    assert_eq!(opened(&output, MINUTE), [("h", "gappy", 305), ("h", "sound", 350)]);
    assert!(values(&output).iter().all(|value| (99.0..=200.0).contains(value)));
}

#[test]
fn one_sample_far_in_the_future_makes_no_other_late() {
    // The wall clock is 400 days after the start: one outlier is ahead of it, and one is not.
    for ahead in [100 * DAY, 4000 * DAY] {
        let mut events: Vec<_> = (0..400).map(|t| host("h", t, &[("cpu", during(t, 300..301, 90.0))])).collect();
        events.insert(200, host_at("h", START + ahead, json!({"cpu": 1})));
        let output = run(settings(vec![]), events);
        assert_eq!((dead(&output), opened(&output, MINUTE)), (vec![(200, Reason::FarFuture)], vec![("h", "cpu", 300)]));
    }
}

#[test]
fn a_host_whose_clock_is_slow_or_whose_history_comes_after_loses_nothing() {
    let of = |name, t| host(name, t, &[("cpu", during(t, 300..304, 30.0))]);
    // Hosts are compared with each other only while both are anomalous.
    let apart = || settings(vec![Rule { diversity: Some(false), ..Rule::default() }]);
    let in_order = run(apart(), (0..400).flat_map(|t| [of("a", t), of("b", t)]));
    let one_by_one = run(apart(), ["a", "b"].into_iter().flat_map(|name| (0..400).map(move |t| of(name, t))));
    assert_eq!((dead(&one_by_one), events(&one_by_one)), (vec![], events(&in_order)));

    for (lag, batch) in [(3, 1), (3, 100), (30, 1), (30, 100)] {
        let slow = run_in_batches(settings(vec![]), (lag..400).flat_map(|t| [of("a", t), of("b", t - lag)]), batch);
        let hosts = Vec::from_iter(opened(&slow, MINUTE).into_iter().filter(|(entity, ..)| *entity != "(all)"));
        assert_eq!((dead(&slow), hosts), (vec![], vec![("a", "cpu", 300), ("b", "cpu", 300)]));
    }
}

#[test]
fn daylight_saving_raises_no_alert_when_a_time_zone_is_set() {
    let zone = jiff::tz::TimeZone::get("Europe/Berlin").unwrap();
    // Office hours, over the weekends on which the clocks go forward and back.
    for (first_day, detector) in [(72, "auto"), (72, "mmd"), (282, "auto"), (282, "mmd")] {
        let step = |t| {
            let time = START + first_day * DAY + t * 30 * MINUTE;
            let hour = watchfire_events::Time(time).timestamp().to_zoned(zone.clone()).hour();
            host_at("h", time, json!({"load": calm("h", t) + if (9..17).contains(&hour) { 80.0 } else { 0.0 }}))
        };
        let alerts_after_learning = |time_zone: &str| {
            let rules = vec![watchfire_engine::Rule { detector: detector.parse().ok(), ..Default::default() }];
            let settings = Settings { time_zone: time_zone.into(), ..with_step(30 * MINUTE, settings(rules)) };
            let output = run(settings, (0..19 * 48).map(step));
            output.anomalies.iter().filter(|anomaly| anomaly.start.0 > START + (first_day + 10) * DAY).count()
        };
        assert_eq!(alerts_after_learning("Europe/Berlin"), 0, "{detector} from day {first_day}");
        assert!(alerts_after_learning("UTC") > 0, "{detector} from day {first_day}");
    }
}

#[test]
fn past_the_series_limit_new_series_are_refused_and_known_ones_go_on() {
    let step = |t| {
        let newcomers = (t >= 100).then(|| [host("a", t, &[("disk", 0.0)]), host("b", t, &[("cpu", 0.0)])]);
        [host("a", t, &[("cpu", during(t, 300..301, 90.0)), ("mem", 0.0)])]
            .into_iter()
            .chain(newcomers.into_iter().flatten())
    };
    let output = run(Settings { max_series: 2, ..settings(vec![]) }, (0..400).flat_map(step));
    assert_eq!((output.samples, output.refused_samples), (800, 600));
    assert_eq!(opened(&output, MINUTE), [("a", "cpu", 300)]);
}

#[test]
fn a_sample_somewhat_ahead_waits_for_its_step_and_disturbs_nobody() {
    let mut events: Vec<_> = (0..400).flat_map(|t| ["a", "b"].map(|name| host(name, t, &[("cpu", 0.0)]))).collect();
    events.insert(400, host("a", 250, &[("cpu", 0.0)]));
    for batch in [1, 300] {
        let output = run_in_batches(settings(vec![]), events.clone(), batch);
        assert_eq!((dead(&output), opened(&output, MINUTE), output.samples), (vec![], vec![], 801));
    }
}
