//! What an earlier format version stored opens whole: its sled folder, its internal topics and its offsets.
//!
//! `tests/fixtures` has an archive for each version, which is never written again. For a new one, run this test with
//! `WATCHFIRE_WRITE_FIXTURE=tests/fixtures/format-N.tar.gz`.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use rdkafka::Offset;
use rdkafka::consumer::{CommitMode, Consumer};
use reqwest::Method;
use serde_json::{Value, json};
use watchfire_engine_core::{Alert, Detect, Dispatch, Output, Stage};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{START, STEP, event};
use crate::peers::{Server, await_mails, run};

/// Each topic that is kept, with the ending of the group that reads it from an offset.
const TOPICS: [(&str, Option<&str>); 12] = [
    ("samples", Some("detect")),
    ("signals", Some("alert")),
    ("notices", Some("dispatch")),
    ("email-outbox", Some("email")),
    ("detect-changelog", None),
    ("alert-changelog", None),
    ("dispatch-changelog", None),
    ("ledger", None),
    ("control", None),
    ("journal", None),
    ("monitors", None),
    ("history", None),
];
const STORED_STEPS: i64 = 150;

/// The source's name is in the state, so it is the same in every run.
fn source() -> Kafka {
    Kafka { prefix: "fixture".into(), ..Kafka::new() }
}

/// It has one of each kind of state.
fn service(kafka: &Kafka, smtp_port: u16) -> Service {
    let config = format!(
        "[[source]]\ntopic = 'fixture-in'\nstep = '5m'\nno_data_after = '3650d'\n\
         [[rule]]\nmetric = 'cpu'\nroll_up = []\ntune = true\n[[rule]]\nmetric = 'mem'\ndetector = 'mmd'\n\
         [[rule]]\nmetric = 'disk'\ndetector = 'holt-winters'\n[[rule]]\nmetric = 'net'\ndetector = 'auto'\nthreshold = 2\n\
         [[rule]]\nmetric = 'age.*'\ndetector = 'alertiger'\n\
         [email]\nsmtp = 'smtp://127.0.0.1:{smtp_port}'\nfrom = 'w@example.com'\nto = 'o@example.com'"
    );
    Service::configure(&kafka.brokers, &kafka.prefix, "partitions = 1", &config)
}

/// The host `a` spikes as the stored steps end, and `b` soon after.
fn send(steps: std::ops::Range<i64>) {
    let events = |step: i64| {
        let host = |name, spike: i64| {
            let (calm, cpu) = (20 + step * 7 % 3, if step == spike { 95 } else { 20 + step * 7 % 3 });
            let all = json!({"cpu": cpu, "mem": calm, "disk": calm, "net": calm, "w_bucket{le=1}": step, "w_bucket{le=inf}": step});
            event(name, step, all)
        };
        let (time, features) = (START + step * STEP, json!({"age": 30 + step % 5, "country": "DE"}));
        let inference = json!({"product": "feed", "model": "m", "timestamp": time, "request_id": step, "features": features, "score": 0.5});
        [host("a", STORED_STEPS - 5), host("b", STORED_STEPS + 8), inference]
    };
    source().send("in", steps.flat_map(events).map(|event| (0, String::new(), event.to_string())));
}

fn committed(kafka: &Kafka, group: &str, topic: &str) -> Value {
    let (_, list) = kafka.committed(group, topic);
    json!([list.elements()[0].offset().to_raw().unwrap().max(0), list.elements()[0].metadata()])
}

fn commit(kafka: &Kafka, group: &str, topic: &str, position: &Value) {
    let (consumer, mut list) = kafka.committed(group, topic);
    list.set_all_offsets(Offset::Offset(position[0].as_i64().unwrap())).unwrap();
    list.elements()[0].set_metadata(position[1].as_str().unwrap());
    eventually("a commit", || consumer.commit(&list, CommitMode::Sync).ok());
}

fn write(archive: &Path) {
    let kafka = Kafka::new();
    let mut service = service(&kafka, free_port());
    service.start().await_metric("deliveries_total", "failed", 1.0);
    let report = kafka.await_events("reports", 1).remove(0);
    for (path, body) in [
        ("/feedback", json!({"report": report["id"], "valid": true})),
        ("/silences", json!({"matchers": ["entity=c"], "end": "2999-01-01T00:00:00Z"})),
        ("/subscriptions", json!({"group": "cdn", "entity": "b", "features": ["cpu"]})),
        ("/rollouts", json!({"id": "r", "service": "cdn", "host": "a", "monitors": [{"targets": ["cpu"]}]})),
    ] {
        assert!(service.request(Method::POST, path, &body).0 < 300, "{path}");
    }
    std::thread::sleep(Duration::from_secs(3));
    assert!(service.terminate().success());
    let mut stored = json!({"report": report["id"], "in": committed(&source(), &kafka.prefix, "in")});
    for (topic, group) in TOPICS {
        let records =
            Vec::from_iter(kafka.read(topic).into_iter().map(|it| (it.offset, it.partition, it.key, it.value)));
        stored[topic] =
            json!({"records": records, "committed": group.map(|group| committed(&kafka, &kafka.topic(group), topic))});
    }
    std::fs::write(service.path("topics.json"), stored.to_string()).unwrap();
    run(Command::new("tar")
        .args(["--owner=0", "--group=0", "--numeric-owner", "-czf"])
        .arg(archive)
        .arg("-C")
        .arg(service.folder.path())
        .args(["topics.json", "state"]));
}

