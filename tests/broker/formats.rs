//! Avro in and out, and model statistics from several topics.

use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, START, UNLIKE, assert_same_as_detect, by_entity, detect, one_spike_each, publish};
use crate::peers;
use crate::peers::Server;

const SCHEMA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/schemas/server-metrics.avsc");

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn evolving_confluent_avro_waits_out_a_registry_outage_and_an_unknown_id_is_a_dead_letter() {
    // Enough records for their partitions to be paused while they wait.
    let hosts: Vec<String> = (0..40).map(|number| format!("h{number}")).collect();
    let events = one_spike_each(&hosts.iter().map(String::as_str).collect::<Vec<_>>());
    let (kafka, port) = (Kafka::new(), free_port());
    let url = format!("http://127.0.0.1:{port}");
    kafka.create("in", 2, 1 << 20);
    let mut service = Service::new(&kafka, &format!("{SOURCE}format = 'avro'\n[registry]\nurl = '{url}'\n{UNLIKE}"));
    let outage = service.path("outage");
    let _registry = Server::start("registry.py", port, &outage, &[]);
    peers::client(&kafka, "in", &["produce-avro", &url, SCHEMA], &events);
    kafka.send("in", [(0, "a".into(), b"\0\0\0\x03\xe7datum")]);

    std::fs::write(&outage, "").unwrap();
    service.start().await_metric("lag_records", "intake", events.len() as f64);
    service.await_metric("paused_partitions", "intake", 1.0);
    eventually("a complaint", || service.log().contains("503").then_some(()));
    assert_eq!((service.metric("records_total", ""), service.metric("dead_letters_total", "")), (0.0, 0.0));
    std::fs::remove_file(&outage).unwrap();

    assert_eq!(assert_same_as_detect(&kafka, &mut service, &events).len(), 80);
    assert_eq!(service.metric("records_total", ""), events.len() as f64 + 1.0);
    let details: Vec<String> = kafka.read("dead").iter().map(|letter| letter.headers["detail"].clone()).collect();
    assert_eq!(details, ["schema 999: the registry does not know it"]);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn avro_output_is_read_by_confluents_deserializer() {
    let (kafka, port) = (Kafka::new(), free_port());
    let url = format!("http://127.0.0.1:{port}");
    let rules = "[[rule]]\ndiversity = false\n[[rule]]\nentity = 'b'\nduration = 2\n";
    let config = format!(
        "format = 'avro'\nincidents = '@-incidents'\n{SOURCE}format = 'avro'\n{rules}[registry]\nurl = '{url}'"
    );
    let mut service = Service::new(&kafka, &config);
    service.start();
    eventually("a complaint", || service.get("/readyz").filter(|(_, why)| why.contains("schema registry")));
    let _registry = Server::start("registry.py", port, &service.path("outage"), &[]);
    let events = one_spike_each(&["a", "b"]);
    publish(&service, &events, &[]);
    for (name, count) in [("anomalies", "2"), ("reports", "2"), ("filtered", "1"), ("incidents", "2")] {
        kafka.await_records(name, 1);
        let read = peers::client(&kafka, name, &["consume-avro", &url, count], &[]);
        assert_eq!(by_entity(read), by_entity(detect(&service, &events, name)));
    }
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn bare_and_single_object_avro_are_read_from_topics_that_appear_later() {
    let kafka = Kafka::new();
    let source = |framing| {
        SOURCE.replace("@-in", &format!("@-{framing}")) + &format!("format = 'avro'\nframing = '{framing}'\n")
    };
    let mut service = Service::new(&kafka, &(source("bare") + &source("single-object") + UNLIKE));
    service.start().await_ready();
    assert_eq!(service.log().matches("this source does not exist yet").count(), 2);
    for framing in ["bare", "single-object"] {
        publish(&service, &one_spike_each(&[framing]), &["--topic", &kafka.topic(framing)]);
    }
    let entities: Vec<Value> =
        by_entity(kafka.await_events("reports", 4)).iter().map(|report| report["entity"].clone()).collect();
    assert_eq!(entities, ["bare", "bare", "single-object", "single-object"]);

    kafka.send("bare", [(0, String::new(), &kafka.read("single-object")[0].value)]);
    assert!(kafka.await_records("dead", 1)[0].headers["detail"].contains("looks single-object"));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn the_traffic_ratio_counts_models_on_other_partitions() {
    let kafka = Kafka::new();
    kafka.create("in", 3, 1 << 20);
    let models = [("large", 9000), ("fair", 900), ("tiny", 100)];
    let day = |day: i64, partition: i32| {
        let (model, traffic) = models[partition as usize];
        let value = 30 + day * 7 % 3 + if model != "large" && (40..43).contains(&day) { 50 } else { 0 };
        let stats = json!([{"feature": "age", "statistic": "mean", "value": value}]);
        let event = json!({"product": "feed", "model": model, "timestamp": START + day * 86_400_000, "traffic": traffic, "stats": stats});
        (partition, model.to_owned(), event.to_string())
    };
    kafka.send("in", (0..3).rev().flat_map(|partition| (0..50).map(move |number| day(number, partition))));
    let mut service = Service::new(&kafka, "[[source]]\ntopic = '@-in'");
    service.start();

    let reports = kafka.await_events("reports", 2);
    assert!(reports.iter().all(|report| report["entity"] == "fair" && report["traffic_ratio"] == 0.09), "{reports:?}");
    let filtered = kafka.await_events("filtered", 1);
    assert_eq!((&filtered[0]["reason"], &filtered[0]["anomaly"]["entity"]), (&json!("traffic_ratio"), &json!("tiny")));
    assert_eq!(service.metric("filtered_anomalies_total", "traffic_ratio"), 1.0);
    let shown = |query: &str| serde_json::from_str::<Vec<Value>>(&service.get(query).unwrap().1).unwrap();
    assert_eq!((shown("/filtered?entity=tiny"), shown("/filtered?entity=fair")), (filtered, vec![]));
}
