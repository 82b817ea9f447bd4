//! Each filter lets one case through and stops its neighbour, with the reason.

use watchfire_detectors_core::Direction;
use watchfire_engine_core::{Output, Patterns, Rule};
use watchfire_types::{Filter, ReportStatus, build};

use crate::scenario::*;

fn one_model(rules: Vec<Rule>, offset: impl Fn(i64) -> f64) -> Output {
    run(settings(rules), (0..70).map(|t| model("m", t, 100, &[("age", offset(t)), ("a", 0.0), ("b", 0.0), ("c", 0.0)])))
}

fn one_host(rules: Vec<Rule>, offset: impl Fn(i64) -> f64) -> Output {
    run(settings(rules), (0..400).map(|t| host("h", t, &[("cpu", offset(t))])))
}

#[test]
fn a_model_needs_two_flagged_days_in_three() {
    let once = one_model(vec![], |t| during(t, 50..51, 900.0));
    assert_eq!((opened(&once, DAY), reasons(&once)), (vec![], vec![Filter::Duration]));
    assert_eq!(once.filtered[0].explanation, "it was flagged for 1 step; it takes 2 within 3");

    let two_in_three = one_model(vec![], |t| during(t, 50..51, 30.0) + during(t, 52..53, 30.0));
    assert_eq!(opened(&two_in_three, DAY), [("m", "age.mean", 50)]);
    assert_eq!(two_in_three.reports[0].time.0, START + 53 * DAY);

    let two_in_four = one_model(vec![], |t| during(t, 50..51, 30.0) + during(t, 53..54, 30.0));
    assert_eq!(reasons(&two_in_four), [Filter::Duration; 2]);
}

#[test]
fn a_model_needs_a_severity_of_one_point_three() {
    let mild = one_model(vec![], |t| during(t, 50..52, 2.6));
    assert_eq!((opened(&mild, DAY), reasons(&mild)), (vec![], vec![Filter::Severity]));
    assert!((0.5..1.3).contains(&mild.filtered[0].anomaly.severity));

    let severe = one_model(vec![], |t| during(t, 50..52, 8.0));
    let anomaly = &severe.anomalies[0];
    let by_the_paper =
        (anomaly.value.unwrap() - anomaly.expected.unwrap()) / (anomaly.upper.unwrap() - anomaly.lower.unwrap());
    assert!(anomaly.severity == by_the_paper && by_the_paper >= 1.3);

    let lenient = one_model(vec![build!(Rule { severity: Some(0.5) })], |t| during(t, 50..52, 2.6));
    assert_eq!(opened(&lenient, DAY), [("m", "age.mean", 50)]);
}

#[test]
fn concurrency_is_off_unless_set_and_counts_the_share_of_series() {
    let shift = |t| during(t, 50..53, 30.0);
    assert_eq!(one_model(vec![], shift).reports[0].concurrency, 0.25);

    let half = || vec![build!(Rule { concurrency: Some(0.5) })];
    let alone = one_model(half(), shift);
    assert_eq!((statuses(&alone), reasons(&alone)), (vec![], vec![Filter::Concurrency]));

    let days = (0..70).map(|t| model("m", t, 100, &[("age", shift(t)), ("a", shift(t)), ("b", 0.0), ("c", 0.0)]));
    let together = run(settings(half()), days);
    assert_eq!((together.reports[0].concurrency, together.reports[0].anomalies.len()), (0.5, 2));
}

#[test]
fn a_model_needs_three_percent_of_its_products_traffic() {
    let days = |small: fn(i64) -> u32| {
        let day = move |t| {
            [
                model("big", t, 1000 - small(t), &[("age", 0.0)]),
                model("small", t, small(t), &[("age", during(t, 50..54, 30.0))]),
            ]
        };
        run(settings(vec![]), (0..70).flat_map(day))
    };
    let under = days(|_| 29);
    assert_eq!((opened(&under, DAY), statuses(&under)), (vec![("small", "age.mean", 50)], vec![]));
    assert_eq!(reasons(&under), [Filter::TrafficRatio]);
    assert_eq!(under.filtered[0].explanation, "the model served 2.9% of its product's traffic; it takes 3%");
    assert_eq!(days(|_| 30).reports[0].traffic_ratio, Some(0.03));

    let ramped = days(|t| if t < 53 { 10 } else { 400 });
    assert_eq!((ramped.reports[0].traffic_ratio, ramped.reports[0].time.0), (Some(0.4), START + 54 * DAY));
}

#[test]
fn one_missing_day_of_the_large_model_does_not_make_the_small_one_large() {
    let day = |t| {
        let big = (t != 51).then(|| model("big", t, 990, &[("age", 0.0)]));
        big.into_iter().chain([model("small", t, 10, &[("age", during(t, 50..53, 30.0))])])
    };
    assert_eq!(statuses(&run(settings(vec![]), (0..70).flat_map(day))), []);
}

