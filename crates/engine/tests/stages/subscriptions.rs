//! Subscriptions, and the stored history and the answers that the console and a preview are made of.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use watchfire_engine_core::{Condition, Depth, Grouping, Query, QueryResult, Scope, Settings, Subscription};
use watchfire_types::{Filter, Observation, ReportStatus, build};

use crate::cluster::Cluster;
use crate::scenario::{MINUTE, START, during, host, model, notices, reasons, run, settings};

fn subscription(entity: &str, features: &[&str]) -> Subscription {
    let features = features.iter().map(|&name| name.into()).collect();
    build!(Subscription { group: "*".into(), entity: entity.into(), features })
}

/// `cpu` is high for five minutes from 200, `mem` from 300, and both from 400.
fn minutes() -> impl Iterator<Item = Observation> {
    let high = |t, from| during(t, from..from + 5, 30.0) + during(t, 400..405, 90.0);
    (0..500).map(move |t| host("a", t, &[("cpu", high(t, 200)), ("mem", high(t, 300))]))
}

fn firing(subscriptions: &[Subscription]) -> Vec<i64> {
    let reports = run(settings(vec![]).subscribed(subscriptions.iter()), minutes()).reports;
    reports
        .iter()
        .filter(|report| report.status == ReportStatus::Firing)
        .map(|report| (report.start.0 - START) / MINUTE)
        .collect()
}

#[test]
fn each_choice_narrows_what_is_reported_and_the_exact_name_wins() {
    let all = subscription("a", &[]);
    assert_eq!(firing(&[]), [200, 300, 400]);
    assert_eq!(firing(&[subscription("other", &["mem"])]), [200, 300, 400]);
    assert_eq!(firing(&[subscription("a", &["mem"]), subscription("*", &["cpu"])]), [300, 400]);
    assert_eq!(firing(&[build!(Subscription { report_when: Some(Grouping::All), ..all.clone() })]), [400]);
    assert_eq!(firing(&[build!(Subscription { concurrency: Some(0.9), ..all.clone() })]), [400]);
    assert_eq!(firing(&[build!(Subscription { duration: Some(9), ..all })]), [0; 0]);
}

#[test]
fn a_models_owner_picks_features_and_hears_besides_the_default_route() {
    let days =
        (0..60).map(|t| model("m", t, 100, &[("age", during(t, 40..44, 50.0)), ("agent", during(t, 50..54, 50.0))]));
    let chosen = build!(Subscription {
        statistics: vec!["mean".into()],
        recipients: vec!["o@example.com".into()],
        ..subscription("m", &["age"])
    });
    let output = run(settings(vec![]).subscribed([chosen].iter()), days);
    assert_eq!(reasons(&output), [Filter::Subscription]);
    let mut routes = Vec::from_iter(output.outbox.iter().map(|(_, message)| &message.route[..]));
    routes.sort();
    assert_eq!(routes, ["default", "default", "subscription */m", "subscription */m"]);
    assert!(notices(&output).iter().all(|report| report.anomalies.iter().all(|anomaly| anomaly.metric == "age.mean")));
}

/// The answer about `a`, with the pages that a compacted topic would keep, and how many those are.
fn stored(history_steps: usize) -> (QueryResult, usize) {
    let mut cluster = Cluster::new(build!(Settings { history_steps, partitions: 2, ..settings(vec![]) }), 1, 3);
    minutes().for_each(|event| cluster.send(0, event));
    cluster.drain();
    let scope = Scope::One { group: "cdn".into(), entity: "a".into() };
    let mut answer = cluster.ask(&Query { scope, depth: Depth::Points(None), limit: 1 });
    let pages: BTreeMap<_, _> = cluster.output.pages.iter().map(|page| (&page.name, &page.bytes)).collect();
    pages.values().for_each(|page| _ = answer.entities[0].extend(page, &TimeZone::UTC).unwrap());
    (answer, pages.len())
}

#[test]
fn history_has_no_gap_and_its_pages_go_round() {
    for (steps, least, most_pages) in [(0, 72, 0), (144, 144, 2), (2016, 498, 7)] {
        let (answer, pages) = stored(steps);
        let points = &answer.entities[0].series[0].points;
        assert!((least..least + 72).contains(&points.len()) && pages <= most_pages, "{} in {pages}", points.len());
        assert!(points.windows(2).all(|pair| pair[1].time.0 - pair[0].time.0 == MINUTE));
    }
}

#[test]
fn a_preview_on_stored_history_tells_what_the_stream_would_have_reported() {
    let entities = stored(2016).0.entities;
    for wanted in [
        subscription("a", &["mem", "disk"]),
        build!(Subscription { report_when: Some(Grouping::All), ..subscription("a", &[]) }),
    ] {
        let preview = wanted.preview(settings(vec![]).subscribed([&wanted].into_iter()), &entities).unwrap();
        let starts = Vec::from_iter(preview.reports.iter().rev().map(|report| (report.start.0 - START) / MINUTE));
        assert_eq!(
            (starts, &preview.unknown[..]),
            (firing(std::slice::from_ref(&wanted)), wanted.features.get(1..).unwrap_or_default())
        );
    }
}

#[test]
fn an_overview_counts_all_partitions_and_lists_the_least_healthy_first() {
    let mut cluster = Cluster::new(build!(Settings { partitions: 3, ..settings(vec![]) }), 1, 5);
    for t in 0..100 {
        let hosts = [("calm", 0..100), ("gone", 0..70), ("Hot", 0..100), ("new", 95..100)];
        for (name, _) in hosts.into_iter().filter(|(_, life)| life.contains(&t)) {
            cluster.send(0, host(name, t, &[("cpu", if name == "Hot" { during(t, 95..100, 50.0) } else { 0.0 })]));
        }
    }
    cluster.drain();
    let ask = |text: &str, limit| {
        let answer = cluster.ask(&Query {
            scope: Scope::Search { group: None, text: text.into() },
            depth: Depth::Counts,
            limit,
        });
        (answer.total().entities, Vec::from_iter(answer.entities.into_iter().map(|view| view.condition)))
    };
    assert_eq!(ask("", 9), (4, vec![Condition::NoData, Condition::Anomalous, Condition::Warming, Condition::Normal]));
    assert_eq!([ask("CDN", 1), ask("hO", 9)], [(4, vec![Condition::NoData]), (1, vec![Condition::Anomalous])]);
}
