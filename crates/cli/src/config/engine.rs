//! The engine's settings from the config: time zone, sources and rules.

use std::collections::BTreeSet;
use std::path::Path;

use jiff::tz::TimeZone;
use watchfire_engine_core::{Derived, Expression, Rule, Settings, Source};
use watchfire_formats::collect::Protocol;
use watchfire_types::{MAX_NAME_BYTES, Step, build};

use super::faults::Faults;
use super::layout::Layout;
use super::values::{List, Millis, check_topic, step_of};
use super::{layout, models, presets, routes, tuning};

/// Each doubles the number of roll-ups that an entity counts in.
const MAX_DIMENSIONS: usize = 4;
const MAX_DERIVED: usize = 200;
const MAX_NOTES_BYTES: usize = 2000;
const MAX_LINK_BYTES: usize = 1000;
const MAX_CONTEXT: usize = 8;
const MAX_HISTORY_STEPS: usize = 50_000;

/// With the `further` presets beside those of the sources.
pub(super) fn resolve(layout: &Layout, further: &[String], folder: &Path, faults: &mut Faults) -> Settings {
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
    if layout.delivery.max_age.is_some_and(|age| age.0 < 1000) {
        faults.add("delivery.max_age", "it must be at least 1s");
    }
    if layout.limits.max_series == Some(0) {
        faults.add("limits.max_series", "it must be at least 1");
    }
    if layout.console.history_steps.is_some_and(|steps| steps > MAX_HISTORY_STEPS) {
        faults.add("console.history_steps", format!("it can be {MAX_HISTORY_STEPS} at most"));
    }
    if layout.incidents.scope.as_ref().is_some_and(|label| !(1..=MAX_NAME_BYTES).contains(&label.len())) {
        faults.add("incidents.scope", "name a label, such as \"env\"");
    }
    // Theirs come first, so that the config's own rules win.
    let presets = presets::named(layout.source.iter().flat_map(|source| &source.preset.0).chain(further));
    let of_presets = presets.iter().flat_map(|preset| &preset.rule).map(|written| ("preset".to_owned(), written));
    let rules = of_presets.chain((1..).zip(&layout.rule).map(|(number, written)| (format!("rule[{number}]"), written)));
    let mut all_derived = derived(&layout.derived, faults);
    // A preset may make one series in several ways, of which the first that has its metrics counts.
    let alone = presets.iter().flat_map(|preset| preset.derived.chunks(1));
    let own = Vec::from_iter(all_derived.iter().map(|derived| derived.name.clone()));
    all_derived.splice(..0, alone.flat_map(|one| derived(one, faults)).filter(|derived| !own.contains(&derived.name)));
    let calls = layout.incidents.calls.iter();
    build!(Settings {
        scope_label: layout.incidents.scope.clone(),
        calls: calls
            .flat_map(|(caller, callees)| callees.0.iter().map(|callee| (caller.clone(), callee.clone())))
            .collect(),
        history_steps: layout.console.history_steps.unwrap_or(2016),
        sources,
        rules: rules.map(|(at, written)| rule(written, &at, folder, faults)).collect(),
        derived: all_derived,
        holidays: faults.check("holidays", super::holidays::days(&layout.holidays.0, folder)).unwrap_or_default(),
        max_age: layout.delivery.max_age.map(|age| age.0),
        routes: routes::routes(layout, faults),
        silences: routes::silences(layout, &zone, faults),
        time_zone,
        partitions: 1,
        max_series: layout.limits.max_series.unwrap_or(Settings::default().max_series),
        publishes_statistics: layout.output.statistics.is_some(),
    })
}

