//! A canary against its baseline, asked every minute for an hour, beside a Mann-Whitney judge.
//!
//! `cargo bench --bench canary -- DATA [ROLLOUTS]`. DATA has the folders kpi and smd, with SERIES.csv.gz files.

#![allow(clippy::unwrap_used)]

mod fleet;
mod mann_whitney;

use watchfire_rollout_core::{Health, Rollout, compare};
use watchfire_types::Time;

use self::fleet::{AFTER, BEFORE, MINUTE, Noise, Scenario};

/// Kayenta's default, and two stricter ones, as normal quantiles: 98%, 99.9% and 99.999%.
const CONFIDENCES: [f64; 3] = [2.326, 3.291, 4.417];
const FIRST_SEED: u64 = 2_000_000;

/// The first minute at which each says unhealthy: Watchfire, and the judge at each confidence. Then Watchfire's first
/// healthy minute.
fn minutes(scenario: Scenario, noise: &Noise, seed: u64) -> [Option<i64>; 5] {
    let monitors = serde_json::json!([{"targets": ["errors", "latency_ms", "cpu_usage"], "context": ["requests"]}]);
    let rollout = serde_json::json!({"change_at": Time(BEFORE * MINUTE), "canary": "v=2", "monitors": monitors});
    let (rollout, fleet) = (Rollout::from_json(rollout.to_string().as_bytes()).unwrap(), scenario.fleet(noise, seed));
    let (sides, mut first) = (mann_whitney::sides(&fleet), [None; 5]);
    for minute in 1..=AFTER {
        let health = compare(&rollout, fleet.clone(), Time((BEFORE + minute) * MINUTE)).unwrap().0.verdict;
        let [usual, strict, strictest] = CONFIDENCES.map(|z| mann_whitney::fails(&sides, minute as usize, z));
        let said = [health == Health::Unhealthy, usual, strict, strictest, health == Health::Healthy];
        for (first, is_said) in first.iter_mut().zip(said) {
            *first = first.or(is_said.then_some(minute));
        }
    }
    first
}

fn main() {
    let mut arguments = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    let Some(data) = arguments.next() else { return eprintln!("give the folder that has kpi and smd") };
    let count: u64 = arguments.next().map_or(400, |count| count.parse().unwrap());
    let healthy =
        Scenario { errors_a_minute: 1.0, more_errors: 1.0, more_latency: 1.0, requests: 1000.0, has_equal_load: false };
    let mut scenarios = Vec::from_iter([0.005, 0.02, 0.2, 1.0, 5.0].map(|errors_a_minute| {
        (format!("healthy, {errors_a_minute} errors a minute"), Scenario { errors_a_minute, ..healthy })
    }));
    scenarios.extend([
        ("healthy, equal load".into(), Scenario { has_equal_load: true, ..healthy }),
        ("healthy, 100 requests a minute".into(), Scenario { requests: 100.0, errors_a_minute: 0.1, ..healthy }),
        ("5% more latency".into(), Scenario { more_latency: 1.05, ..healthy }),
        ("20% more latency".into(), Scenario { more_latency: 1.2, ..healthy }),
        ("errors from 1 to 3 in 1,000".into(), Scenario { more_errors: 3.0, ..healthy }),
    ]);
    println!("Percent of {count} rollouts: unhealthy within 30 minutes, and within 60");
    println!("noise | rollouts | Watchfire | Mann-Whitney at 98% | 99.9% | 99.999% | Watchfire: healthy within 60");
    for (name, noise) in [("simulated", Noise::Simulated), ("recorded", Noise::read(data.as_ref()))] {
        for (number, (what, scenario)) in (0..).zip(&scenarios) {
            let seeds = (0..count).map(|seed| FIRST_SEED + number * count + seed);
            let all = Vec::from_iter(seeds.map(|seed| minutes(*scenario, &noise, seed)));
            let within = |who: usize, minutes: i64| {
                100.0 * all.iter().filter(|first| first[who].is_some_and(|at| at <= minutes)).count() as f64
                    / count as f64
            };
            let cells = [0, 1, 2, 3].map(|who| format!("{:.1}, {:.1}", within(who, 30), within(who, AFTER)));
            println!("{name} | {what} | {} | {:.1}", cells.join(" | "), within(4, AFTER));
        }
    }
}
