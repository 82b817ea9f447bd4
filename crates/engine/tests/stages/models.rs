//! Reports on models: the paper's case studies, features that break, and what is watched.

use std::sync::Arc;

use serde_json::{Value, json};
use watchfire_engine_core::{Output, Patterns, Rule};
use watchfire_model_health::Profile;
use watchfire_types::{AnomalyStatus, Evidence, Observation, ReportStatus, build};

use crate::scenario::*;

/// 100 inferences a day for each model that `features` gives some, from the model, the day and a number from 0 to 1.
fn days(rules: Vec<Rule>, count: i64, features: impl Fn(&str, i64, f64) -> Value) -> Output {
    let mut random = fastrand::Rng::with_seed(9);
    let all = (0..count).flat_map(|day| (0..100).flat_map(move |at| ["old", "new"].map(|model| (model, day, at))));
    let events = all.filter_map(|(model, day, at)| {
        Some(features(model, day, random.f64()))
            .filter(Value::is_object)
            .map(|features| inference(model, day, at, features))
    });
    run_in_batches(settings(rules), events, 200)
}

/// As `opened`, without what the monitor has found besides.
fn flagged(output: &Output) -> Vec<(&str, &str, i64)> {
    let open = output.anomalies.iter().filter(|it| it.status == AnomalyStatus::Open && it.detector != "model-check");
    open.map(|anomaly| (&anomaly.entity[..], &anomaly.metric[..], (anomaly.start.0 - START) / DAY)).collect()
}

fn only(model: &str, features: Value) -> Value {
    if model == "old" { features } else { Value::Null }
}

/// A day's statistics of one model: each a feature, a statistic and a value.
fn sent(model: &str, day: i64, stats: &[(&str, &str, f64)]) -> Observation {
    let stats: Vec<Value> = stats
        .iter()
        .map(|(feature, name, value)| json!({"feature": feature, "statistic": name, "value": value}))
        .collect();
    read(&json!({"product": "feed", "model": model, "timestamp": START + day * DAY, "traffic": 5000, "stats": stats}))
}

#[test]
fn a_report_has_features_by_importance_with_their_values_before_and_after() {
    let features = |model: &str, day, u: f64| {
        let (minor, major) =
            (u + during(day, 30..40, 2.0), (day < 30 || u > 0.5).then_some(7 + (u * 100.0) as i64 % 2));
        only(model, json!({"minor": minor, "major": major, "fine": u}))
    };
    let rule = build!(Rule { importance: [("major".into(), 0.7), ("minor".into(), 0.1)].into() });
    let output = days(vec![rule.clone()], 33, features);
    let report = &output.reports[0];
    assert_eq!(
        (output.reports.len(), &report.summary[..], report.time.0),
        (2, "old: major is missing in 51% of requests, up from 0%, with trouble in minor too", START + 31 * DAY)
    );
    assert_eq!((&report.anomalies[0].detector[..], report.anomalies[0].importance), ("model-check", Some(0.7)));
    let model = report.model.as_ref().unwrap();
    assert_eq!((model.traffic, model.score.unwrap().moved), (Some(100.0), false));
    let [major, minor] = &model.features[..] else { panic!() };
    let missing = major.distribution.last().unwrap();
    assert!(missing.name == "missing" && missing.before == Some(0.0) && missing.after > Some(0.35));
    assert!(major.examples.len() == 3 && major.examples.iter().all(|e| e.value == "missing" && e.request_id.is_some()));
    let median = minor.statistics.iter().find(|row| row.name == "p50").unwrap();
    assert!((median.after.unwrap() - median.before.unwrap() - 2.0).abs() < 0.2);
    assert!(minor.examples[0].value.parse::<f64>().unwrap() > 2.0);

    let private = days(vec![build!(Rule { examples: Some(false), ..rule })], 33, features);
    let features = &private.reports[0].model.as_ref().unwrap().features;
    assert_eq!(Vec::from_iter(features.iter().map(|feature| feature.examples.len())), [0, 0]);
}