#[test]
fn a_server_reports_a_lasting_rise_or_one_huge_spike_but_not_a_blip() {
    let alone = vec![build!(Rule { concurrency: Some(0.0) })];
    assert_eq!(reasons(&one_host(alone, |t| during(t, 300..301, 6.0))), [Filter::Duration]);
    assert_eq!(opened(&one_host(vec![], |t| during(t, 300..304, 6.0)), MINUTE), [("h", "cpu", 300)]);
    assert_eq!(opened(&one_host(vec![], |t| during(t, 300..301, 60.0)), MINUTE), [("h", "cpu", 300)]);
}

#[test]
fn a_duration_that_a_rule_sets_holds_for_any_severity() {
    let five = || vec![build!(Rule { duration: Some(5) })];
    assert_eq!(reasons(&one_host(five(), |t| during(t, 300..304, 600.0))), [Filter::Duration]);
    assert_eq!(one_host(five(), |t| during(t, 300..305, 600.0)).reports[0].status, ReportStatus::Firing);
}

#[test]
fn direction_and_minimum_deviation_mute_flags() {
    let both = |t| during(t, 200..204, 30.0) + during(t, 300..304, -60.0);
    let cases = [
        (build!(Rule { direction: Some(Direction::Up) }), 200, Filter::Direction),
        (build!(Rule { direction: Some(Direction::Down) }), 300, Filter::Direction),
        (build!(Rule { min_deviation: Some(40.0) }), 300, Filter::MinDeviation),
        (build!(Rule { min_relative_deviation: Some(0.4) }), 300, Filter::MinDeviation),
    ];
    for (rule, start, reason) in cases {
        let output = one_host(vec![rule], both);
        assert_eq!((opened(&output, MINUTE), reasons(&output)), (vec![("h", "cpu", start)], vec![reason]));
    }
}

#[test]
fn rules_match_by_pattern_and_the_last_wins() {
    let patterns = |pattern: &str| Patterns(vec![pattern.into()]);
    let rules = vec![
        build!(Rule { detector: Some("mmd".parse().unwrap()), ..metric(&["c*"]) }),
        build!(Rule { detector: Some("auto".parse().unwrap()), entity: patterns("web-?") }),
        build!(Rule { ignore: Some(true), ..metric(&["disk"]) }),
        build!(Rule { ignore: Some(true), group: patterns("other") }),
    ];
    let step = |t| {
        ["db-1", "web-1"].map(|name| host(name, t, &["cpu", "disk"].map(|metric| (metric, during(t, 300..304, 90.0)))))
    };
    let output = run(settings(rules), (0..304).flat_map(step));
    let found: Vec<_> = output.anomalies.iter().map(|a| (&a.entity[..], &a.metric[..], &a.detector[..])).collect();
    assert_eq!(found, [("db-1", "cpu", "mmd"), ("web-1", "cpu", "auto"), ("(all)", "cpu", "mmd")]);
}

#[test]
fn an_ignored_model_still_counts_in_its_products_traffic() {
    let ignore = build!(Rule { entity: Patterns(vec!["big".into()]), ignore: Some(true) });
    let day = |t| [model("big", t, 990, &[("age", 0.0)]), model("small", t, 10, &[("age", during(t, 50..53, 30.0))])];
    assert_eq!(reasons(&run(settings(vec![ignore]), (0..70).flat_map(day))), [Filter::TrafficRatio]);
}

#[test]
fn a_brief_anomaly_must_outdo_the_blips_of_its_series_unless_a_rule_sets_thresholds() {
    let run = |mut rules: Vec<Rule>, blip: f64, size: f64| {
        rules.push(build!(Rule { concurrency: Some(0.0) }));
        let offset = |t| during(t, 1000..1001, blip) + during(t, 2500..2502, size);
        run(settings(rules), (0..2520).map(|t| host("h", t, &[("cpu", offset(t))])))
    };
    let later = [("h", "cpu", 2500)];
    assert_eq!(opened(&run(vec![], 0.0, 3.5), MINUTE), later);

    let after_a_blip = run(vec![], 5.0, 3.5);
    assert_eq!(reasons(&after_a_blip), [Filter::Duration, Filter::Severity], "{:?}", after_a_blip.anomalies);
    assert!(after_a_blip.filtered[1].explanation.ends_with("for 2 steps is too like this series' recent blips"));

    assert_eq!(opened(&run(vec![], 5.0, 8.0), MINUTE), later);
    assert_eq!(opened(&run(vec![build!(Rule { severity: Some(0.6) })], 5.0, 3.5), MINUTE), later);
}