fn derived(written: &[layout::Derived], faults: &mut Faults) -> Vec<Derived> {
    if written.len() > MAX_DERIVED {
        faults.add(
            &format!("derived[{}]", MAX_DERIVED + 1),
            format!("there can be {MAX_DERIVED} derived series at most"),
        );
    }
    let is_rival = |a: &layout::Derived, b: &layout::Derived| {
        (&a.name, a.group.patterns(), a.entity.patterns()) == (&b.name, b.group.patterns(), b.entity.patterns())
    };
    let one = |(number, own): (usize, &layout::Derived)| {
        let (key, required) = (|name: &str| format!("derived[{number}].{name}"), || "this key is required".to_owned());
        let name = own.name.clone().ok_or_else(required).and_then(|name| match name.len() {
            _ if name == "entities" => Err("that is the name of a group's count of members".into()),
            _ if written[..number - 1].iter().any(|other| is_rival(other, own)) => {
                Err("an earlier derived series has the same name, for the same entities".into())
            }
            1..=MAX_NAME_BYTES => Ok(name),
            _ => Err(format!("it can have 1 to {MAX_NAME_BYTES} bytes")),
        });
        let expression =
            own.expression.as_deref().ok_or_else(required).and_then(str::parse::<Expression>).and_then(|expression| {
                let is_later =
                    |metric: &&str| written[number - 1..].iter().any(|other| other.name.as_deref() == Some(metric));
                let later =
                    expression.metrics().find(is_later).map(|metric| format!("{metric} must be derived before this"));
                later.map_or(Ok(expression), Err)
            });
        let (name, expression) = (faults.check(&key("name"), name), faults.check(&key("expression"), expression));
        Some(build!(Derived {
            name: name?,
            expression: expression?,
            by: own.by.0.clone(),
            group: own.group.patterns(),
            entity: own.entity.patterns()
        }))
    };
    (1..).zip(written).filter_map(one).collect()
}

fn source(written: &layout::Source, at: &str, faults: &mut Faults) -> Source {
    let name = written.topic.clone().unwrap_or_default();
    let named = if written.topic.is_some() { check_topic(&name) } else { Err("every source needs a topic".into()) };
    faults.check(&format!("{at}.topic"), named);
    for name in &written.preset.0 {
        faults.check(&format!("{at}.preset"), presets::check_preset(name));
    }
    let step = written.step.and_then(|step| faults.check(&format!("{at}.step"), step_of(step.0)));
    if written
        .label_window
        .is_some_and(|window| window.0 > Source::MAX_LABEL_STEPS * step.unwrap_or(Step::DAY).millis())
    {
        faults.add(&format!("{at}.label_window"), format!("it can be {} steps at most", Source::MAX_LABEL_STEPS));
    }
    let mut at_least = |key: &str, value: Option<Millis>, least: i64, words: &str| {
        if value.is_some_and(|value| value.0 < least) {
            faults.add(&format!("{at}.{key}"), format!("it must be at least {words}"));
        }
        value.map(|value| value.0)
    };
    let one_step = step.map_or(1, |step| step.millis());
    build!(Source {
        name,
        step,
        grace: written.grace.map(|grace| grace.0),
        no_data_after: at_least("no_data_after", written.no_data_after, one_step, "one step"),
        forget_after: at_least("forget_after", written.forget_after, 2 * one_step, "two steps"),
        max_future: written.max_future.map(|limit| limit.0),
        // Partitions report once a second, and two of them may be a report apart.
        idle_after: at_least("idle_after", written.idle_after, 2000, "2s"),
        label_window: written.label_window.map(|window| window.0),
        takes_history: written.format.protocol().is_some_and(Protocol::is_pushed),
        has_deltas: written.format.protocol() == Some(Protocol::Otlp),
    })
}