#[test]
fn a_feature_that_vanishes_and_one_that_changes_type_are_reported_and_stop_no_other() {
    let output = days(vec![], 40, |model, day, u| {
        let mut features = json!({"age": (u * 50.0) as i64, "later": u + during(day, 35..40, 3.0), "gone": u});
        if day >= 20 {
            features["age"] = json!(features["age"].to_string());
            features.as_object_mut().unwrap().remove("gone");
        }
        only(model, features)
    });
    let wanted = [("age.type", 20), ("gone.coverage", 20), ("gone.nondefault_coverage", 20), ("later.mean", 35)];
    assert_eq!(flagged(&output), wanted.map(|(metric, day)| ("old", metric, day)));
    assert_eq!(output.reports[0].summary, "old: age and gone are not as expected");
    assert_eq!(
        output.reports[0].anomalies[0].note.as_deref(),
        Some("Its values were numbers. Now 100% of them are text.")
    );
    // The feature is still gone, and the later trouble has a report of its own.
    let told = statuses(&output).into_iter().filter(|(_, status)| *status != ReportStatus::Updated);
    assert_eq!(Vec::from_iter(told), [("old", ReportStatus::Firing); 2]);
}

#[test]
fn a_new_model_is_reported_in_its_first_days_if_features_are_stuck_that_vary_in_a_sibling() {
    let output = days(vec![], 30, |model, day, u| match model {
        "old" => json!({"x": u - 0.5, "city": if u < 0.5 { "A" } else { "B" }, "lost": u, "rare": u < 0.01, "same": 1}),
        _ if day >= 10 => json!({"x": 0, "city": "A", "lost": null, "rare": false, "same": 1}),
        _ => Value::Null,
    });
    assert_eq!(flagged(&output), ["city.distinct", "lost.coverage", "x.std"].map(|metric| ("new", metric, 10)));
    // One step of nulls is enough, and the update has the others.
    let [first, second] = &output.reports[..] else { panic!("{:?}", statuses(&output)) };
    assert_eq!((first.time.0, second.time.0), (START + 11 * DAY, START + 12 * DAY));
    assert_eq!(first.summary, "new: lost is missing in 100% of requests, up from 0%");
    let stuck = second.anomalies.iter().find(|anomaly| anomaly.metric == "x.std").unwrap();
    assert!(stuck.note.as_ref().unwrap().starts_with("It is 0 in all 200 requests. In old it varies"));
}

#[test]
fn a_training_profile_or_its_own_past_shows_a_lone_model_stuck_and_a_value_of_the_day_is_not() {
    let features = |model: &str, day, u: f64| {
        only(model, json!({"x": 3, "weekday": day % 7, "own": if (8..12).contains(&day) { 0.5 } else { u }}))
    };
    let stuck = |output: &Output| {
        let all = output.anomalies.iter().filter(|anomaly| anomaly.evidence == Evidence::Stuck);
        all.map(|anomaly| format!("{} {:?}", anomaly.metric, anomaly.end.map(|end| (end.0 - START) / DAY)))
            .collect::<Vec<_>>()
    };
    assert_eq!(stuck(&days(vec![], 14, features)), ["own.std None", "own.std Some(11)"]);
    let profile = Profile::new(&[sent(
        "any",
        0,
        &[("x", "mean", 9.0), ("x", "std", 2.0), ("weekday", "mean", 3.0), ("weekday", "std", 2.0)],
    )]);
    let rule = build!(Rule { profile: Some(Arc::new(profile.unwrap())) });
    assert_eq!(stuck(&days(vec![rule], 5, features)), ["x.std None"]);
}

#[test]
fn a_feature_of_the_profile_that_is_never_sent_is_missing() {
    let whole_day = sent("any", 0, &[("x", "std", 1.0), ("unsent", "std", 1.0), ("x[0]", "std", 1.0)]);
    let profile = Profile::new(&[whole_day, sent("any", 1, &[("unsent", "std", 0.0)])]);
    let rule = build!(Rule { profile: Some(Arc::new(profile.unwrap())) });
    let output = days(vec![rule], 3, |model, _, u| only(model, json!({"x": u})));
    assert_eq!(opened(&output, DAY), [("old", "unsent.coverage", 0)]);
}

