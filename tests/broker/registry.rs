//! Schema registries: Apicurio's, and a stand-in for what that cannot show.

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, UNLIKE, by_entity, one_spike_each};
use crate::peers::{self, Server};

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn apicurio_serves_avro_protobuf_and_json_schema_after_a_url_that_is_down() {
    let (kafka, (_registry, url)) = (Kafka::new(), Server::apicurio(free_port()));
    let formats = ["avro", "protobuf", "json"];
    let sources = formats.map(|name| format!("{}format = '{name}'\n", SOURCE.replace("@-in", &format!("@-{name}"))));
    let registry = format!("[registry]\nurl = 'http://127.0.0.1:{}'\nfallback_urls = '{url}'", free_port());
    let mut service = Service::new(&kafka, &format!("format = 'avro'\n{}{UNLIKE}{registry}", sources.concat()));
    let schema = concat!(env!("CARGO_MANIFEST_DIR"), "/schemas/server-metrics.avsc");
    for name in formats {
        kafka.create(name, 1, 1 << 20);
        peers::client(&kafka, name, &["produce-registered", &url, name, schema], &one_spike_each(&[name]));
    }
    kafka.send("avro", [vec![1; 20], vec![0, 0, 0, 3, 9, 9]].map(|bytes| (0, String::new(), bytes)));
    service.start();

    kafka.await_records("reports", 6);
    let reports = by_entity(peers::client(&kafka, "reports", &["consume-avro", &url, "6"], &[]));
    let entities = Vec::from_iter(reports.iter().map(|report| report["entity"].as_str().unwrap()));
    assert_eq!(entities, ["avro", "avro", "json", "json", "protobuf", "protobuf"]);
    let details = Vec::from_iter(kafka.await_records("dead", 2).iter().map(|it| it.headers["detail"].clone()));
    assert!(
        details.len() == 2 && details.iter().all(|it| it.ends_with("the registry does not know it")),
        "{details:?}"
    );
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn stray_records_stall_no_source_and_a_registry_that_is_away_shows_as_not_ready() {
    let (kafka, port) = (Kafka::new(), free_port());
    let config = format!(
        "[registry]\nurl = 'http://127.0.0.1:{port}'\n[[source]]\ntopic = '@-in'\nformat = 'avro'\n\
                          [[source]]\ntopic = '@-json'"
    );
    let mut service = Service::new(&kafka, &config);
    let _registry = Server::start("registry.py", port, &service.path("outage"), &[]);
    kafka.create("in", 1, 1 << 20);
    kafka.create("json", 1, 1 << 20);
    kafka.send("in", [vec![1; 20], vec![0, 0x80, 0, 0, 1, 9]].map(|bytes| (0, String::new(), bytes)));
    let event = br#"{"service": "cdn", "host": "a", "timestamp": 1767225600000, "metrics": {"cpu": 1}}"#;
    kafka.send("json", [(0, String::new(), [&[0, 0, 0, 0, 7], &event[..]].concat())]);
    service.start().await_metric("samples_total", "", 1.0);
    let letters = kafka.await_records("dead", 2);
    assert!(letters.iter().all(|letter| letter.headers["detail"].ends_with("the registry does not know it")));

    service.await_ready();
    std::fs::write(service.path("outage"), "").unwrap();
    kafka.send("in", [(0, String::new(), [0, 0, 0, 0, 9, 9])]);
    eventually("the cause", || service.get("/readyz").filter(|(_, text)| text.contains("wait for the schema 9")));
    std::fs::remove_file(service.path("outage")).unwrap();
    service.await_ready();
    assert_eq!(kafka.await_records("dead", 3).len(), 3);
}
