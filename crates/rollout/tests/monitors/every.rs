//! What every monitor must do. The networks are tiny here, since tests are not optimised.

use serde_json::json;
use watchfire_rollout_core::Health;

use crate::{judged, noise, traffic};

const NETWORKS: [&str; 5] = ["lstm", "lstm-ae", "lstm-vae", "conv-ae", "conv-vae"];
const OTHERS: [&str; 8] = ["auto", "mmd", "alertiger", "holt-winters", "arima", "prophet", "chow", "ensemble"];

#[test]
fn each_finds_a_gross_fault_at_its_time_and_names_the_metric() {
    let load = traffic(1, 360);
    let cpu = |fault: f64| {
        Vec::from_iter(
            noise(1, 360, 0.3).iter().enumerate().map(|(at, x)| 0.5 * load[at] + x + fault * f64::from(at >= 320)),
        )
    };
    for name in NETWORKS.into_iter().chain(OTHERS) {
        let monitor = json!({"name": name, "targets": ["cpu"], "context": ["load"], "window": 4, "units": [3], "epochs": 3, "z": 7});
        let [calm, broken] =
            [0.0, 300.0].map(|fault| judged(monitor.clone(), 288, &[("cpu", &cpu(fault)), ("load", &load)]).0);
        // Its week of seven steps does not fit these.
        assert!(calm.verdict == Health::Healthy || name == "alertiger", "{calm:?}");
        let stretch = broken.findings[0].stretches.iter().find(|stretch| stretch.end.0 > 320 * 1_200_000).unwrap();
        assert!(
            stretch.metrics == ["cpu"] && (name == "chow" || name == "alertiger" || stretch.start.0 == 320 * 1_200_000),
            "{broken:?}"
        );
    }
}

#[test]
fn under_the_dynamic_threshold_noise_that_lasts_is_seldom_unhealthy() {
    let is_healthy = |&(seed, name): &(u64, &str)| {
        let load = traffic(seed, 504);
        let cpu = Vec::from_iter(noise(seed, 504, 0.7).iter().zip(&load).map(|(noise, load)| 0.3 * load + noise));
        let monitor = json!({"name": name, "targets": ["cpu"], "context": ["load"], "order": [1, 0, 0]});
        judged(monitor, 432, &[("cpu", &cpu), ("load", &load)]).0.verdict == Health::Healthy
    };
    let healthy = (0..20).zip(["arima", "prophet"].into_iter().cycle()).filter(is_healthy).count();
    assert!(healthy >= 18, "{healthy}");
}

#[test]
fn training_is_seeded_and_learns() {
    let (load, cpu) = (traffic(2, 240), Vec::from_iter(traffic(2, 240).iter().map(|load| 5.0 + load / 2.0)));
    let errors = |seed: u32, epochs: u32| {
        let monitor = json!({"name": "lstm", "targets": ["cpu"], "context": ["load"], "window": 4, "units": [4], "epochs": epochs, "seed": seed});
        let points = judged(monitor, 200, &[("cpu", &cpu), ("load", &load)]).1.remove(0).chart.points;
        points[200..].iter().map(|point| (point.value - point.band.unwrap()[1]).abs()).sum::<f64>() / 40.0
    };
    assert!(errors(1, 1) == errors(1, 1) && errors(1, 1) != errors(2, 1) && errors(1, 8) < errors(1, 1) / 2.0);
}

#[test]
fn wild_input_never_panics_and_gives_finite_numbers() {
    for (seed, name) in (0..54).zip(OTHERS.into_iter().chain(["conv-ae"]).cycle()) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut column = || {
            let kinds = [[0.0; 3], [1.0; 3], [1.0, 1.0, f64::NAN], [1e-99, 1e99, 1.0], [0.0, 0.0, 1.0], [1e-200; 3]]
                [random.usize(..6)];
            Vec::from_iter((0..160).map(|_| (random.f64() - 0.5) * kinds[random.usize(..3)]))
        };
        let monitor = json!({"name": name, "targets": ["y"], "context": ["x"], "window": 4, "units": [1], "epochs": 1});
        let verdict = judged(monitor, 60 + seed as usize, &[("y", &column()), ("x", &column())]).0;
        let numbers =
            verdict.findings[0].stretches.iter().flat_map(|s| [s.score, s.value, s.expected, s.lower, s.upper]);
        assert!(numbers.chain(verdict.findings[0].p_value).all(f64::is_finite), "{seed}: {verdict:?}");
    }
}
