//! The default monitor, and what a verdict takes.

use serde_json::json;
use watchfire_rollout::Health::{Healthy, Inconclusive, Unhealthy};
use watchfire_rollout::Verdict;

use crate::{judged, noise, traffic};

type Fault = fn(usize, f64, f64) -> f64;

const CHANGE: usize = 432;
const STEPS: usize = 504;

/// After the change the traffic is `factor` times as much, and `fault` takes the step, the traffic and the value.
fn rollout(seed: u64, factor: f64, fault: impl Fn(usize, f64, f64) -> f64) -> Verdict {
    let load: Vec<f64> =
        traffic(seed, STEPS).iter().enumerate().map(|(at, x)| x * if at < CHANGE { 1.0 } else { factor }).collect();
    let value = |(at, noise): (usize, f64)| {
        let cpu = (8.0 + 0.4 * load[at]) * (1.0 + 0.01 * noise);
        if at < CHANGE { cpu } else { fault(at - CHANGE, load[at], cpu) }
    };
    let cpu: Vec<f64> = noise(seed, STEPS, 0.8).into_iter().enumerate().map(value).collect();
    judged(json!({"targets": ["cpu"], "context": ["load"]}), CHANGE, &[("cpu", &cpu), ("load", &load)]).0
}

#[test]
fn the_theses_faults_are_found_and_other_traffic_or_one_blip_is_no_fault() {
    let faults: [Fault; 5] = [
        |_, _, cpu| cpu.min(40.0),
        |_, load, cpu| cpu * if load > 60.0 { 1.05 } else { 1.0 },
        |at, _, cpu| cpu + if at % 30 == 20 { 8.0 } else { 0.0 },
        |at, _, cpu| cpu + 0.04 * at as f64,
        |at, _, cpu| cpu * if (30..36).contains(&at) { 1.2 } else { 1.0 },
    ];
    for seed in 0..4 {
        assert_eq!(faults.map(|fault| rollout(seed, 1.0, fault).verdict), [Unhealthy; 5], "seed {seed}");
        assert_eq!(
            [0.3, 1.0, 2.0].map(|factor| rollout(seed, factor, |_, _, cpu| cpu).verdict),
            [Healthy; 3],
            "seed {seed}"
        );
        assert_eq!(rollout(seed, 1.0, |at, _, cpu| cpu + if at == 9 { 50.0 } else { 0.0 }).verdict, Healthy);
    }
    let stretches = &rollout(0, 1.0, faults[4]).findings[0].stretches;
    assert_eq!(Vec::from_iter(stretches.iter().map(|s| (s.start.0 / 1_200_000, s.steps))), [(CHANGE as i64 + 30, 6)]);
}

#[test]
fn a_random_walk_is_healthy_until_it_climbs_in_any_unit() {
    for (seed, unit) in (0..6).zip([1.0, 1e-9, 1e12].into_iter().cycle()) {
        let verdict = |leak: f64| {
            let mut level = 50.0;
            let walk = noise(seed, STEPS, 0.0).into_iter().enumerate().map(|(at, step)| {
                level += 0.2 * step + if at >= CHANGE { leak } else { 0.0 };
                level * unit
            });
            judged(json!({"targets": ["memory"]}), CHANGE, &[("memory", &Vec::from_iter(walk))]).0.verdict
        };
        assert_eq!([0.0, 0.25].map(verdict), [Healthy, Unhealthy], "seed {seed}");
    }
}

#[test]
fn the_band_before_the_change_holds_a_metric_that_wanders_with_its_context() {
    for seed in 0..6 {
        let load = traffic(seed, STEPS);
        let memory = Vec::from_iter(
            noise(seed, STEPS, 0.995).iter().zip(&load).map(|(noise, load)| 40.0 + 0.06 * load + 0.4 * noise),
        );
        let curves =
            judged(json!({"targets": ["m"], "context": ["load"]}), CHANGE, &[("m", &memory), ("load", &load)]).1;
        let inside = curves[0].chart.points[..CHANGE]
            .iter()
            .filter(|p| p.band.is_some_and(|[low, _, high]| (low..high).contains(&p.value)));
        assert!(inside.count() > CHANGE * 9 / 10, "seed {seed}");
    }
}

#[test]
fn errors_that_appear_are_unhealthy_whether_there_were_none_or_no_series() {
    let load = traffic(1, 100);
    for (before, after, wanted) in [
        (0.0, 2.0, Unhealthy),
        (f64::NAN, 2.0, Unhealthy),
        (0.0, 0.0, Healthy),
        (f64::NAN, f64::NAN, Inconclusive),
        (0.0, f64::NAN, Inconclusive),
    ] {
        let errors: Vec<f64> = (0..100).map(|at| if at < 80 { before } else { after * f64::from(at == 90) }).collect();
        for name in ["auto", "prophet", "chow", "holt-winters", "arima"] {
            let monitor = json!({"name": name, "targets": ["http_errors"], "context": ["load"]});
            assert_eq!(
                judged(monitor, 80, &[("http_errors", &errors), ("load", &load)]).0.verdict,
                wanted,
                "{name} {before} {after}"
            );
        }
    }
    let errors: Vec<f64> = (0..100).map(|at| if at < 80 { f64::NAN } else { 1.0 }).collect();
    assert_eq!(judged(json!({"targets": ["errors"]}), 80, &[("errors", &errors)]).0.verdict, Unhealthy);
    let errors: Vec<f64> = errors.iter().map(|count| 5.0 * count).collect();
    let born = judged(
        json!({"targets": ["errors_total"], "context": ["load"]}),
        80,
        &[("errors_total", &errors), ("load", &load)],
    );
    assert_eq!(born.0.verdict, Unhealthy);
}

#[test]
fn without_positive_evidence_it_is_inconclusive_and_says_what_is_missing() {
    let cases: [(Fault, f64, &str); 5] = [
        (|_, _, _| f64::NAN, 1.0, "cpu has data for 0 steps of 20 minutes after the change; it takes 10"),
        (|at, _, cpu| if at < 30 { cpu } else { f64::NAN }, 1.0, "cpu has had no data since 1970-01-07T10:00:00Z"),
        (
            |at, _, cpu| if at % 3 == 2 { cpu } else { f64::NAN },
            1.0,
            "cpu has data for only 24 of 70 steps after the change",
        ),
        (|_, _, cpu| cpu, 0.0, "load has been 0 nearly all the time"),
        (|_, _, _| 30.0, f64::NAN, "load has data for 0 steps"),
    ];
    for (fault, factor, missing) in cases {
        let verdict = rollout(1, factor, fault);
        assert!(verdict.verdict == Inconclusive && verdict.missing[0].starts_with(missing), "{verdict:?}");
    }
}
