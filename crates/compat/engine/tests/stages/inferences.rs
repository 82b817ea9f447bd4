//! From raw inferences to statistics: types, limits, labels, and order.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use watchfire_engine::{Output, Settings};
use watchfire_events::{Observation, Reason};

use crate::cluster::Cluster;
use crate::scenario::*;

/// Each step's statistics, by metric.
fn statistics(output: &Output) -> Vec<BTreeMap<&str, f64>> {
    output.statistics.iter().map(|event| event.metrics.iter().zip(event.values.iter().copied()).collect()).collect()
}

fn label(time: i64, request: &str, label: u8) -> Observation {
    read(&json!({"product": "feed", "model": "m", "timestamp": START + time, "request_id": request, "label": label}))
}

fn scored(time: i64, request: &str, score: f64) -> Observation {
    read(&json!({"product": "feed", "model": "m", "timestamp": START + time, "request_id": request, "score": score}))
}

#[test]
fn missing_default_nested_and_vanished_values_count_as_the_manual_says() {
    let first = [
        json!({"n": 0, "flag": true, "user": {"city": ""}, "v": [0, 0], "tags": ["a", "b"], "score": 7, "none": null}),
        json!({"n": 6, "flag": false, "user": {"city": "Ulm"}, "v": [3, 4], "tags": []}),
        json!({"n": null}),
        json!({"n": 1e200}),
    ];
    let events =
        first.into_iter().map(|features| inference("m", 0, 0, features)).chain([inference("m", 1, 0, json!({"n": 1}))]);
    let output = run(settings(vec![]), events);
    let [first, second] = &statistics(&output)[..] else { panic!() };
    let wanted = [
        ("n.coverage", 0.5),
        ("n.nondefault_coverage", 0.25),
        ("n.mean", 3.0),
        ("n.p25", 1.5),
        ("flag.mean", 0.5),
        ("user.city.nondefault_coverage", 0.25),
        ("v[1].mean", 2.0),
        ("v[norm].mean", 2.5),
        ("v.nondefault_coverage", 0.25),
        ("tags.coverage", 0.5),
        ("tags.distinct", 2.0),
        ("features.score.mean", 7.0),
        ("none.coverage", 0.0),
        ("traffic.count", 4.0),
        ("traffic.ratio", 1.0),
    ];
    assert_eq!(wanted.map(|(name, _)| (name, first[name])), wanted);
    assert_eq!((second["flag.coverage"], second.get("flag.mean"), second["n.mean"]), (0.0, None, 1.0));
}

#[test]
fn a_new_category_is_counted_and_one_category_or_another_volume_is_no_drift() {
    let day = |day: i64| {
        let country = move |at: i64| if day == 3 && at % 10 == 0 { "PL" } else { ["DE", "DE", "FR"][at as usize % 3] };
        (0..[30, 300, 90, 300][day as usize])
            .map(move |at| inference("m", day, at, json!({"country": country(at), "one": "x", "n": at % 3})))
    };
    let output = run(settings(vec![]), (0..4).flat_map(day));
    let days = statistics(&output);
    for name in ["country.psi", "country.js", "one.psi", "one.js", "n.psi", "n.js"] {
        assert_eq!([days[1][name], days[2][name]], [0.0; 2], "{name}");
    }
    assert!(days[3]["country=PL.mean"] == 0.1 && (0.5..1.0).contains(&days[3]["country.psi"]));
}

#[test]
fn categories_dimensions_and_features_have_caps_and_the_rest_goes_on() {
    let features = |at: i64| json!({"id": at.to_string(), "city": (at % 50).to_string(), "v": vec![at; 40]});
    let wide: Value = (0..2100).map(|at| (format!("f{at}"), json!(1))).collect();
    let events = (0..1100).map(|at| inference("m", 0, at, features(at))).chain([inference("wide", 0, 0, wide)]);
    let output = run(Settings { max_series: 10_000, ..settings(vec![]) }, events);
    let own = &statistics(&output)[0];
    let count = |start: &str| own.keys().filter(|name| name.starts_with(start) && name.ends_with(".mean")).count();
    assert_eq!(
        (count("id"), own["id.coverage"], count("city="), own["city.distinct"], count("v[")),
        (0, 1.0, 32, 50.0, 33)
    );
    assert_eq!(output.refused_samples, 100);
}

