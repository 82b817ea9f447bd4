//! Ranks and feedback, the rules against repeats and short runs, and silences.

use serde_json::json;
use watchfire_engine_core::{Controls, Features, Feedback, Matcher, Output, Rule, Silence, Weights};
use watchfire_types::ReportStatus::{Firing, Resolved};
use watchfire_types::{Filter, Observation, Priority, Time, build};

use crate::scenario::*;

/// Each metric is on a host of its own, and spikes once by its size.
fn spikes(metrics: &[(&str, f64)]) -> Vec<Observation> {
    let step = |t| metrics.iter().map(move |&(name, size)| host(name, t, &[(name, during(t, 300..303, size))]));
    (0..320).flat_map(step).collect()
}

fn by_rank(output: &Output) -> Vec<&str> {
    let mut reports: Vec<_> = output.reports.iter().filter(|report| report.status == Firing).collect();
    reports.sort_by(|a, b| b.rank.total_cmp(&a.rank));
    reports.into_iter().map(|report| &report.entity[..]).collect()
}

#[test]
fn a_report_ranks_by_its_deviation_and_its_priority() {
    let events = || spikes(&[("a", 30.0), ("b", 90.0), ("c", 20.0), ("d", 120.0)]);
    assert_eq!(by_rank(&run(settings(vec![]), events())), ["d", "b", "a", "c"]);
    let rules = [("c", Priority::P1), ("d", Priority::P4)]
        .map(|(name, p)| build!(Rule { priority: Some(p), ..metric(&[name]) }));
    assert_eq!(by_rank(&run(settings(rules.into()), events())), ["c", "b", "a", "d"]);
}

#[test]
fn feedback_moves_a_noisy_metric_down_the_ranking_and_out_of_the_budget() {
    let mut tight = settings(vec![]);
    tight.routes.default.budget = Some(2);
    let events = || spikes(&[("noisy", 120.0), ("errors", 50.0), ("latency", 25.0)]);
    let mailed = |output: &Output| -> Vec<String> {
        notices(output).iter().filter(|report| report.status == Firing).map(|report| report.entity.clone()).collect()
    };
    let before = run(tight.clone(), events());
    assert_eq!(mailed(&before), ["noisy", "errors"]);

    let noisy = before.reports.iter().find(|report| report.entity == "noisy").unwrap();
    let weights = Weights::learn(vec![build!(Feedback { valid: false, features: Features::of(noisy) }); 3].iter());
    let after = run_under(tight, build!(Controls { weights, silences: Vec::new() }), events(), 1);
    assert_eq!(by_rank(&after), ["errors", "latency", "noisy"]);
    assert_eq!(mailed(&after), ["errors", "latency"]);
}

#[test]
fn a_like_alert_is_not_repeated_unless_it_is_much_worse_or_the_pause_is_over() {
    let sizes = [(300, 30.0), (700, 40.0), (1100, -30.0), (1500, 400.0), (3200, 60.0)];
    let step = |t| host("h", t, &[("cpu", sizes.iter().map(|&(at, size)| during(t, at..at + 3, size)).sum())]);
    let output = run(settings(vec![build!(Rule { repeat_after: Some(DAY) })]), (0..3300).map(step));
    let fired = output.reports.iter().filter(|report| report.status == Firing);
    assert_eq!(fired.map(|report| (report.start.0 - START) / MINUTE).collect::<Vec<_>>(), [300, 1100, 1500, 3200]);
    assert_eq!(reasons(&output).iter().filter(|&&reason| reason == Filter::Repeat).count(), 1);
}

#[test]
fn k_steps_in_a_row_means_no_gap_and_outlasts_the_learning_of_a_new_level() {
    let fired = |rule: Rule, raised: &dyn Fn(i64) -> bool| {
        let step = |t| host("h", t, &[("cpu", if t >= 300 && raised(t - 300) { 30.0 } else { 0.0 })]);
        run(settings(vec![rule]), (0..400).map(step))
            .reports
            .first()
            .map(|report| (report.time.0 - START) / MINUTE - 300)
    };
    let in_a_row = |steps| build!(Rule { in_a_row: Some(steps) });
    let broken = |t| [0, 1, 3].contains(&t);
    assert_eq!(fired(build!(Rule { duration: Some(3) }), &broken), Some(4));
    assert_eq!(fired(in_a_row(3), &broken), None);
    assert_eq!(fired(in_a_row(3), &|t| t < 3), Some(3));
    assert_eq!(fired(in_a_row(40), &|_| true), Some(40));
    assert_eq!(fired(in_a_row(40), &|t| t < 30), None);
}

