//! Where the service starts when its groups' offsets are not as it left them.

use rdkafka::Offset;
use rdkafka::consumer::{CommitMode, Consumer};

use crate::harness::eventually;
use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::input::{assert_same_as_detect, fleet};
use crate::peers;
use crate::recovery::PATIENT_SOURCE;

/// A group is empty once its stopped member's session has run out.
const SHORT_SESSION: &str = "partitions = 3\nproperties = { 'session.timeout.ms' = 6000 }";

/// As an operator would, for the source.
fn reset(kafka: &Kafka, offset: i64) {
    let (group, mut offsets) = kafka.committed(&kafka.prefix, "in");
    offsets.set_all_offsets(Offset::Offset(offset)).unwrap();
    offsets.elements().iter_mut().for_each(|element| element.set_metadata(""));
    eventually("the offset to be set", || group.commit(&offsets, CommitMode::Sync).ok());
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn offsets_that_kafka_has_forgotten_are_taken_from_their_copy() {
    let (kafka, events) = (Kafka::new(), fleet());
    kafka.create("in", 4, 1 << 20);
    let (early, late) = events.split_at(events.len() / 2);
    let mut service = Service::configure(&kafka.brokers, &kafka.prefix, SHORT_SESSION, PATIENT_SOURCE);
    peers::client(&kafka, "in", &["produce-json", "keyed"], early);
    service.start().await_metric("records_total", "", early.len() as f64);
    kafka.await_records("reports", 5);
    service.kill();
    peers::client(&kafka, "in", &["produce-json", "keyed"], late);
    ["", "-detect", "-alert"].iter().for_each(|stage| kafka.delete_group(&format!("{}{stage}", kafka.prefix)));
    assert_same_as_detect(&kafka, service.start(), &events);
    assert_eq!((kafka.read("dead").len(), service.log().matches("has lost an offset").count()), (0, 4 + 3 + 3));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn the_copy_gives_way_to_an_operators_reset_and_to_a_source_that_was_replaced() {
    let kafka = Kafka::new();
    let mut service = Service::configure(&kafka.brokers, &kafka.prefix, SHORT_SESSION, PATIENT_SOURCE);
    let fill = |count: usize| {
        kafka.create("in", 1, 1 << 20);
        kafka.send("in", (0..count).map(|_| (0, String::new(), "unreadable")));
    };
    let mut assert_reads = |until: usize, count: f64| {
        service.start();
        kafka.await_records("dead", until);
        service.await_metric("records_total", "", count);
        assert_eq!(service.metric("records_total", ""), count);
        assert!(service.terminate().success());
    };
    fill(10);
    assert_reads(10, 10.0);
    reset(&kafka, 7);
    assert_reads(13, 3.0);
    kafka.delete("in");
    fill(20);
    assert_reads(33, 20.0);
}

/// The offset that hangs is past the first records, so their count shows that it was dropped and not committed.
#[test]
#[ignore = "needs a broker; run scripts/test"]
fn offsets_that_a_coordinator_holds_for_a_transaction_that_is_over_are_dropped() {
    let (kafka, events) = (Kafka::new(), fleet());
    kafka.create("in", 4, 1 << 20);
    peers::client(&kafka, "in", &["produce-json", "keyed"], &events);
    let (group, id) = (&kafka.prefix, format!("{}-intake-one", kafka.prefix));
    let state = peers::run(peers::python("hanging_offsets.py").args([&kafka.brokers, &id, group, &kafka.topic("in")]));
    assert_eq!(state.trim(), "hanging");
    let mut service = Service::configure(&kafka.brokers, group, "partitions = 3\ninstance = 'one'", PATIENT_SOURCE);
    service.start().await_ready();
    service.await_metric("records_total", "", events.len() as f64);
    assert!(service.log().contains("waiting for an open transaction's offsets"));
    assert_same_as_detect(&kafka, &mut service, &events);
}

/// Else the records up to the old offset would be skipped, if they came while the service was stopped.
#[test]
#[ignore = "needs a broker; run scripts/test"]
fn an_offset_past_the_end_of_a_source_is_taken_back_before_any_record_comes() {
    let kafka = Kafka::new();
    kafka.create("in", 1, 1 << 20);
    reset(&kafka, 10);
    let mut service = Service::new(&kafka, PATIENT_SOURCE);
    service.start().await_metric("commits_total", "intake", 1.0);
    assert!(service.terminate().success() && service.log().contains("shorter than its committed offset"));
    assert_eq!(kafka.committed(&kafka.prefix, "in").1.elements()[0].offset(), Offset::Offset(0));
}