fn rule(written: &layout::Rule, at: &str, folder: &Path, faults: &mut Faults) -> Rule {
    let profile = written.profile.as_ref().map(|path| models::read_profile(&folder.join(path)));
    let profile = profile.and_then(|read| faults.check(&format!("{at}.profile"), read));
    let reference = written
        .reference
        .as_ref()
        .map(|path| models::read_reference(&folder.join(path), written.task, written.score_threshold));
    let reference = reference.and_then(|read| faults.check(&format!("{at}.reference"), read));
    let network = written.network.as_ref().map(|path| models::read_network(&folder.join(path)));
    let network = network.and_then(|read| faults.check(&format!("{at}.network"), read));
    let tuning = tuning::of_rule(written, at, faults);
    let matchers = routes::matchers(&written.r#match, &format!("{at}.match"), faults).unwrap_or_default();
    let runbook = written.runbook.as_ref().and_then(|text| faults.check(&format!("{at}.runbook"), runbook(text)));
    if written.notes.as_ref().is_some_and(|notes| notes.len() > MAX_NOTES_BYTES) {
        faults.add(&format!("{at}.notes"), format!("they can have {MAX_NOTES_BYTES} bytes at most; link a runbook"));
    }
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

    let rule = build!(Rule {
        group: written.group.patterns(),
        entity: written.entity.patterns(),
        metric: written.metric.patterns(),
        ignore: written.ignore,
        counter: written.counter,
        detector: written.detector,
        tuning,
        tune: written.tune.map(|tune| tune.0),
        context: written.context.as_ref().map(|metrics| metrics.0.clone()),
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
        statistics: written.statistics.as_ref().map(List::patterns),
        importance: written.importance.clone(),
        examples: written.examples,
        profile,
        reference,
        task: written.task,
        threshold: written.score_threshold,
        network,
        subscribed: None,
        export: written.export,
        matchers,
        runbook,
        notes: written.notes.as_ref().map(|notes| notes.trim().to_owned()).filter(|notes| !notes.is_empty()),
        role: written.role,
        min: written.min,
        max: written.max,
        sensitivity: within("sensitivity", written.sensitivity, Rule::SENSITIVITIES[0], Rule::SENSITIVITIES[1]),
    });
    let for_models = [
        ("importance", !rule.importance.is_empty()),
        ("profile", written.profile.is_some()),
        ("reference", written.reference.is_some()),
        ("task", rule.task.is_some()),
        ("score_threshold", rule.threshold.is_some()),
        ("examples", rule.examples.is_some()),
    ];
    for (key, _) in for_models.into_iter().filter(|(_, is_set)| *is_set && !rule.metric.0.is_empty()) {
        faults.add(&format!("{at}.{key}"), "it holds for a whole model; move it to a rule with no `metric`");
    }
    if written.statistics.as_ref().is_some_and(|list| list.0.is_empty()) {
        faults.add(&format!("{at}.statistics"), "list some, such as [\"mean\", \"p99\"], or \"*\" for all");
    }
    if let Some((feature, _)) = rule.importance.iter().find(|(_, importance)| !importance.is_finite()) {
        faults.add(&format!("{at}.importance.{feature}"), "it must be a finite number");
    }
    for (key, _) in [("min", rule.min), ("max", rule.max), ("score_threshold", rule.threshold)]
        .into_iter()
        .filter(|(_, limit)| limit.is_some_and(|it| !it.is_finite()))
    {
        faults.add(&format!("{at}.{key}"), "it must be a finite number");
    }
    if rule.min.zip(rule.max).is_some_and(|(min, max)| min > max) {
        faults.add(&format!("{at}.min"), "it is above `max`, so every value would be past one of them");
    }
    if rule.context.as_ref().is_some_and(|metrics| metrics.len() > MAX_CONTEXT) {
        faults.add(&format!("{at}.context"), format!("there can be {MAX_CONTEXT} metrics at most"));
    }
    if rule.in_a_row.is_some() && rule.duration.is_some() {
        faults.add(&format!("{at}.in_a_row"), "it takes the place of `duration`; keep one of them");
    }
    if rule.roll_up.as_ref().is_some_and(|labels| labels.len() > MAX_DIMENSIONS) {
        faults.add(&format!("{at}.roll_up"), format!("it can name {MAX_DIMENSIONS} labels at most"));
    }
    rule
}

fn runbook(text: &str) -> Result<String, String> {
    let url = text.parse::<url::Url>().ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let link = url.map(String::from).filter(|link| link.len() <= MAX_LINK_BYTES);
    link.ok_or(format!("write a URL that starts with http:// or https://, of {MAX_LINK_BYTES} bytes at most"))
}