pub(crate) fn silence(matchers: &[&str], minutes: std::ops::Range<i64>) -> Silence {
    let matchers = matchers.iter().map(|text| Matcher::try_from(text.to_string()).unwrap()).collect();
    let [start, end] = [minutes.start, minutes.end].map(|t| Time(START + t * MINUTE));
    Silence::new(matchers, Some(start), end, "planned".into()).unwrap()
}

#[test]
fn a_silence_covers_what_meets_all_of_its_matchers_within_its_time() {
    let event = |t| {
        let metrics = json!({"cpu": calm("cpu", t) + during(t, 300..303, 30.0)});
        read(
            &json!({"service": "cdn", "host": "edge-1", "timestamp": START + t * MINUTE, "metrics": metrics, "labels": {"region": "eu"}}),
        )
    };
    let is_silenced = |silence| {
        let output = run_under(settings(vec![]), build!(Controls { silences: vec![silence] }), (0..320).map(event), 1);
        assert_eq!(output.reports.is_empty(), reasons(&output) == [Filter::Silence]);
        output.reports.is_empty()
    };
    for matchers in [
        &["entity=edge-*", "metric=cpu"][..],
        &["region=eu"],
        &["region!=us", "host = \"edge-1\""],
        &["rack=", "priority=p3"],
    ] {
        assert!(is_silenced(silence(matchers, 290..320)), "{matchers:?}");
    }
    for matchers in
        [&["entity=edge-*", "metric=mem"][..], &["group=*", "region!=eu"], &["entity=edge"], &["priority=P1"]]
    {
        assert!(!is_silenced(silence(matchers, 290..320)), "{matchers:?}");
    }
    assert!(!is_silenced(silence(&["group=*"], 200..300)) && !is_silenced(silence(&["group=*"], 301..400)));
    assert!(
        Silence::new(vec![Matcher::try_from("regoin!=eu".to_owned()).unwrap()], None, Time(1), String::new()).is_err()
    );
    for bad in ["", "entity", "=x", "a==b", "a=~b.*", "priority=P9", "entity=a,metric=b"] {
        assert!(Matcher::try_from(bad.to_owned()).is_err(), "{bad}");
    }
}

#[test]
fn a_host_that_is_still_down_when_its_silence_ends_is_reported_then() {
    let step = |t| {
        ["up", "down"]
            .into_iter()
            .filter(move |&name| name == "up" || !(100..300).contains(&t))
            .map(move |name| (name, t))
    };
    let mut settings = settings(vec![]);
    settings.silences.push(silence(&["entity=down"], 90..200));
    let output = run(settings, (0..320).flat_map(step).map(|(name, t)| host(name, t, &[("cpu", 0.0)])));
    assert_eq!(
        (statuses(&output), reasons(&output)),
        (vec![("down", Firing), ("down", Resolved)], vec![Filter::Silence])
    );
    assert_eq!(output.reports[0].time, Time(START + 201 * MINUTE));
}

#[test]
fn a_silenced_host_stands_for_no_other() {
    let hosts = [("loud", 40.0), ("other", 15.0), ("calm", 0.0), ("still", 0.0), ("idle", 0.0)];
    let step = |t| hosts.map(|(name, size)| host(name, t, &[("cpu", during(t, 300..303, size))]));
    let mut settings = settings(vec![]);
    settings.silences.push(silence(&["entity=loud"], 0..400));
    assert_eq!(by_rank(&run(settings, (0..320).flat_map(step))), ["other"]);
}

#[test]
fn nor_does_one_that_was_silenced_after_its_report_fired() {
    let step = |t| [("a", 300), ("b", 304)].map(|(name, at)| host(name, t, &[("cpu", during(t, at..310, 30.0))]));
    let mut settings = settings(vec![]);
    settings.silences.push(silence(&["entity=a"], 302..400));
    let output = run(settings, (0..330).flat_map(step));
    assert_eq!(notices(&output).iter().filter(|report| report.status == Firing).count(), 2);
}
