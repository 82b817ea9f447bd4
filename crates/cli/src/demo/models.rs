//! The demo's products "feed" and "billing": their models' raw inferences.

use serde_json::{Value, json};

use super::story::{DAY, Noise};

const DAYS: i64 = 42;
/// Each model, its requests a day, and its first day.
const MODELS: [(&str, u32, i64); 4] =
    [("ranker-v7", 300, 0), ("ranker-v8", 260, 0), ("ranker-exp", 12, 0), ("ranker-v9", 60, DAYS - 4)];

pub(super) fn inferences(midnight: i64, noise: &mut Noise) -> Vec<Value> {
    let mut events = Vec::new();
    for (day, (model, requests, first_day)) in (0..DAYS).flat_map(|day| MODELS.map(|model| (day, model))) {
        for request in (0..requests).filter(|_| day >= first_day) {
            let mut event = inference(model, DAYS - day, noise);
            event["timestamp"] = json!(midnight - (DAYS - day) * DAY + i64::from(request) * DAY / i64::from(requests));
            event["request_id"] = json!(format!("r-{:05x}", noise.0.u32(..1 << 20)));
            if request == 0 {
                event["importance"] = json!({"clicks_7d": 0.41, "session_minutes": 0.27, "age": 0.18, "country": 0.14});
            }
            events.push(event);
        }
    }
    events.extend(churn(midnight, &mut Noise(fastrand::Rng::with_seed(5))));
    events.sort_by_key(|event| event["timestamp"].as_i64());
    events
}

fn inference(model: &str, days_ago: i64, noise: &mut Noise) -> Value {
    let round = |x: f64, per_unit: f64| (x * per_unit).round() / per_unit;
    // An upstream job stops filling the feature for many members.
    let lost = if model == "ranker-v8" && days_ago <= 5 { 0.42 } else { 0.02 };
    let clicks = (noise.0.f64() > lost).then(|| noise.around(14.0, 0.3).round());
    let age = (model != "ranker-exp" || days_ago > 12).then(|| noise.around(36.0, 0.2).round());
    // The new model's serving code does not find the feature, and fills in its default.
    let minutes = if model == "ranker-v9" { 0.0 } else { round(noise.around(7.6, 0.3), 10.0) };
    let country = ["DE", "DE", "DE", "FR", "FR", "PL"][noise.0.usize(..6)];
    let score = round(noise.around(0.04 + 0.005 * clicks.unwrap_or(0.0) + 0.002 * minutes, 0.05), 1e4);
    let features = json!({"clicks_7d": clicks, "session_minutes": minutes, "age": age, "country": country});
    json!({"product": "feed", "model": model, "features": features, "score": score})
}

/// Its labels come two days late. In its last week, customers leave for a reason that it does not know.
fn churn(midnight: i64, noise: &mut Noise) -> Vec<Value> {
    const REQUESTS: i64 = 250;
    let mut events = Vec::new();
    for number in 0..DAYS * REQUESTS {
        let time = midnight - DAYS * DAY + number * DAY / REQUESTS;
        let (tenure, tickets, plan) =
            (noise.0.u8(1..48), noise.0.u8(..5), ["basic", "basic", "pro"][noise.0.usize(..3)]);
        let log_odds = 0.6 * f64::from(tickets) - 0.08 * f64::from(tenure) - f64::from(plan == "pro");
        let score = (1e4 / (1.0 + (-log_odds).exp())).round() / 1e4;
        let is_blind = midnight - time <= 7 * DAY && noise.0.f64() < 0.6;
        let label = noise.0.f64() < if is_blind { 0.4 } else { score };
        let event = |time: i64| json!({"product": "billing", "model": "churn-v2", "timestamp": time, "request_id": format!("c-{number}")});
        let (mut scored, mut labelled) = (event(time), event(time + 2 * DAY));
        (scored["features"], scored["score"]) =
            (json!({"tenure_months": tenure, "tickets": tickets, "plan": plan}), score.into());
        labelled["label"] = label.into();
        events.extend([scored].into_iter().chain((time + 2 * DAY < midnight).then_some(labelled)));
    }
    events
}
