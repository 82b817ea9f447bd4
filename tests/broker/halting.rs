//! A record of Watchfire's own that cannot be read halts its partition, and is never a dead letter.

use rdkafka::Offset;
use rdkafka::consumer::{CommitMode, Consumer};
use reqwest::Method;
use serde_json::json;

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, one_spike_each};

/// An envelope of that kind, at version 200.
fn from_a_later_release(kind: watchfire_state::Kind) -> [u8; 8] {
    [2, kind as u8, 200, 1, 0, 0, 0, 0x80]
}

fn await_obstacle(service: &Service, words: &str) -> String {
    eventually(words, || service.get("/readyz").filter(|(status, text)| *status == 503 && text.contains(words))).1
}

fn send_spike(kafka: &Kafka) {
    kafka.send("in", one_spike_each(&["a"]).iter().map(|event| (0, "a".into(), event.to_string())));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_later_release_s_batch_halts_one_partition_until_an_operator_passes_over_it() {
    let kafka = Kafka::new();
    kafka.create("in", 1, 1 << 20);
    let mut service = Service::new(&kafka, SOURCE);
    service.start().await_ready();
    kafka.send("samples", [(1, String::new(), from_a_later_release(watchfire_state::Kind::Batch))]);
    let offset = kafka.read("samples").iter().find(|record| record.value[2] == 200).unwrap().offset;
    let committed = || kafka.committed(&kafka.topic("detect"), "samples");
    let offsets = || Vec::from_iter(committed().1.elements().iter().map(|at| at.offset().to_raw().unwrap()));
    send_spike(&kafka);
    for is_restarted in [false, true] {
        if is_restarted {
            service.start();
        }
        let obstacle = await_obstacle(&service, &format!("partition 1 of {} has stopped", kafka.topic("samples")));
        assert!(obstacle.contains(&format!("offset {offset}: it has format version 200")), "{obstacle}");
        assert_eq!(service.metric("halted_partitions", ""), 1.0);
        let before = offsets();
        let after = eventually("the others to go on", || {
            Some(offsets()).filter(|now| now[0] > before[0] && now[2] > before[2])
        });
        assert!(after[1] <= offset && service.metric("lag_records", "detect") > 0.0, "{after:?}");
        assert!(service.terminate().success());
    }

    let (consumer, mut list) = committed();
    list.elements()[1].set_metadata("");
    list.set_partition_offset(&kafka.topic("samples"), 1, Offset::Offset(offset + 1)).unwrap();
    eventually("the reset", || consumer.commit(&list, CommitMode::Sync).ok());
    service.start().await_ready();
    assert_eq!(kafka.await_events("reports", 2)[0]["entity"], "a");
    service.kill();
    service.start().await_ready();
    assert_eq!(kafka.read("dead").len(), 0);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_queued_mail_or_a_checkpoint_that_cannot_be_read_is_kept() {
    let kafka = Kafka::new();
    kafka.create("in", 1, 1 << 20);
    let mail =
        format!("[email]\nsmtp = 'smtp://127.0.0.1:{}'\nfrom = 'w@example.com'\nto = 'o@example.com'", free_port());
    let mut service = Service::new(&kafka, &format!("{SOURCE}{mail}"));
    service.start().await_ready();
    assert!(service.terminate().success());
    kafka.send("email-outbox", [(0, String::new(), b"\x01cut short")]);
    kafka.send(
        "alert-changelog",
        [(2, "head\0\0\0\0".to_owned(), from_a_later_release(watchfire_state::Kind::AlertHead))],
    );
    std::fs::remove_dir_all(service.path("state")).unwrap();
    service.start();
    await_obstacle(&service, "email-outbox has stopped: cannot read the record at offset 0: it is damaged");
    await_obstacle(&service, "signals has stopped: cannot use internal data: it has format version 200");
    assert!(service.terminate().success());
    assert_eq!(kafka.committed(&kafka.topic("email"), "email-outbox").1.elements()[0].offset(), Offset::Invalid);
    let head = kafka
        .read("alert-changelog")
        .into_iter()
        .rfind(|record| record.partition == 2 && record.key.starts_with(b"head"));
    assert_eq!((head.unwrap().value[2], kafka.read("dead").len()), (200, 0));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn nothing_is_reported_past_a_silence_that_cannot_be_read() {
    let kafka = Kafka::new();
    kafka.create("in", 1, 1 << 20);
    let mut service = Service::new(&kafka, SOURCE);
    service.start().await_ready();
    kafka.send("control", [(0, "silence/new".to_owned(), r#"{"watchfire":2,"entry":{"recurring":{}}}"#)]);
    await_obstacle(&service, "alerting has stopped at the silence new");
    service.await_metric("paused_partitions", "alert", 3.0);
    send_spike(&kafka);
    kafka.await_events("anomalies", 2);
    std::thread::sleep(std::time::Duration::from_secs(2));
    assert_eq!(kafka.read("reports").len(), 0);
    assert_eq!(service.request(Method::DELETE, "/silences/new", &json!({})).0, 204);
    service.await_ready();
    assert_eq!(kafka.await_events("reports", 2)[0]["entity"], "a");
}
