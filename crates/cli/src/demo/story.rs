//! The demo's data, generated from a fixed seed and ending at the last midnight.

use std::f64::consts::TAU;

use anyhow::Result;
use serde_json::{Value, json};
use watchfire_events::{Observation, json};

pub(super) const PLOT: &str = "\
The story: the product \"feed\" has three models. The services \"checkout\" and \"search\" have 4 and 12 hosts.
  - A feature of ranker-v8, which serves 29% of the traffic, breaks.
  - A feature of ranker-exp, which serves 1%, breaks too.
  - A deploy makes web-3 burn CPU.
  - A cache fails, and all of search slows down at once.";

const DAY: i64 = 86_400_000;
const MODEL_DAYS: i64 = 70;
const STEPS_A_DAY: i64 = 288;
const SERVER_STEPS: i64 = 5 * STEPS_A_DAY;

/// Each feature's name, mean and importance.
const FEATURES: [(&str, f64, f64); 4] =
    [("clicks_7d", 14.2, 0.41), ("session_minutes", 7.6, 0.27), ("age", 34.5, 0.18), ("connections", 212.0, 0.14)];

struct Noise(fastrand::Rng);

impl Noise {
    /// `value`, off by about that share of itself.
    fn around(&mut self, value: f64, share: f64) -> f64 {
        value * (1.0 + share * (self.0.f64() + self.0.f64() + self.0.f64() - 1.5) * 2.0)
    }
}

pub(super) fn events(now: i64) -> Result<Vec<Observation>> {
    let (midnight, mut noise) = (now / DAY * DAY, Noise(fastrand::Rng::with_seed(3)));
    let mut events = Vec::new();
    for day in 0..MODEL_DAYS {
        for (model, share) in [("ranker-v7", 0.70), ("ranker-v8", 0.29), ("ranker-exp", 0.01)] {
            events.push(model_day(model, share, day, midnight - (MODEL_DAYS - day) * DAY, &mut noise));
        }
    }
    for step in 0..SERVER_STEPS {
        for host in ["web-1", "web-2", "web-3", "web-4"] {
            events.push(host_step(host, step, midnight - (SERVER_STEPS - step) * (DAY / STEPS_A_DAY), &mut noise));
        }
        for host in (1..=12).filter(|_| step >= SERVER_STEPS - STEPS_A_DAY) {
            events.push(search_step(host, step, midnight - (SERVER_STEPS - step) * (DAY / STEPS_A_DAY), &mut noise));
        }
    }
    let read = |event: Value| {
        let mut observation = Observation::default();
        json::decode(event.to_string().as_bytes(), &mut observation)?;
        Ok(observation)
    };
    events.into_iter().map(read).collect()
}

fn model_day(model: &str, share: f64, day: i64, time: i64, noise: &mut Noise) -> Value {
    let week = 1.0 + 0.03 * (TAU * day as f64 / 7.0).sin();
    let broken = match model {
        "ranker-v8" if day >= MODEL_DAYS - 5 => "clicks_7d",
        "ranker-exp" if day >= MODEL_DAYS - 12 => "age",
        _ => "",
    };
    let mut stats = Vec::new();
    for (feature, mean, importance) in FEATURES {
        // An upstream job stops filling the feature for many members, who then get its default of 0.
        let coverage = if feature == broken { 0.58 } else { 0.98 };
        let values =
            [("mean", noise.around(mean * week * coverage, 0.008)), ("coverage", noise.around(coverage, 0.002))];
        stats.extend(values.map(|(statistic, value)| {
            json!({"feature": feature, "statistic": statistic, "value": value, "importance": importance})
        }));
    }
    let score = noise.around(if broken == "clicks_7d" { 0.094 } else { 0.12 }, 0.008);
    stats.push(json!({"feature": "score", "kind": "score", "statistic": "mean", "value": score}));
    let traffic = noise.around(4e6 * share * week, 0.005).round();
    json!({"product": "feed", "model": model, "timestamp": time, "traffic": traffic, "stats": stats})
}

fn host_step(host: &str, step: i64, time: i64, noise: &mut Noise) -> Value {
    let load = 1.0 - 0.45 * (TAU * (step - 30) as f64 / STEPS_A_DAY as f64).cos();
    let regression = if host == "web-3" && step >= SERVER_STEPS - 70 { 1.22 } else { 1.0 };
    let metrics = json!({
        "cpu_user": noise.around(0.38 * load * regression, 0.015),
        "requests_per_second": noise.around(840.0 * load, 0.02),
        "latency_p99_ms": noise.around(90.0 + 25.0 * load, 0.04),
    });
    json!({"service": "checkout", "host": host, "timestamp": time, "metrics": metrics, "labels": {"region": "eu-west"}})
}

fn search_step(host: u8, step: i64, time: i64, noise: &mut Noise) -> Value {
    let latency = if (SERVER_STEPS - 40..SERVER_STEPS - 32).contains(&step) { 210.0 } else { 48.0 };
    let metrics = json!({"latency_p99_ms": noise.around(latency, 0.05)});
    json!({"service": "search", "host": format!("search-{host:02}"), "timestamp": time, "metrics": metrics})
}
