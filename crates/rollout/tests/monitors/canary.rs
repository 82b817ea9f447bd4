//! A canary against its baseline.

use serde_json::{Value, json};
use watchfire_rollout_core::Health::{self, Healthy, Inconclusive, Unhealthy};
use watchfire_rollout_core::{EffectUnit, Fleet, Rollout, Samples, Verdict, compare};
use watchfire_types::Time;

use crate::{noise, poisson};

const MINUTE: i64 = 60_000;
const CHANGE: i64 = 120;

/// A number from whether it is the canary's, and the minutes since the change.
type Course = fn(bool, i64) -> f64;
/// A metric's value from its errors and its requests.
type Unit = fn(f64, f64) -> f64;
/// A metric's value from whether it is the canary's, the minutes since the change, its requests, and noise.
type Metric<'a> = &'a dyn Fn(bool, i64, f64, &mut fastrand::Rng) -> f64;

/// One new host with `share` of the load of each of four others.
fn fleet(seed: u64, share: f64, name: &str, metric: Metric<'_>) -> Fleet {
    let (mut fleet, random, shared) = (Fleet::default(), &mut fastrand::Rng::with_seed(seed), noise(seed, 180, 0.95));
    for host in 0..5 {
        let mut samples = Samples::new();
        for minute in if host == 0 { CHANGE } else { 0 }..180 {
            let requests =
                (1000.0 * (0.2 * shared[minute as usize]).exp() * if host == 0 { share } else { 1.0 }).round();
            for (name, value) in [("requests", requests), (name, metric(host == 0, minute - CHANGE, requests, random))]
            {
                samples.entry(name.into()).or_default().push((minute * MINUTE, value));
            }
        }
        (if host == 0 { &mut fleet.canary } else { &mut fleet.baseline }).insert(host.to_string(), samples);
    }
    fleet
}

fn ask(fleet: &Fleet, name: &str, minutes: i64, more: Value) -> Verdict {
    let mut monitor = json!({"targets": [name], "context": ["requests"]});
    monitor.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
    let rollout = json!({"change_at": Time(CHANGE * MINUTE), "canary": "v=2", "monitors": [monitor]});
    let rollout = Rollout::from_json(rollout.to_string().as_bytes()).unwrap();
    compare(&rollout, fleet.clone(), Time((CHANGE + minutes) * MINUTE)).unwrap().0
}

/// Asked every third minute for an hour: unhealthy if it ever is, and otherwise the last answer.
fn outcome(seed: u64, share: f64, name: &str, metric: Metric<'_>) -> Health {
    let fleet = fleet(seed, share, name, metric);
    let answers = Vec::from_iter((1..=20).map(|at| ask(&fleet, name, 3 * at, Value::Null).verdict));
    if answers.contains(&Unhealthy) { Unhealthy } else { answers[19] }
}

fn jitter(random: &mut fastrand::Rng) -> f64 {
    0.95 + 0.1 * random.f64()
}

#[test]
fn a_level_fails_only_for_harm_that_is_not_shared_nor_warm_up_nor_load() {
    let latency = |factor: Course| {
        move |is_canary, minute, _: f64, random: &mut fastrand::Rng| 80.0 * factor(is_canary, minute) * jitter(random)
    };
    let cases: [(Course, Health); 6] = [
        (|is_canary, _| if is_canary { 1.2 } else { 1.0 }, Unhealthy),
        (|is_canary, minute| if is_canary && minute > 40 { 1.6 } else { 1.0 }, Unhealthy),
        (|is_canary, _| if is_canary { 1.04 } else { 1.0 }, Healthy),
        (|is_canary, _| if is_canary { 0.5 } else { 1.0 }, Healthy),
        (|_, minute| if minute > 10 { 3.0 } else { 1.0 }, Healthy),
        (|is_canary, minute| if is_canary { 1.0 + 2.0 * (-minute as f64 / 2.0).exp() } else { 1.0 }, Healthy),
    ];
    for seed in 0..3 {
        for (at, (factor, wanted)) in cases.into_iter().enumerate() {
            assert_eq!(outcome(seed, 1.0, "latency_ms", &latency(factor)), wanted, "seed {seed}, case {at}");
        }
        let by_database = |is_canary, _, requests: f64, random: &mut fastrand::Rng| {
            (40.0 + 0.04 * requests * if is_canary { 4.0 } else { 1.0 }) * jitter(random)
        };
        assert_eq!(outcome(seed, 0.25, "latency_ms", &by_database), Healthy, "seed {seed}");
        for (share, factor, wanted) in [(2.0, 1.0, Healthy), (0.5, 1.0, Healthy), (0.5, 1.4, Unhealthy)] {
            let cpu = |is_canary, _, requests: f64, random: &mut fastrand::Rng| {
                (10.0 + 0.02 * requests) * jitter(random) * if is_canary { factor } else { 1.0 }
            };
            assert_eq!(outcome(seed, share, "cpu", &cpu), wanted, "seed {seed}, {share} of the load");
        }
    }
}

