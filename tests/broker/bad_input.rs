//! What cannot be used is dead-lettered or reported, and the partition moves on.

use serde_json::json;

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::input::{SOURCE, event, one_spike_each};

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn bad_records_are_dead_lettered_with_their_reason_and_place() {
    let kafka = Kafka::new();
    kafka.create("in", 2, 4 << 20);
    // Too small for the oversized record, which must not block the rest.
    kafka.create("dead", 1, 100_000);
    let noise: String = std::iter::repeat_with(fastrand::alphanumeric).take(1_500_000).collect();
    let bad = [
        ("unreadable", "{not json".to_owned()),
        ("late", event("a", 10, json!({"cpu": 1})).to_string()),
        ("far_future", event("a", 9_000_000, json!({"cpu": 1})).to_string()),
        ("far_future", event("a", 5000, json!({"cpu": 1})).to_string()),
        ("oversized", noise),
    ];
    let mut values: Vec<String> = one_spike_each(&["a"]).iter().map(ToString::to_string).collect();
    bad.iter().enumerate().for_each(|(index, (_, value))| values.insert(40 + 2 * index, value.clone()));
    kafka.send("in", values.iter().map(|value| (1, "key".into(), value)));
    let mut service = Service::new(&kafka, SOURCE);
    service.start();

    assert_eq!(kafka.await_events("reports", 2)[0]["entity"], "a");
    let mut letters = kafka.await_records("dead", bad.len());
    letters.sort_by_key(|letter| letter.headers["offset"].clone());
    assert_eq!(letters.len(), bad.len());
    for (index, (letter, (reason, value))) in letters.iter().zip(&bad).enumerate() {
        let place = ["topic", "partition", "offset", "reason"].map(|name| letter.headers[name].clone());
        assert_eq!(place, [kafka.topic("in"), "1".into(), (40 + 2 * index).to_string(), (*reason).into()]);
        assert_eq!(letter.key, b"key");
        assert_eq!(letter.headers.contains_key("truncated_from"), *reason == "oversized");
        assert!(value.as_bytes().starts_with(&letter.value) && letter.value.len() >= value.len().min(10_000));
    }
    assert_eq!((service.metric("dead_letters_total", "late"), service.metric("dead_letters_total", "")), (1.0, 5.0));

    kafka.send("samples", [(0, String::new(), "{\"written\": \"by mistake\"}")]);
    assert_eq!(kafka.await_records("dead", 6)[5].headers["topic"], kafka.topic("samples"));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn records_that_retention_removed_unread_are_counted_and_the_rest_is_read() {
    let kafka = Kafka::new();
    kafka.create("in", 1, 1 << 20);
    let events = one_spike_each(&["a"]);
    let send = |range: std::ops::Range<usize>| {
        kafka.send("in", events[range].iter().map(|event| (0, "a".into(), event.to_string())))
    };
    let mut service = Service::new(&kafka, SOURCE);
    send(0..50);
    service.start().await_metric("samples_total", "", 50.0);
    assert!(service.terminate().success());
    send(50..53);
    kafka.expire("in", 0);
    send(53..events.len());

    service.start();
    assert_eq!(kafka.await_events("reports", 2)[0]["status"], "firing");
    assert_eq!(service.metric("expired_records_total", ""), 3.0);
    assert!(service.log().contains("retention removed records"));
}