fn is_read_by<S: Stage>(message: &[u8]) -> bool {
    S::new(Arc::default(), 0).apply(message, &mut Output::default()).is_ok()
}

/// Puts the topics and offsets back under a new prefix, and gives the id of the report that was firing.
fn restore(archive: &Path, kafka: &Kafka, service: &Service) -> Value {
    run(Command::new("tar").arg("-xzf").arg(archive).arg("-C").arg(service.folder.path()));
    let stored: Value = serde_json::from_slice(&std::fs::read(service.path("topics.json")).unwrap()).unwrap();
    commit(&source(), &kafka.prefix, "in", &stored["in"]);
    for (topic, group) in TOPICS {
        let records: Vec<(i64, i32, Vec<u8>, Vec<u8>)> =
            serde_json::from_value(stored[topic]["records"].clone()).unwrap();
        let is_read = |message: &[u8]| match topic {
            "samples" => is_read_by::<Detect>(message),
            "signals" => is_read_by::<Alert>(message),
            "notices" => is_read_by::<Dispatch>(message),
            _ => true,
        };
        assert!(!records.is_empty() && records.iter().all(|record| is_read(&record.3)), "{topic}");
        kafka.create(topic, if topic == "history" { 4 } else { 1 }, 16 << 20);
        // Transactions left gaps among the offsets, so what had been read is only filled in.
        let read = stored[topic]["committed"][0].as_i64().unwrap_or(0);
        let unread = records
            .into_iter()
            .filter(|record| record.0 >= read)
            .map(|(_, partition, key, value)| (partition, key, value));
        kafka.send_bytes(topic, (0..read).map(|_| (0, Vec::new(), b"read".to_vec())).chain(unread));
        group.inspect(|group| commit(kafka, &kafka.topic(group), topic, &stored[topic]["committed"]));
    }
    stored["report"].clone()
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn every_stored_format_opens_whole_from_sled_and_from_the_changelog() {
    source().create("in", 1, 1 << 20);
    send(0..STORED_STEPS);
    if let Ok(archive) = std::env::var("WATCHFIRE_WRITE_FIXTURE") {
        write(Path::new(&archive));
    }
    send(STORED_STEPS..STORED_STEPS + 12);
    let archives = Vec::from_iter(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/fixtures")
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path()),
    );
    assert!(!archives.is_empty());
    for (archive, from) in archives.iter().flat_map(|archive| [(archive, "sled"), (archive, "changelog")]) {
        let (kafka, port) = (Kafka::new(), free_port());
        let mut service = service(&kafka, port);
        let firing = restore(archive, &kafka, &service);
        if from == "changelog" {
            std::fs::remove_dir_all(service.path("state")).unwrap();
        }
        let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
        service.start().await_ready();
        assert_eq!(service.metric("restores_total", &format!("from=\"{from}\"")), 3.0, "{archive:?}");

        // With a new warm-up, the second spike would pass.
        eventually("the old report to resolve, and a new one to fire", || {
            let reports = kafka.await_events("reports", 2);
            let has = |key: &str, value: &Value, status: &str| {
                reports.iter().any(|it| it[key] == *value && it["status"] == status)
            };
            (has("id", &firing, "resolved") && has("entity", &json!("b"), "firing")).then_some(())
        });
        assert!(await_mails(service.folder.path(), 1)[0].message_id().unwrap().starts_with(firing.as_str().unwrap()));
        let get = |path: &str| serde_json::from_str::<Value>(&service.get(path).unwrap().1).unwrap();
        let points =
            get("/series?group=cdn&entity=a&metric=cpu")["entity"]["series"][0]["points"].as_array().unwrap().len();
        let report = firing.as_str().unwrap();
        assert!(
            points as i64 > STORED_STEPS && get(&format!("/reports/{report}"))["handovers"][0]["channel"] == "email"
        );
        assert_eq!(
            [&get("/weights")["feedback"], &get("/silences")[0]["matchers"][0]],
            [&json!(1), &json!("entity=c")]
        );
        assert_eq!(get("/subscriptions").as_object().unwrap().len(), 1);
        assert_eq!(service.request(Method::POST, "/feedback", &json!({"report": report, "valid": false})).0, 204);
        // The monitor itself has long retired, and is soon removed.
        assert!(!service.log().contains("cannot read a record") && kafka.read("dead").is_empty(), "{}", service.log());
    }
}
