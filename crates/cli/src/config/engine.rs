//! The engine's settings from the config: time zone, sources and rules.

use std::collections::BTreeSet;

use jiff::tz::TimeZone;
use watchfire_engine::{Rule, Settings, Source};

use super::faults::Faults;
use super::layout::{self, Layout};
use super::routes;
use super::values::{Millis, check_topic, step_of};

/// Each doubles the number of roll-ups that an entity counts in.
const MAX_DIMENSIONS: usize = 4;

pub(super) fn resolve(layout: &Layout, faults: &mut Faults) -> Settings {
    let time_zone = layout.time_zone.clone().unwrap_or("UTC".into());
    let zone = TimeZone::get(&time_zone).unwrap_or_else(|_| {
        faults.add("time_zone", format!("{time_zone:?} is not an IANA time zone, such as \"Europe/Berlin\""));
        TimeZone::UTC
    });
    let mut sources: Vec<Source> = Vec::new();
    for (number, written) in (1..).zip(&layout.source) {
        let source = source(written, &format!("source[{number}]"), faults);
        if sources.iter().any(|earlier| earlier.name == source.name) {
            faults.add(&format!("source[{number}].topic"), "an earlier source reads the same topic");
        }
        sources.push(source);
    }
    if layout.limits.max_series == Some(0) {
        faults.add("limits.max_series", "it must be at least 1");
    }
    Settings {
        sources,
        rules: (1..)
            .zip(&layout.rule)
            .map(|(number, written)| rule(written, &format!("rule[{number}]"), faults))
            .collect(),
        routes: routes::routes(layout, faults),
        silences: routes::silences(layout, &zone, faults),
        time_zone,
        partitions: 1,
        max_series: layout.limits.max_series.unwrap_or(1_000_000),
    }
}

fn source(written: &layout::Source, at: &str, faults: &mut Faults) -> Source {
    let name = written.topic.clone().unwrap_or_default();
    let named = if written.topic.is_some() { check_topic(&name) } else { Err("every source needs a topic".into()) };
    faults.check(&format!("{at}.topic"), named);
    let step = written.step.and_then(|step| faults.check(&format!("{at}.step"), step_of(step.0)));
    let mut at_least = |key: &str, value: Option<Millis>, least: i64, words: &str| {
        if value.is_some_and(|value| value.0 < least) {
            faults.add(&format!("{at}.{key}"), format!("it must be at least {words}"));
        }
        value.map(|value| value.0)
    };
    let one_step = step.map_or(1, |step| step.millis());
    Source {
        name,
        step,
        grace: written.grace.map(|grace| grace.0),
        no_data_after: at_least("no_data_after", written.no_data_after, one_step, "one step"),
        forget_after: at_least("forget_after", written.forget_after, 2 * one_step, "two steps"),
        max_future: written.max_future.map(|limit| limit.0),
        // Partitions report once a second, and two of them may be a report apart.
        idle_after: at_least("idle_after", written.idle_after, 2000, "2s"),
    }
}

fn rule(written: &layout::Rule, at: &str, faults: &mut Faults) -> Rule {
    let mut within = |key: &str, value: Option<f64>, low: f64, high: f64| {
        if value.is_some_and(|value| !(low..=high).contains(&value)) {
            let range = if high.is_finite() { format!("from {low} to {high}") } else { format!("{low} or more") };
            faults.add(&format!("{at}.{key}"), format!("it must be {range}"));
        }
        value
    };
    within("duration", written.duration.map(f64::from), 1.0, 80.0);
    within("close_after", written.close_after.map(f64::from), 1.0, 120.0);
    within("in_a_row", written.in_a_row.map(f64::from), 1.0, 120.0);
    let rule = Rule {
        group: written.group.patterns(),
        entity: written.entity.patterns(),
        metric: written.metric.patterns(),
        ignore: written.ignore,
        counter: written.counter,
        detector: written.detector,
        direction: written.direction,
        min_deviation: within("min_deviation", written.min_deviation, 0.0, f64::INFINITY),
        min_relative_deviation: within("min_relative_deviation", written.min_relative_deviation, 0.0, f64::INFINITY),
        duration: written.duration,
        severity: within("severity", written.severity, 0.0, f64::INFINITY),
        instant_severity: within("instant_severity", written.instant_severity, 0.0, f64::INFINITY),
        close_after: written.close_after,
        concurrency: within("concurrency", written.concurrency, 0.0, 1.0),
        traffic_ratio: within("traffic_ratio", written.traffic_ratio, 0.0, 1.0),
        report_when: written.report_when.map(|when| when.0),
        no_data: written.no_data,
        in_a_row: written.in_a_row,
        priority: written.priority,
        repeat_after: written.repeat_after.map(|pause| pause.0),
        diversity: written.diversity,
        roll_up: written.roll_up.as_ref().map(|labels| BTreeSet::from_iter(labels.0.clone()).into_iter().collect()),
        aggregate: written.aggregate,
    };
    if rule.in_a_row.is_some() && rule.duration.is_some() {
        faults.add(&format!("{at}.in_a_row"), "it takes the place of `duration`; keep one of them");
    }
    if rule.roll_up.as_ref().is_some_and(|labels| labels.len() > MAX_DIMENSIONS) {
        faults.add(&format!("{at}.roll_up"), format!("it can name {MAX_DIMENSIONS} labels at most"));
    }
    rule
}
