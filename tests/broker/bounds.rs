//! What holds a stage up is bounded, and is told of.

use serde_json::json;
use watchfire_types::Time;

use crate::harness::eventually;
use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::input::{SOURCE, event, publish};

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_slow_clock_is_logged_and_the_watermark_passes_it() {
    let kafka = Kafka::new();
    kafka.create("in", 2, 1 << 20);
    let mut service = Service::new(&kafka, "[[source]]\ntopic = '@-in'\nstep = '1s'\ngrace = '2s'\nidle_after = '3s'");
    service.start().await_ready();
    eventually("the watermark to pass the slow host", || {
        let now = Time::now().0;
        let record = |(partition, host, behind): (i32, &str, i64)| {
            let event = json!({"service": "cdn", "host": host, "timestamp": now - behind, "metrics": {"cpu": 1}});
            (partition, String::new(), event.to_string())
        };
        kafka.send("in", [(0, "right", 0), (1, "slow", 3_600_000)].map(record));
        let is_live = service.metric("event_time_seconds", "") > (now / 1000 - 600) as f64;
        (is_live && service.log().contains("check their senders' clocks")).then_some(())
    });
    assert!(!service.log().contains("has stopped sending data") && kafka.read("dead").is_empty());
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn auto_finds_a_spike_while_models_are_still_being_fitted() {
    let kafka = Kafka::new();
    let mut service = Service::new(&kafka, &format!("{SOURCE}[[rule]]\ndetector = 'lstm'"));
    // The fits begin after two days, and would take many minutes.
    let metrics = |step: i64| {
        let value = |metric: i64| if (step, metric) == (640, 0) { 95 } else { 20 + (step + metric) * 7 % 3 };
        (0..200).map(|metric| (format!("m{metric}"), json!(value(metric)))).collect()
    };
    publish(&service, &Vec::from_iter((0..650).map(|step| event("edge-1", step, metrics(step)))), &[]);
    service.start();
    assert!(kafka.await_events("anomalies", 1).iter().any(|anomaly| anomaly["value"] == 95.0));
    assert_eq!(service.metric("failures_total", ""), 0.0);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn instances_that_disagree_on_a_step_both_say_so() {
    let kafka = Kafka::new();
    let mut both = [SOURCE, &SOURCE.replace("5m", "1m")].map(|source| Service::new(&kafka, source));
    both.iter_mut().for_each(|service| service.start().await_ready());
    eventually("a warning from each", || {
        both.iter().all(|it| it.log().contains("another step for a source")).then_some(())
    });
}
