//! Sparse counts, and the bounds of a band.

use serde_json::json;
use watchfire_engine_core::Output;

use crate::scenario::*;

fn one(metric: &str, steps: i64, value: impl Fn(i64) -> f64) -> Output {
    run(settings(vec![]), (0..steps).map(|t| host_at("h", START + t * MINUTE, json!({metric: value(t)}))))
}

#[test]
fn a_stray_error_is_quiet_in_the_warm_up_and_after_it_as_a_count_and_on_a_counter() {
    for at in [5, 12, 30, 500] {
        assert_eq!(one("errors", 600, |t| during(t, at..at + 1, 1.0)).anomalies, [], "{at}");
        assert_eq!(one("errors_total", 600, |t| during(t, at..600, 1.0)).anomalies, [], "{at}");
    }
}

#[test]
fn a_burst_of_errors_has_the_severity_of_its_size_and_a_trickle_that_lasts_is_found_too() {
    let burst = one("errors", 200, |t| during(t, 100..103, 20.0));
    assert_eq!(opened(&burst, MINUTE), [("h", "errors", 100)]);
    assert!((4.0..8.0).contains(&burst.anomalies[0].severity), "{}", burst.anomalies[0].severity);
    let trickle = one("errors", 1100, |t| during(t, 1000..1100, 2.0));
    assert!(matches!(opened(&trickle, MINUTE)[..], [(_, _, 1000..1005)]));
}

#[test]
fn a_count_with_one_fraction_in_its_past_is_a_count_again() {
    let points = one("errors", 1200, |t| during(t, 5..6, 1.5)).points.unwrap();
    let is_room_for_chance = |t: usize| points[t].verdict.unwrap().upper > 3.0;
    assert_eq!([990, 1010].map(is_room_for_chance), [false, true]);
}

#[test]
fn a_switch_is_no_count() {
    assert_eq!(opened(&one("is_degraded", 200, |t| during(t, 100..102, 1.0)), MINUTE), [("h", "is_degraded", 100)]);
    assert_eq!(opened(&one("is_leader", 200, |t| 1.0 - during(t, 100..102, 1.0)), MINUTE), [("h", "is_leader", 100)]);
}

#[test]
fn a_band_keeps_to_what_its_metric_can_be_unless_the_values_do_not() {
    let edges = |metric, value: fn(f64) -> f64| {
        let points = one(metric, 300, |t| value(calm("c", t))).points.unwrap();
        let verdicts = points.iter().filter_map(|point| point.verdict);
        verdicts.fold([f64::MAX, f64::MIN], |[low, high], verdict| [low.min(verdict.lower), high.max(verdict.upper)])
    };
    assert_eq!(edges("hit_ratio", |x| (x - 99.0) / 2.0), [0.0, 1.0]);
    assert_eq!(edges("cpu_percent", |x| x - 1.0)[1], 100.0);
    assert!(edges("cpu_percent", |x| 3.0 * x)[1] > 300.0);
    assert!(edges("offset", |x| x - 99.0)[0] < 0.0);
}