#[test]
fn a_label_counts_when_it_comes_and_only_within_the_window() {
    let hour = 60 * MINUTE;
    let events = [
        scored(20 * hour, "a", 0.9),
        scored(20 * hour, "a", 0.1),
        scored(21 * hour, "b", 0.5),
        label(30 * hour, "a", 0),
        label(30 * hour, "a", 1),
        label(31 * hour, "unknown", 1),
        label(46 * hour, "b", 1),
    ];
    let mut settings = settings(vec![]);
    settings.sources[0].label_window = Some(DAY);
    let output = run(settings, events);
    let days = statistics(&output);
    assert!(!days[0].contains_key("score.oe_ratio"));
    let found = ["oe_ratio", "ndcg", "labels", "unmatched_labels"].map(|name| days[1][&format!("score.{name}")[..]]);
    assert_eq!(found, [1.0, 1.0 / 3f64.log2(), 4.0, 2.0]);
}

#[test]
fn a_label_with_no_item_leaves_the_named_items_to_their_own() {
    let event = |time: i64, mut more: Value| {
        let ids = json!({"product": "feed", "model": "m", "timestamp": START + time, "request_id": "r"});
        more.as_object_mut().unwrap().extend(ids.as_object().unwrap().clone());
        read(&more)
    };
    for named in ["1", "2"] {
        let scores = ["1", "2"].map(|item| json!({"item_id": item, "score": if item == named { 0.25 } else { 0.75 }}));
        let all = scores.into_iter().chain([json!({"item_id": named, "label": 1}), json!({"label": 0})]);
        let output = run(settings(vec![]), (0..).zip(all).map(|(time, more)| event(time, more)));
        assert_eq!(["score.oe_ratio", "score.unmatched_labels"].map(|name| statistics(&output)[0][name]), [1.0, 0.0]);
    }
}

#[test]
fn past_the_limit_labels_are_joined_on_a_fair_sample() {
    let mut random = fastrand::Rng::with_seed(1);
    let scores = (0..80_000).map(|at| scored(at, &at.to_string(), 0.25));
    let labels = (0..80_000).map(|at| label(DAY, &at.to_string(), (random.f64() < 0.5).into()));
    let output = run_in_batches(settings(vec![]), scores.chain(labels), 1000);
    let day = &statistics(&output)[1];
    assert!((day["score.oe_ratio"] - 2.0).abs() < 0.05 && day["score.unmatched_labels"] == 0.0, "{day:?}");
}

#[test]
fn an_inference_is_late_only_once_its_step_is_over() {
    let at = |hours: i64| scored(hours * 60 * MINUTE, "r", 0.5);
    let output = run(settings(vec![]), [23, 1, 12, 24, 5, 26, 6].map(at));
    assert_eq!(statistics(&output).iter().map(|day| day["traffic.count"]).collect::<Vec<_>>(), [4.0, 2.0]);
    assert_eq!(
        output.dead_letters.iter().map(|letter| (letter.offset, letter.reject.reason)).collect::<Vec<_>>(),
        [(6, Reason::Late)]
    );
}

#[test]
fn partitions_and_crashes_change_no_digit_of_statistics_or_reports() {
    let mut random = fastrand::Rng::with_seed(4);
    let mut events = Vec::new();
    for (day, at, model) in (0..24).flat_map(|day| (0..60).flat_map(move |at| ["a", "b"].map(|model| (day, at, model))))
    {
        let x = random.f64() + if model == "a" && day >= 20 { 5.0 } else { 0.0 };
        events.push(inference(model, day, at, json!({"x": x, "y": if model == "b" { 0.0 } else { random.f64() }})));
    }
    let straight = run_in_batches(settings(vec![]), events.clone(), 100);
    let mut cluster = Cluster::new(Settings { partitions: 3, ..settings(vec![]) }, 3, 7);
    events.into_iter().for_each(|event| cluster.send(random.usize(..3), event));
    (0..3).for_each(|partition| cluster.send(partition, inference("clock", 25, 0, json!({}))));
    cluster.drain();
    assert!(straight.reports.len() >= 2 && straight.statistics == cluster.output.statistics);
    assert_eq!(straight.reports, cluster.output.reports);
}
