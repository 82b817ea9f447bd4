//! Series that are offered for tuning, and take the detector that is chosen.

use serde_json::json;
use watchfire_detectors_core::DetectorKind;
use watchfire_detectors_core::space::{Chosen, Tuning};
use watchfire_detectors_core::tuning::{Preference, SeriesSummary};
use watchfire_engine_core::{Case, Choice, Choices, Rule, Settings};
use watchfire_tuner_core::{Knowledge, Observer, Plan, tune};
use watchfire_types::{AnomalyStatus, Time, build};

use crate::cluster::Cluster;
use crate::scenario::*;

const HOUR: i64 = 60 * MINUTE;

struct Patient;

impl Observer for Patient {
    fn goes_on(&self) -> bool {
        true
    }
}

/// Both metrics have that threshold, and `cpu` is to be tuned.
fn hourly(threshold: f64) -> Settings {
    let tuning = Some(Tuning { settings: Chosen::new(), threshold });
    let all = build!(Rule { detector: Some(DetectorKind::default()), tuning });
    with_step(HOUR, settings(vec![all, build!(Rule { tune: Some(Some(Preference::F1)), ..metric(&["cpu"]) })]))
}

fn send(cluster: &mut Cluster, hours: std::ops::Range<i64>, noise: f64) {
    for hour in hours {
        let value = 100.0 + noise * (calm("a", hour) - 100.0);
        cluster.send(0, host_at("a", START + hour * HOUR, json!({"cpu": value, "disk": value})));
    }
    cluster.drain();
}

/// Sends a spike in that hour and 19 calm ones, and gives the metrics that had an anomaly there.
fn finders(cluster: &mut Cluster, spike: i64) -> Vec<String> {
    cluster.send(0, host_at("a", START + spike * HOUR, json!({"cpu": 120, "disk": 120})));
    send(cluster, spike + 1..spike + 20, 1.0);
    let opened = cluster.output.anomalies.iter().filter(|anomaly| anomaly.status == AnomalyStatus::Open);
    opened.filter(|anomaly| anomaly.start.0 == START + spike * HOUR).map(|anomaly| anomaly.metric.clone()).collect()
}

fn search(case: Case, choices: &mut Choices) {
    let plan = build!(Plan { current: case.current.clone(), detectors: vec![DetectorKind::default()], trials: 1 });
    let outcome = tune(&case.history, &plan, &Knowledge::default(), &Patient).unwrap();
    let choice = Choice {
        assignment: case.assignment,
        time: Time(START),
        before: Some(outcome.current.clone()),
        after: outcome.recommendations.first().cloned(),
        start: Some(outcome.start),
        trials: outcome.trials.len(),
        failure: None,
        until: case.history.next(),
        summary: SeriesSummary::of(&case.history),
    };
    choices.made.insert(choice.assignment.id(), choice);
}

/// With a threshold so high that the spikes pass, until the first search.
fn tuned() -> (Cluster, Choices) {
    let (mut cluster, mut choices) = (Cluster::new(hourly(30.0), 1, 1), Choices::default());
    send(&mut cluster, 0..395, 1.0);
    assert!(cluster.attend(&choices).is_empty());
    send(&mut cluster, 395..420, 1.0);
    let [case] = <[Case; 1]>::try_from(cluster.attend(&choices)).ok().unwrap();
    assert_eq!((&case.assignment.series.metric[..], case.history.first), ("cpu", START / HOUR));
    search(case, &mut choices);
    assert!(cluster.attend(&choices).is_empty());
    (cluster, choices)
}

#[test]
fn a_choice_takes_effect_with_no_warm_up_and_can_be_reverted() {
    let (mut cluster, mut choices) = tuned();
    assert_eq!(finders(&mut cluster, 420), ["cpu"]);
    choices.reverted.extend(choices.made.keys().cloned());
    assert!(cluster.attend(&choices).is_empty() && finders(&mut cluster, 440).is_empty());
    assert_eq!(cluster.attend(&Choices::default()).len(), 1);
}

#[test]
fn a_choice_outlasts_a_restart_but_not_another_detector_in_the_rules() {
    let (mut cluster, choices) = tuned();
    cluster.configure(build!(Settings { max_series: 77, ..hourly(30.0) }));
    assert_eq!(finders(&mut cluster, 420), ["cpu"]);
    cluster.configure(hourly(25.0));
    assert!(cluster.attend(&choices).len() == 1 && finders(&mut cluster, 440).is_empty());
}

#[test]
fn a_series_that_is_no_longer_tuned_needs_no_warm_up() {
    let (mut cluster, _) = tuned();
    cluster.configure(with_step(HOUR, settings(Vec::new())));
    assert_eq!(finders(&mut cluster, 420), ["cpu"]);
}

#[test]
fn a_series_is_tuned_again_only_when_it_has_changed() {
    let (mut cluster, choices) = tuned();
    send(&mut cluster, 420..900, 1.0);
    assert!(cluster.attend(&choices).is_empty());
    send(&mut cluster, 900..1300, 5.0);
    let chosen = choices.made.values().next().unwrap().setup().unwrap();
    assert_eq!(Vec::from_iter(cluster.attend(&choices).iter().map(|case| &case.current)), [chosen]);
}
