//! A classifier that logs raw inferences: what breaks in its features, what it inherits, and what is mailed of it.

use std::sync::Arc;

use serde_json::{Value, json};
use watchfire_engine_core::{Output, Rule, Settings};
use watchfire_model_health::ReferenceRows;
use watchfire_types::{AnomalyStatus, Content, Observation, OutboxMessage, ReportStatus, build};

use crate::cluster::Cluster;
use crate::scenario::*;

const REQUESTS: i64 = 240;
/// A Wednesday.
const ONSET: i64 = 20;

/// One request. `load` follows `queue`, and all of a day share their `rain`, which the model does not use.
#[derive(Clone)]
struct Row {
    model: &'static str,
    size: Option<f64>,
    queue: f64,
    load: f64,
    city: &'static str,
    rain: f64,
    /// The score and the label, where they are not what the features give.
    score: Option<f64>,
    label: Option<Value>,
    /// A number from 0 to 1 that nothing else depends on.
    luck: f64,
}

impl Row {
    fn chance(&self) -> f64 {
        let log_odds = 0.05 * (self.size.unwrap_or(50.0) - 50.0) + 0.4 * (self.queue - 5.0);
        1.0 / (1.0 + (-log_odds).exp())
    }
}

/// `change` is given each row with its time in days. Labels come `delay` days after their inferences.
fn log(days: i64, delay: i64, change: impl Fn(&mut Row, f64)) -> Vec<Observation> {
    let (mut random, mut events) = (fastrand::Rng::with_seed(3), Vec::new());
    for number in 0..days * REQUESTS {
        let (queue, time) = (10.0 * random.f64(), START + number * DAY / REQUESTS);
        let mut row = Row {
            model: "v1",
            size: Some(50.0 * (random.f64() + random.f64())),
            queue,
            load: queue + 20.0 + 2.0 * random.f64(),
            city: ["Ulm", "Bonn", "Kiel", "Jena"][random.usize(..4)],
            rain: calm("rain", number / REQUESTS) - 99.0 + 0.1 * (number % REQUESTS / 10 % 3) as f64,
            score: None,
            label: None,
            luck: random.f64(),
        };
        let outcome = json!(random.f64() < row.chance());
        change(&mut row, number as f64 / REQUESTS as f64);
        let event = |time: i64| json!({"product": "feed", "model": row.model, "timestamp": time, "request_id": number.to_string()});
        let (mut scored, mut labelled) = (event(time), event(time + delay * DAY));
        scored["features"] =
            json!({"size": row.size, "queue": row.queue, "load": row.load, "city": row.city, "rain": row.rain});
        scored["score"] = row.score.unwrap_or(row.chance()).into();
        let label = row.label.clone().unwrap_or(outcome);
        (if delay == 0 { &mut scored } else { &mut labelled })["label"] = label.clone();
        events.push(read(&scored));
        events.extend((delay > 0 && !label.is_null() && number / REQUESTS + delay < days).then(|| read(&labelled)));
    }
    events.sort_by_key(|event| event.time);
    events
}

fn watch(events: Vec<Observation>) -> Output {
    run_in_batches(settings(vec![]), events, 500)
}

/// Six days of a fault.
fn with_fault(fault: impl Fn(&mut Row)) -> Output {
    watch(log(ONSET + 6, 0, |row, day| {
        if day >= ONSET as f64 {
            fault(row)
        }
    }))
}

/// The first mail's day, and its first anomaly's metric and note.
#[track_caller]
fn first_mail(output: &Output) -> (i64, &str, &str) {
    let report = *notices(output).first().expect("no mail");
    let first = &report.anomalies[0];
    ((report.time.0 - START) / DAY, &first.metric, first.note.as_deref().unwrap_or_default())
}

#[test]
fn a_healthy_model_sends_no_mail() {
    assert_eq!(mails(&watch(log(60, 0, |_, _| {}))), []);
}

