//! The demo's data, generated from a fixed seed and ending at the last midnight.

use std::f64::consts::TAU;

use anyhow::Result;
use serde_json::{Value, json};
use watchfire_formats::json;
use watchfire_types::{Observation, Time};

pub(super) const PLOT: &str = "\
The story: the product \"feed\" has four models and \"billing\" has one. They log raw inferences.
The services \"checkout\" and \"search\" have 4 and 12 hosts, and \"cart\" has 3 pods, which each deploy replaces.
\"storefront\" calls \"orders\", which calls \"db\". Watchfire is not told that.
  - A feature of ranker-v8, which serves 45% of the traffic, goes missing for many members.
  - A feature of ranker-exp, which serves 2%, breaks too.
  - ranker-v9 is ramped up with a feature stuck at its default.
  - churn-v2 loses accuracy, though its features look as ever. Its labels come two days late.
  - A deploy makes web-3 burn CPU.
  - A cache fails, and all of search slows down at once.
  - The database of orders runs short of CPU. orders and storefront, which depend on it, slow down too.
  - cart is deployed every day. That sends nothing, until version 5 is half again as slow.";

pub(super) const DAY: i64 = 86_400_000;

const STEPS_A_DAY: i64 = 288;
const SERVER_STEPS: i64 = 5 * STEPS_A_DAY;
/// For how long web-3 has had its bad deploy.
const DEPLOYED_STEPS: i64 = 70;

pub(super) struct Noise(pub(super) fastrand::Rng);

impl Noise {
    /// `value`, off by about that share of itself.
    pub(super) fn around(&mut self, value: f64, share: f64) -> f64 {
        value * (1.0 + share * (self.0.f64() + self.0.f64() + self.0.f64() - 1.5) * 2.0)
    }
}

pub(super) fn events(now: i64) -> Result<Vec<Observation>> {
    let (midnight, mut noise) = (now / DAY * DAY, Noise(fastrand::Rng::with_seed(3)));
    let mut events = super::models::inferences(midnight, &mut noise);
    let mut cascade_noise = Noise(fastrand::Rng::with_seed(4));
    let mut batch_noise = Noise(fastrand::Rng::with_seed(5));
    // Tuning takes a week of values.
    for step in -3 * STEPS_A_DAY..SERVER_STEPS {
        let time = midnight - (SERVER_STEPS - step) * (DAY / STEPS_A_DAY);
        let metrics = json!({"queue_depth": batch_noise.around(200.0, 0.05)});
        events.push(json!({"service": "batch", "host": "etl-1", "timestamp": time, "metrics": metrics}));
        if step < 0 {
            continue;
        }
        events.extend((0..3).map(|place| cart_step(place, step, time, &mut noise)));
        for host in ["web-1", "web-2", "web-3", "web-4"] {
            events.push(host_step(host, step, time, &mut noise));
        }
        for host in (1..=12).filter(|_| step >= SERVER_STEPS - STEPS_A_DAY) {
            events.push(search_step(host, step, time, &mut noise));
        }
        if step >= SERVER_STEPS - STEPS_A_DAY {
            events.extend(cascade_step(step, time, &mut cascade_noise));
        }
    }
    let read = |event: Value| {
        let mut observation = Observation::default();
        json::decode(event.to_string().as_bytes(), &mut observation)?;
        Ok(observation)
    };
    events.into_iter().map(read).collect()
}

/// The monitor for the deploy of web-3.
pub(super) fn rollout(events: &[Observation]) -> Value {
    let last = events.iter().rfind(|event| event.entity == "web-3").map_or(0, |event| event.time.0);
    let change_at = Time(last - (DEPLOYED_STEPS - 1) * (DAY / STEPS_A_DAY));
    let monitors = json!([{"targets": ["cpu_user"], "context": ["requests_per_second"]}]);
    json!({"id": "checkout-v412", "service": "checkout", "host": "web-3", "change_at": change_at, "monitors": monitors})
}

fn host_step(host: &str, step: i64, time: i64, noise: &mut Noise) -> Value {
    let load = 1.0 - 0.45 * (TAU * (step - 30) as f64 / STEPS_A_DAY as f64).cos();
    let regression = if host == "web-3" && step >= SERVER_STEPS - DEPLOYED_STEPS { 1.22 } else { 1.0 };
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

/// Each service waits for the one before it.
fn cascade_step(step: i64, time: i64, noise: &mut Noise) -> Vec<Value> {
    let is_short = (SERVER_STEPS - 22..SERVER_STEPS - 10).contains(&step);
    let (mut events, mut waited) = (Vec::new(), 0.0);
    for (service, own, calls) in
        [("db", if is_short { 60.0 } else { 12.0 }, 0.0), ("orders", 30.0, 2.0), ("storefront", 70.0, 1.0)]
    {
        waited = own + calls * waited;
        for host in 1..=3 {
            let cpu = if is_short && service == "db" { 93.0 } else { 35.0 };
            let metrics = json!({"latency_p99_ms": noise.around(waited, 0.04), "cpu_percent": noise.around(cpu, 0.02)});
            events.push(
                json!({"service": service, "host": format!("{service}-{host}"), "timestamp": time, "metrics": metrics}),
            );
        }
    }
    events
}

/// Each afternoon a rolling update replaces one pod a step. A new pod is slow while it warms up.
fn cart_step(place: i64, step: i64, time: i64, noise: &mut Noise) -> Value {
    let since = step + STEPS_A_DAY - 180 - place;
    let (version, age) = (since / STEPS_A_DAY, since % STEPS_A_DAY);
    let load = 1.0 - 0.45 * (TAU * (step - 30) as f64 / STEPS_A_DAY as f64).cos();
    let latency = 60.0 * (1.0 + 0.8 * (-age as f64).exp()) * if version == 5 { 1.5 } else { 1.0 };
    let metrics = json!({"requests": noise.around(300.0 * load, 0.02), "latency_p99_ms": noise.around(latency, 0.04)});
    let (pod, labels) = (format!("cart-v{version}-{place}"), json!({"version": format!("{version}")}));
    json!({"service": "cart", "host": pod, "timestamp": time, "metrics": metrics, "labels": labels})
}
