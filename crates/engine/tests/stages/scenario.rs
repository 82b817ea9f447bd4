//! Events and settings for the tests, and ways to look at what came out.

use serde_json::{Value, json};
use watchfire_engine_core::{Controls, Output, Patterns, Pipeline, Route, Routes, Rule, Settings, Source};
use watchfire_formats::json;
use watchfire_types::{AnomalyStatus, Channel, Content, Filter, Observation, Report, ReportStatus, Step, build};

/// 2026-01-01.
pub(crate) const START: i64 = 1_767_225_600_000;
pub(crate) const MINUTE: i64 = 60_000;
pub(crate) const DAY: i64 = 1440 * MINUTE;

pub(crate) fn read(event: &Value) -> Observation {
    let mut observation = Observation::default();
    json::decode(event.to_string().as_bytes(), &mut observation).unwrap();
    observation
}

/// Bounded noise around 100, the same for the same arguments. `auto` gives it a band of about 3 either way.
pub(crate) fn calm(name: &str, t: i64) -> f64 {
    let seed = name.bytes().fold(t as u64, |seed, byte| seed.wrapping_mul(31).wrapping_add(byte.into()));
    99.0 + 2.0 * fastrand::Rng::with_seed(seed).f64()
}

pub(crate) fn host_at(host: &str, time: i64, metrics: Value) -> Observation {
    read(&json!({"service": "cdn", "host": host, "timestamp": time, "metrics": metrics}))
}

/// A host's event for minute `t`. Each metric is calm, plus its offset.
pub(crate) fn host(name: &str, t: i64, offsets: &[(&str, f64)]) -> Observation {
    let metrics = offsets.iter().map(|&(metric, offset)| (metric, calm(&format!("{name}{metric}"), t) + offset));
    host_at(name, START + t * MINUTE, metrics.collect())
}

/// A model's event for day `t`, likewise.
pub(crate) fn model(name: &str, t: i64, traffic: u32, offsets: &[(&str, f64)]) -> Observation {
    let stat = |&(feature, offset): &(&str, f64)| json!({"feature": feature, "statistic": "mean", "value": calm(&format!("{name}{feature}"), t) + offset});
    let stats: Vec<Value> = offsets.iter().map(stat).collect();
    read(&json!({"product": "feed", "model": name, "timestamp": START + t * DAY, "traffic": traffic, "stats": stats}))
}

/// The inference with that number on a day, a second after the one before.
pub(crate) fn inference(model: &str, day: i64, number: i64, features: Value) -> Observation {
    let (time, id) = (START + day * DAY + number * 1000, format!("r{day}-{number}"));
    let score = calm(&id, 0) / 200.0;
    read(
        &json!({"product": "feed", "model": model, "timestamp": time, "request_id": id, "features": features, "score": score}),
    )
}

/// `size` within the range, and 0 outside.
pub(crate) fn during(t: i64, range: std::ops::Range<i64>, size: f64) -> f64 {
    if range.contains(&t) { size } else { 0.0 }
}

pub(crate) fn metric(patterns: &[&str]) -> Rule {
    build!(Rule { metric: Patterns(patterns.iter().map(|&pattern| pattern.into()).collect()) })
}

/// A route by mail for the entities that match.
pub(crate) fn route(name: &str, entity: &str) -> Route {
    build!(Route { name: name.into(), entity: Patterns(vec![entity.into()]), channels: vec![Channel::Email] })
}

/// One source with the default steps, and mail for all.
pub(crate) fn settings(rules: Vec<Rule>) -> Settings {
    let sources = vec![build!(Source { name: "metrics".into() })];
    let routes = build!(Routes { listed: Vec::new(), default: route(Route::DEFAULT, "*") });
    build!(Settings { sources, rules, routes, max_series: 1000, publishes_statistics: true })
}

pub(crate) fn with_step(millis: i64, mut settings: Settings) -> Settings {
    settings.sources[0].step = Step::from_millis(millis);
    settings
}

pub(crate) fn run(settings: Settings, events: impl IntoIterator<Item = Observation>) -> Output {
    run_in_batches(settings, events, 1)
}

pub(crate) fn run_in_batches(settings: Settings, events: impl IntoIterator<Item = Observation>, size: i64) -> Output {
    run_under(settings, Controls::default(), events, size)
}

pub(crate) fn run_under(
    settings: Settings,
    controls: Controls,
    events: impl IntoIterator<Item = Observation>,
    size: i64,
) -> Output {
    let mut pipeline = Pipeline::new(settings);
    pipeline.control(controls);
    pipeline.output.points = Some(Vec::new());
    for (offset, event) in (0..).zip(events) {
        pipeline.push(0, &event, offset, Some(START + 400 * DAY)).unwrap();
        if offset % size == 0 {
            pipeline.flush().unwrap();
        }
    }
    pipeline.finish().unwrap();
    pipeline.output
}

/// Each opened anomaly's entity, metric, and start in steps of that length.
pub(crate) fn opened(output: &Output, step: i64) -> Vec<(&str, &str, i64)> {
    let open = output.anomalies.iter().filter(|anomaly| anomaly.status == AnomalyStatus::Open);
    open.map(|anomaly| (&anomaly.entity[..], &anomaly.metric[..], (anomaly.start.0 - START) / step)).collect()
}

pub(crate) fn statuses(output: &Output) -> Vec<(&str, ReportStatus)> {
    output.reports.iter().map(|report| (&report.entity[..], report.status)).collect()
}

/// The reports that were sent to a route.
pub(crate) fn notices(output: &Output) -> Vec<&Report> {
    let contents = output.outbox.iter().map(|(_, message)| &message.content);
    contents
        .filter_map(|content| if let Content::Notice(notice) = content { Some(&notice.report) } else { None })
        .collect()
}

pub(crate) fn reasons(output: &Output) -> Vec<Filter> {
    output.filtered.iter().map(|filtered| filtered.reason).collect()
}

/// Anomalies, filtered anomalies, reports, incidents and messages, in an order that no partition changes.
pub(crate) fn events(output: &Output) -> Vec<String> {
    let mut events: Vec<String> = output.anomalies.iter().map(|event| format!("{event:?}")).collect();
    events.extend(output.filtered.iter().map(|event| format!("{event:?}")));
    events.extend(output.reports.iter().map(|event| format!("{event:?}")));
    events.extend(output.incidents.iter().map(|event| format!("{event:?}")));
    events.extend(output.outbox.iter().map(|event| format!("{event:?}")));
    events.sort();
    events
}

/// The summary of each notice that is no resolve, with the minute of its report.
pub(crate) fn mails(output: &Output) -> Vec<(i64, &str)> {
    let firing = notices(output).into_iter().filter(|report| report.status != ReportStatus::Resolved);
    firing.map(|report| ((report.time.0 - START) / MINUTE, &report.summary[..])).collect()
}

/// Holds that there is one mail for each of these: within those minutes, and with a summary that starts so.
#[track_caller]
pub(crate) fn assert_mails(output: &Output, wanted: &[(std::ops::Range<i64>, &str)]) {
    let found = mails(output);
    let fits =
        found.iter().zip(wanted).all(|((t, summary), (when, start))| when.contains(t) && summary.starts_with(start));
    assert!(fits && found.len() == wanted.len(), "{found:?}");
}

/// The values of one series, by minute.
pub(crate) fn values(output: &Output, entity: &str, metric: &str) -> Vec<f64> {
    let points = output.points.iter().flatten();
    points.filter(|it| it.series.entity == entity && it.series.metric == metric).map(|point| point.value).collect()
}