#[test]
fn each_kind_of_fault_is_mailed_within_three_days_and_named_first() {
    type Fault = fn(&mut Row);
    let cases: [(&str, &str, Fault); 8] = [
        ("size.mean", "has a mean of", |row| row.size = row.size.map(|size| 1.609 * size)),
        ("size.std", "standard deviation", |row| row.size = row.size.map(|size| 50.0 + 0.3 * (size - 50.0))),
        ("size.max", "is cut off at 75", |row| row.size = row.size.map(|size| size.min(75.0))),
        ("size.top_share", "is exactly 50 in", |row| {
            row.size = row.size.map(|it| if row.luck < 0.3 { 50.0 } else { it })
        }),
        ("size.coverage", "is missing in", |row| row.size = row.size.filter(|_| row.luck > 0.2)),
        ("load.cohesion", "no longer moves with the other", |row| row.load = 20.0 + 12.0 * row.luck),
        ("city.new_share", "such as \"ULM\"", |row| row.city = if row.city == "Ulm" { "ULM" } else { row.city }),
        ("size.mean{city=Kiel}", "only where city = Kiel", |row| {
            row.size = row.size.map(|size| if row.city == "Kiel" { 1.609 * size } else { size });
        }),
    ];
    for (metric, words, fault) in cases {
        let output = with_fault(fault);
        let (day, _, _) = first_mail(&output);
        let report = notices(&output)[0];
        let found = report.anomalies.iter().find(|it| it.metric == metric).and_then(|it| it.note.as_deref());
        assert!(found.is_some_and(|note| note.contains(words)), "{metric}: {:?}", report.anomalies);
        assert!((ONSET + 1..=ONSET + 3).contains(&day), "{metric}: day {day}");
        assert_ne!(report.anomalies[0].feature.as_deref(), Some("score"), "{metric}");
    }
}

#[test]
fn one_day_of_nulls_is_mailed_and_resolves() {
    let output = watch(log(ONSET + 8, 0, |row, day| row.size = row.size.filter(|_| day as i64 != ONSET)));
    let (day, metric, _) = first_mail(&output);
    assert_eq!((day, metric, mails(&output).len()), (ONSET + 1, "size.coverage", 1));
    assert_eq!(output.reports.last().unwrap().status, ReportStatus::Resolved);
}

#[test]
fn since_is_the_hour_at_which_a_fault_began() {
    let onset = ONSET as f64 + 0.25;
    let output = watch(log(ONSET + 4, 0, |row, day| row.size = row.size.filter(|_| day < onset)));
    let start = (notices(&output)[0].start.0 - START) as f64 / DAY as f64;
    assert!((start - onset).abs() < 0.05, "{start}");
}

#[test]
fn drift_of_what_the_model_does_not_use_is_reported_and_goes_to_the_digest() {
    let output = watch(log(40, 0, |row, day| {
        let hour = (day.fract() * 24.0).floor();
        row.rain += hour % 8.0 + during(day as i64, 34..37, 4.0);
    }));
    let is_digest = |(_, message): &(_, OutboxMessage)| matches!(message.content, Content::Digest(_));
    assert_eq!((&output.reports[0].anomalies[0].metric[..], mails(&output)), ("rain.mean", vec![]));
    assert!(output.outbox.iter().any(is_digest));
}

#[test]
fn a_loss_is_mailed_with_its_cost_once_its_labels_have_come_and_is_not_absorbed() {
    let concept_drift = |row: &mut Row, day: f64| row.label = (day >= ONSET as f64).then(|| json!(row.luck < 0.5));
    let output = watch(log(ONSET + 25, 3, concept_drift));
    let (day, metric, note) = first_mail(&output);
    assert_eq!((day, metric, mails(&output).len()), (ONSET + 4, "score.auc", 1), "{note} {:?}", mails(&output));
    let report = notices(&output)[0];
    assert_eq!(report.start.0, START + ONSET * DAY);
    assert!(report.model.as_ref().unwrap().cost.as_ref().unwrap().starts_with("Its AUC is 0."));
    assert!(output.anomalies.iter().all(|it| it.metric != "score.auc" || it.status == AnomalyStatus::Open));
}