#[test]
fn errors_are_judged_for_their_requests_in_any_unit_and_a_shared_burst_is_no_fault() {
    let cases: [(Course, f64, Health); 6] = [
        (|_, _| 2e-5, 1.0, Healthy),
        (|_, _| 0.005, 3.0, Healthy),
        (|_, minute| if minute / 5 == 4 { 0.2 } else { 0.001 }, 1.0, Healthy),
        (|is_canary, _| if is_canary { 0.0 } else { 0.01 }, 1.0, Healthy),
        (|is_canary, _| if is_canary { 0.003 } else { 0.001 }, 1.0, Unhealthy),
        (|is_canary, _| if is_canary { 0.0005 } else { 0.0 }, 1.0, Unhealthy),
    ];
    let units: [(&str, Unit); 5] = [
        ("errors", |errors, _| if errors > 0.0 { errors } else { f64::NAN }),
        ("error_rate", |errors, _| errors / 60.0),
        ("error_rate", |errors, requests| errors / requests),
        ("error_pct", |errors, requests| 100.0 * errors / requests),
        ("success_pct", |errors, requests| 100.0 - 100.0 * errors / requests),
    ];
    for (at, (ratio, share, wanted)) in cases.into_iter().enumerate() {
        for (name, unit) in units {
            let errors = |is_canary, minute, requests: f64, random: &mut fastrand::Rng| {
                unit(poisson(random, requests * ratio(is_canary, minute)), requests)
            };
            assert_eq!(outcome(at as u64, share, name, &errors), wanted, "case {at} as {name}");
        }
    }
}

#[test]
fn an_effect_has_an_interval_and_an_open_verdict_says_how_much_longer_it_needs() {
    let slower =
        fleet(1, 1.0, "latency_ms", &|is_canary, _, _, random| jitter(random) * if is_canary { 1.3 } else { 1.0 });
    let effect = ask(&slower, "latency_ms", 30, Value::Null).findings[0].effect.unwrap();
    assert!((effect.estimate - 0.3).abs() < 0.02 && effect.unit == EffectUnit::Share, "{effect:?}");
    assert!((0.2..0.29).contains(&effect.lower) && (0.31..0.4).contains(&effect.upper), "{effect:?}");
    assert_eq!(ask(&slower, "latency_ms", 30, json!({"tolerance": 0.5})).verdict, Healthy);

    // No error in 100 requests a minute rules out one in 1,000 after some 4,500 of them.
    let quiet = fleet(1, 0.1, "errors", &|_, _, _, _| 0.0);
    let early = ask(&quiet, "errors", 20, Value::Null);
    assert!(early.verdict == Inconclusive && early.summary.contains("it needs about"), "{early:?}");
    assert_eq!(ask(&quiet, "errors", 60, Value::Null).verdict, Healthy);
}

#[test]
fn with_no_baseline_running_the_past_decides_and_with_no_canary_nothing_does() {
    for (factor, wanted) in [(1.03, Healthy), (0.6, Healthy), (1.5, Unhealthy)] {
        let mut replaced = fleet(2, 1.0, "latency_ms", &|is_canary, _, _, random| {
            jitter(random) * if is_canary { factor } else { 1.0 }
        });
        replaced.baseline.values_mut().flat_map(Samples::values_mut).for_each(|it| it.truncate(CHANGE as usize + 2));
        let verdict = ask(&replaced, "latency_ms", 40, Value::Null);
        assert!(verdict.verdict == wanted && verdict.summary.ends_with("no baseline is running"), "{verdict:?}");
    }
    let mut alone = fleet(2, 1.0, "errors", &|_, _, _, random| poisson(random, 2.0));
    alone.baseline.clear();
    assert_eq!(ask(&alone, "errors", 40, Value::Null).verdict, Inconclusive);
    let mut stopped = fleet(2, 1.0, "latency_ms", &|_, _, _, random| jitter(random));
    assert_eq!(ask(&stopped, "errors", 40, Value::Null).verdict, Inconclusive);
    stopped.canary.values_mut().flat_map(Samples::values_mut).for_each(|it| it.truncate(25));
    assert!(ask(&stopped, "latency_ms", 40, Value::Null).missing[0].contains("no data on both sides since"));
    stopped.canary.clear();
    assert_eq!(ask(&stopped, "latency_ms", 40, Value::Null).missing, ["no host of the canary has sent data"]);
}
