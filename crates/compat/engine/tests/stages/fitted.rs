//! Rollout monitors as detectors.

use serde_json::json;
use watchfire_engine::{Rule, Settings, Source};
use watchfire_events::Observation;

use crate::cluster::Cluster;
use crate::scenario::*;

const HOUR: i64 = 60 * MINUTE;

fn hourly(detector: &str) -> Settings {
    let rule =
        Rule { detector: Some(detector.parse().unwrap()), context: Some(vec!["load".into()]), ..metric(&["cpu"]) };
    let mut settings = settings(vec![rule]);
    settings.sources =
        vec![Source { step: watchfire_detectors::Step::from_millis(HOUR), ..settings.sources[0].clone() }];
    settings
}

/// The load jumps about, and the CPU follows it. It is too high for that load in hours 200 to 229.
fn events() -> Vec<Observation> {
    let mut random = fastrand::Rng::with_seed(1);
    let event = |hour: i64| {
        let load = 100.0 * random.f64();
        let cpu = 5.0 + 0.5 * load + random.f64() + during(hour, 200..230, 12.0);
        host_at("a", START + hour * HOUR, json!({"load": load, "cpu": cpu}))
    };
    (0..240).filter(|hour| hour % 50 != 49).map(event).collect()
}

#[test]
fn a_fitted_detector_sees_by_the_context_what_auto_cannot_and_auto_stands_in_until_then() {
    let plain = run(hourly("auto"), events());
    assert!(plain.anomalies.is_empty());
    for name in ["arima", "prophet", "chow", "ensemble"] {
        let output = run(hourly(name), events());
        let first = &output.anomalies[0];
        assert!(first.detector == name && (200..215).contains(&((first.start.0 - START) / HOUR)), "{first:?}");
        let pairs = output.points.iter().flatten().zip(plain.points.iter().flatten());
        let differing = pairs.filter(|(own, auto)| own != auto).map(|(own, _)| (own.time.0 - START) / HOUR);
        assert_eq!(differing.min(), Some(160), "{name}");
    }
}

#[test]
fn crashes_during_a_fit_change_nothing() {
    let (straight, mut cluster) = (run(hourly("arima"), events()), Cluster::new(hourly("arima"), 1, 3));
    events().into_iter().for_each(|event| cluster.send(0, event));
    cluster.drain();
    assert!(!straight.anomalies.is_empty() && cluster.output.anomalies == straight.anomalies);
}
