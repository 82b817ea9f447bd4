//! A report fires until its value is back, hides no new fault, and ranks by harm.

use serde_json::json;
use watchfire_engine_core::{Controls, Output, Pipeline};
use watchfire_types::ReportStatus::{Firing, Resolved};
use watchfire_types::{Resolution, build};

use crate::scenario::*;

/// One host for four days at steps of ten minutes.
fn four_days(metric: &str, value: impl Fn(i64) -> f64) -> Output {
    let events = (0..576).map(|at| host_at("h", START + at * 10 * MINUTE, json!({metric: value(10 * at)})));
    run(with_step(10 * MINUTE, settings(vec![])), events)
}

fn ends(output: &Output) -> Vec<(i64, Resolution)> {
    output.reports.iter().filter_map(|it| Some(((it.time.0 - START) / MINUTE / 60, it.resolution?))).collect()
}

#[test]
fn an_outage_fires_until_it_is_over() {
    for (metric, normal) in [("up", 1.0), ("success_rate", 0.99), ("requests", 500.0), ("zz", 7.0)] {
        let output = four_days(metric, |t| normal - during(t, 1440..5040, normal));
        assert_eq!((mails(&output).len(), ends(&output)), (1, vec![(84, Resolution::Recovered)]), "{metric}");
    }
}

#[test]
fn a_level_that_holds_for_a_day_is_accepted_with_both_numbers() {
    let output = four_days("latency", |t| calm("l", t) / 10.0 + 90.0 + during(t, 1440..9999, 100.0));
    assert_eq!(ends(&output), [(48, Resolution::NewLevel)]);
    let summary = &output.reports.last().unwrap().summary;
    assert!(summary.starts_with("h: latency has stayed at about 200, where it was 100"), "{summary}");
}

#[test]
fn a_person_can_accept_an_outage() {
    let mut pipeline = Pipeline::new(settings(vec![]));
    for t in 0..400 {
        let event = host_at("h", START + t * MINUTE, json!({"up": u8::from(t < 300)}));
        pipeline.push(0, &event, t, None).and_then(|()| pipeline.flush()).unwrap();
        if t == 370 {
            pipeline.control(build!(Controls { accepted: [pipeline.output.reports[0].id.clone()].into() }));
        }
    }
    assert_eq!(statuses(&pipeline.output), [("h", Firing), ("h", Resolved)]);
    assert_eq!(ends(&pipeline.output), [(6, Resolution::NewLevel)]);
}

#[test]
fn trouble_that_begins_later_has_a_report_of_its_own() {
    let step = |t| host("h", t, &[("a", during(t, 300..600, 300.0)), ("b", during(t, 400..410, 30.0))]);
    let output = run(settings(vec![]), (0..700).map(step));
    assert_mails(&output, &[(300..303, "h: a rose"), (400..403, "h: b rose")]);
    assert_eq!(ends(&output), [(6, Resolution::Recovered), (10, Resolution::Recovered)]);
    assert!(output.reports.iter().all(|report| !report.summary.contains("fell")));
}

#[test]
fn a_slow_database_outranks_a_few_errors_and_an_outage_outranks_both() {
    let rank = |metric, value: &dyn Fn(i64) -> f64| four_days(metric, value).reports[0].rank;
    let ranks = [
        rank("errors", &|t| during(t, 1440..1450, 6.0)),
        rank("query_latency", &|t| calm("q", t) * (1.0 + during(t, 1440..1500, 3.0))),
        rank("up", &|t| 1.0 - during(t, 1440..1500, 1.0)),
    ];
    assert!(ranks.is_sorted_by(|a, b| a + 1.0 < *b), "{ranks:?}");
}

#[test]
fn an_outage_passes_the_default_budget_and_not_one_that_is_set() {
    let step = |t: i64| {
        let noise =
            (0..4).map(|at| (format!("m{at}"), calm("n", t + at) + during(t, 300 + 40 * at..303 + 40 * at, 20.0)));
        host_at("h", START + t * MINUTE, noise.chain([("up".into(), f64::from(t < 500))]).collect())
    };
    for has_soft_budget in [true, false] {
        let mut settings = settings(vec![]);
        (settings.routes.default.budget, settings.routes.default.has_soft_budget) = (Some(2), has_soft_budget);
        let output = run(settings, (0..520).map(step));
        let wanted = [(300..303, "h: m0"), (340..343, "h: m1"), (500..503, "h: up fell to 0")];
        assert_mails(&output, &wanted[..2 + usize::from(has_soft_budget)]);
    }
}

#[test]
fn a_target_that_is_down_from_the_start_is_an_outage() {
    assert_mails(&four_days("up", |_| 0.0), &[(10..21, "h: up fell to 0")]);
}

#[test]
fn a_second_rise_that_ends_does_not_say_that_its_metric_is_normal() {
    let step = |t| host("h", t, &[("a", during(t, 300..600, 100.0) + during(t, 400..410, 150.0))]);
    let output = run(settings(vec![]), (0..500).map(step));
    assert_mails(&output, &[(300..303, "h: a rose"), (400..403, "h: a rose")]);
    let ends = output.reports.iter().filter(|report| report.status == Resolved).map(|report| &report.summary);
    assert_eq!(Vec::from_iter(ends), ["h: this trouble with a is over, but another report on it still fires"]);
}