#[test]
fn a_model_that_gets_better_sends_no_mail() {
    assert_eq!(mails(&with_fault(|row| row.label = Some(json!(row.chance() > 0.5)))), []);
}

#[test]
fn before_labels_come_a_loss_is_estimated_and_says_what_it_cannot_see() {
    let output =
        watch(log(ONSET + 4, 5, |row, day| row.score = (day >= ONSET as f64).then_some(0.45 + 0.1 * row.luck)));
    let estimate =
        notices(&output).into_iter().flat_map(|it| &it.anomalies).find(|it| it.metric == "score.auc_estimate");
    assert!(estimate.unwrap().note.as_ref().unwrap().ends_with("An estimate cannot see concept drift."));
}

#[test]
fn labels_that_stop_or_no_longer_match_are_mailed() {
    assert_eq!(first_mail(&with_fault(|row| row.label = Some(Value::Null))).1, "score.labels");
    let mut events = log(ONSET + 4, 1, |_, _| {});
    for event in events.iter_mut().filter(|it| it.inference.label.is_some() && it.time.0 >= START + ONSET * DAY) {
        event.inference.request_id.push('x');
    }
    assert_eq!(first_mail(&watch(events)).1, "score.unmatched_labels");
}

#[test]
fn skew_against_a_reference_is_mailed_after_the_first_step() {
    let mut rows = ReferenceRows::new(None, None);
    log(12, 0, |_, _| {}).iter().for_each(|row| rows.add(row));
    let rule = build!(Rule { reference: Some(Arc::new(rows.finish().unwrap())) });
    let under = |factor: f64| {
        run_in_batches(settings(vec![rule.clone()]), log(4, 0, |row, _| row.size = row.size.map(|it| factor * it)), 500)
    };
    let output = under(1609.0);
    let (day, metric, note) = first_mail(&output);
    assert!((day, metric) == (1, "size.mean") && note.ends_with("That is against the reference."), "{day} {note}");
    assert_eq!(mails(&under(1.0)), []);
    let filled = run_in_batches(settings(vec![rule.clone()]), log(4, 0, |row, _| row.size = Some(50.0)), 500);
    assert!(first_mail(&filled).2.starts_with("It is stuck at 50,"), "{:?}", first_mail(&filled));
}

#[test]
fn a_new_version_is_held_against_the_old_one_which_has_not_stopped_sending() {
    let replace = |is_worse: bool| {
        watch(log(ONSET + 12, 0, |row, day| {
            if day >= ONSET as f64 {
                (row.model, row.score) = ("v2", is_worse.then_some(row.luck));
            }
        }))
    };
    let (same, worse) = (replace(false), replace(true));
    assert_eq!((mails(&same), same.anomalies.iter().find(|it| it.metric == "*")), (vec![], None));
    let report = notices(&worse)[0];
    let loss = report.anomalies.iter().find(|it| it.metric == "score.auc").unwrap();
    assert_eq!((&report.entity[..], report.time.0), ("v2", START + (ONSET + 1) * DAY));
    assert!(loss.note.as_ref().unwrap().ends_with("It is held against v1."));
}

#[test]
fn partitions_and_crashes_change_no_finding() {
    let events = log(ONSET + 6, 2, |row, day| {
        if day >= ONSET as f64 {
            (row.model, row.size) = (if row.luck < 0.5 { "v1" } else { "v2" }, row.size.filter(|_| row.luck < 0.5));
        }
    });
    let straight = watch(events.clone());
    let (mut cluster, mut random) =
        (Cluster::new(build!(Settings { partitions: 3, ..settings(vec![]) }), 3, 7), fastrand::Rng::with_seed(1));
    events.into_iter().for_each(|event| cluster.send(random.usize(..3), event));
    (0..3).for_each(|partition| cluster.send(partition, inference("clock", ONSET + 7, 0, json!({}))));
    cluster.drain();
    assert!(!straight.reports.is_empty() && straight.statistics == cluster.output.statistics);
    assert_eq!(straight.reports, cluster.output.reports);
}