#[test]
fn a_new_category_that_takes_a_share_from_all_the_others_is_reported() {
    let output = days(vec![], 28, |model, day, u| {
        let is_unknown = day >= 25 && (u * 1000.0).fract() < 0.3;
        only(model, json!({"c": if is_unknown { "?".into() } else { ((u * 20.0) as u8).to_string() }}))
    });
    assert_eq!(opened(&output, DAY), [("old", "c.new_share", 25), ("old", "c[new].mean", 25)]);
}

#[test]
fn statistics_that_a_team_sends_show_a_stuck_feature_by_its_deviation_or_by_its_mean_alone() {
    let day = |day: i64| {
        let old = [("a", "mean", calm("a", day)), ("a", "std", 9.0), ("b", "mean", calm("b", day))];
        let new = [("a", "mean", 100.0), ("a", "std", 0.0), ("b", "mean", 0.0)];
        [Some(sent("old", day, &old)), (day >= 20).then(|| sent("new", day, &new))]
    };
    let output = run(settings(vec![]), (0..24).flat_map(day).flatten());
    assert_eq!(opened(&output, DAY), [("new", "a.std", 20), ("new", "b.mean", 21)]);
}

#[test]
fn in_a_young_model_several_features_that_shift_at_once_bear_each_other_out() {
    let names: Vec<String> = (0..20).map(|at| format!("f{at}")).collect();
    let shifted = |count: usize| {
        let offsets = |t| {
            Vec::from_iter(
                names.iter().enumerate().map(|(at, name)| (&name[..], during(t, 7..10, 4.5) * f64::from(at < count))),
            )
        };
        let output = run(settings(vec![]), (0..10).map(|t| model("m", t, 100, &offsets(t))));
        output.anomalies.iter().filter(|anomaly| anomaly.status == AnomalyStatus::Open).count()
    };
    assert!(shifted(2) == 0 && shifted(9) >= 7, "{} and {}", shifted(2), shifted(9));
}

#[test]
fn a_few_missing_values_that_the_draw_of_requests_explains_are_not_reported() {
    let output = days(vec![], 35, |model, day, u| only(model, json!({"x": (day < 30 || u > 0.04).then_some(u)})));
    assert!(
        output.reports.is_empty() && output.filtered.iter().any(|f| f.explanation.contains("the draw of requests"))
    );
}

#[test]
fn a_coverage_that_a_team_sends_must_move_by_more_than_its_traffic_explains() {
    let reports = |drop: f64| {
        let day = |day| sent("m", day, &[("a", "coverage", 0.98 - during(day, 30..33, drop))]);
        run(settings(vec![]), (0..33).map(day)).reports.len()
    };
    assert_eq!([reports(0.006), reports(0.012)], [0, 1]);
}

#[test]
fn only_means_and_coverage_are_watched_unless_a_rule_lists_or_names_another() {
    let watched = |rules| {
        let output = days(rules, 1, |model, _, u| only(model, json!({"x": u})));
        output.points.unwrap().iter().map(|point| point.series.metric.clone()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(watched(vec![metric(&["x.*"])]), "score.coverage score.mean x.coverage x.nondefault_coverage x.mean");
    let listed = build!(Rule { statistics: Some(Patterns(vec!["p9?".into()])), ..metric(&["x.*"]) });
    assert_eq!(
        watched(vec![listed, metric(&["traffic.count"])]),
        "score.coverage score.mean x.p95 x.p99 traffic.count"
    );
}

#[test]
fn on_a_first_weekend_a_mean_may_be_anything_and_a_coverage_may_not() {
    // The first day is a Monday.
    let day = |day: i64| {
        let (mean, coverage) = (calm("mean", day) + during(day % 7, 5..7, 500.0), if day >= 5 { 0.6 } else { 0.98 });
        sent("m", day + 4, &[("a", "mean", mean), ("b", "coverage", coverage + calm("coverage", day) / 1e4)])
    };
    assert_eq!(opened(&run(settings(vec![]), (0..21).map(day)), DAY), [("m", "b.coverage", 9)]);
}
