//! Error ratios, derived series, fixed limits, and what fills up.

use serde_json::{Value, json};
use watchfire_engine_core::{Derived, Output, Role, Rule, Settings};
use watchfire_types::build;

use crate::scenario::*;

/// One host, with an event every `step` minutes.
fn watched(settings: Settings, step: i64, minutes: i64, metrics: impl Fn(i64) -> Value) -> Output {
    let events = (0..minutes / step).map(|at| host_at("h", START + at * step * MINUTE, metrics(at * step)));
    run_in_batches(with_step(step * MINUTE, settings), events, 50)
}

#[test]
fn errors_are_judged_against_requests() {
    let metrics = |t| {
        let requests = 100.0 * calm("r", t) * (1.0 + during(t, 300..340, 1.5));
        json!({"requests": requests, "errors": (requests * (0.002 + during(t, 450..480, 0.006)) + (t % 5) as f64).round()})
    };
    let output =
        watched(settings(vec![build!(Rule { role: Some(Role::Traffic), ..metric(&["requests"]) })]), 1, 500, metrics);
    assert_mails(&output, &[(450..455, "h: errors_ratio rose")]);
}

#[test]
fn one_stray_error_sends_nothing() {
    let metrics = |t| json!({"requests": calm("r", t), "errors": during(t, 300..301, 1.0)});
    assert_eq!(watched(settings(vec![]), 1, 400, metrics).reports, []);
}

#[test]
fn a_derived_series_joins_labels_and_reads_ignored_counters_as_rates() {
    let expression = "1 - sum(cpu_total{mode=idle}) / sum(cpu_total)".parse().unwrap();
    let derived = vec![build!(Derived { name: "busy".into(), expression })];
    let rules = vec![build!(Rule { ignore: Some(true), ..metric(&["cpu_total"]) })];
    let metrics = |t| json!({"cpu_total{cpu=0,mode=idle}": 60 * t, "cpu_total{cpu=1,mode=idle}": 30 * t, "cpu_total{cpu=1,mode=user}": 30 * t});
    let output = watched(build!(Settings { derived, ..settings(rules) }), 1, 10, metrics);
    assert_eq!((values(&output, "h", "busy"), output.points.unwrap().len()), (vec![0.25; 9], 9));
}

#[test]
fn a_series_that_is_derived_by_a_label_is_one_for_each_of_its_values() {
    let expression = "100 * max(used) / max(size)".parse().unwrap();
    let derived = vec![build!(Derived { name: "share".into(), expression, by: vec!["path".into()] })];
    let metrics =
        |_| json!({"used{fs=a,path=/}": 1, "size{fs=a,path=/}": 4, "used{path=/var}": 1, "size{path=/var}": 2});
    let output = watched(build!(Settings { derived, ..settings(vec![]) }), 1, 2, metrics);
    assert_eq!(["share{path=/}", "share{path=/var}"].map(|name| values(&output, "h", name)), [[25.0; 2], [50.0; 2]]);
}

#[test]
fn a_quantile_over_all_labels_pools_the_buckets() {
    let derived = vec![build!(Derived { name: "median".into(), expression: "wait_p50{of=all}".parse().unwrap() })];
    let buckets = |route: &str, counts: [i64; 3]| {
        Vec::from_iter(
            ["1", "2", "+Inf"].into_iter().zip(counts).map(|(le, n)| (format!("wait_bucket{{{route},le={le}}}"), n)),
        )
    };
    let metrics = |t| Value::from_iter([buckets("a=1", [10 * t; 3]), buckets("a=2", [0, 40 * t, 40 * t])].concat());
    let output = watched(build!(Settings { derived, ..settings(vec![]) }), 1, 3, metrics);
    assert_eq!(values(&output, "h", "median"), [1.375; 2]);
}

#[test]
fn a_delta_counter_that_sends_no_point_while_its_entity_reports_is_zero() {
    let mut settings = settings(vec![]);
    settings.sources[0].has_deltas = true;
    let metrics = |t| if t % 3 == 0 { json!({"load": 1, "retries_per_second": 2}) } else { json!({"load": 1}) };
    assert_eq!(values(&watched(settings, 1, 5, metrics), "h", "retries_per_second"), [2.0, 0.0, 0.0, 2.0, 0.0]);
}

#[test]
fn a_limit_needs_no_warm_up_and_is_never_accepted_by_time() {
    let rule = build!(Rule { max: Some(90.0), ..metric(&["level"]) });
    let output = watched(settings(vec![rule]), 10, 3 * 1440, |_| json!({"level": 95}));
    assert_mails(&output, &[(20..21, "h: level is 95, above its maximum of 90")]);
    assert_eq!(output.reports.len(), 1);
}

#[test]
fn a_disk_that_fills_over_nine_days_is_told_of_within_two_days_of_full() {
    let metrics = |t| json!({"disk_used": 40.0 + 60.0 * t as f64 / (9.0 * 1440.0) + calm("d", t) / 100.0 - 1.0});
    let output = watched(settings(vec![]), 10, 9 * 1440, metrics);
    let told =
        Vec::from_iter(mails(&output).into_iter().filter(|(_, summary)| summary.contains("reaches 100% in about")));
    assert!(matches!(told[..], [(t, _)] if (7 * 1440..8 * 1440).contains(&t)), "{:?}", mails(&output));
}

#[test]
fn a_leak_under_a_sawtooth_is_found_by_its_floor() {
    let heap = |rate: f64| move |t: i64| json!({"heap_mb": 500.0 + 25.0 * (t % 35) as f64 + calm("h", t) + rate * (t - 4320).max(0) as f64});
    let is_told =
        |rate| watched(settings(vec![]), 5, 4 * 1440, heap(rate)).anomalies.iter().any(|it| it.detector == "leak");
    assert_eq!([0.0, 0.2].map(is_told), [false, true]);
}

#[test]
fn a_minimum_deviation_does_not_hide_a_ramp() {
    let rule = build!(Rule { min_deviation: Some(50.0) });
    let output =
        watched(settings(vec![rule]), 1, 700, |t| json!({"level": calm("l", t) + 0.5 * (t - 400).max(0) as f64}));
    assert!(matches!(mails(&output)[..], [(495..510, _), ..]), "{:?}", mails(&output));
}

#[test]
fn a_regular_metric_that_stops_is_mailed_and_a_sparse_one_is_not() {
    let step = |t| host("h", t, &[("cpu", 0.0), ("rare", 0.0), ("queue", 0.0)][..if t >= 400 { 1 } else { 3 }]);
    let thinned =
        |t: i64| if t % 12 == 0 || t >= 400 { step(t) } else { host("h", t, &[("cpu", 0.0), ("queue", 0.0)]) };
    assert_mails(&run(settings(vec![]), (0..420).map(thinned)), &[(404..407, "h: queue is no longer sent")]);
}

#[test]
fn errors_whose_series_begins_with_the_fault_were_none_before() {
    let metrics = |t: i64| json!({"requests_total{code=200}": 600 * t, "requests_total{code=500}": (t >= 300).then_some(200 * (t - 300))});
    assert_mails(&watched(settings(vec![]), 1, 330, metrics), &[(300..306, "h: requests_total_ratio{code=500} rose")]);
}
