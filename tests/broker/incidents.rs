//! Incidents and changes in the running service.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, START, STEP, json_lines, printed, publish};
use crate::peers::{self, Server, await_mails, browse, mails};

const ONSET: i64 = 200;

/// `web` waits for `db`, which is slow for 12 steps.
fn cascade() -> Vec<Value> {
    let pod = |step: i64, service: &str, place: u64| {
        let noise = 1.0 + 0.03 * fastrand::Rng::with_seed(8 * step as u64 + place + 2 * service.len() as u64).f64();
        let db = if (ONSET..ONSET + 12).contains(&step) { 50.0 } else { 10.0 };
        let (latency, host) = (noise * if service == "db" { db } else { 30.0 + db }, format!("{service}-{place}"));
        json!({"service": service, "host": host, "timestamp": START + step * STEP, "metrics": {"latency_ms": latency}})
    };
    let pods = [("web", 0), ("web", 1), ("db", 0), ("db", 1)];
    (0..ONSET + 50).flat_map(|step| pods.map(|(service, place)| pod(step, service, place))).collect()
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_cascade_is_one_incident_as_in_detect_through_a_crash_with_its_changes_and_its_pages() {
    let (kafka, events, port) = (Kafka::new(), cascade(), free_port());
    let mail = format!("[email]\nsmtp = 'smtp://127.0.0.1:{port}'\nfrom = 'w@example.com'\nto = 'a@example.com'");
    let sections = format!("{SOURCE}no_data_after = '3650d'\n{mail}\n[incidents]\ncalls.web = 'db'");
    let mut service = Service::new(&kafka, &format!("incidents = '@-incidents'\n{sections}"));
    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    let change =
        |steps: i64, summary: &str| json!({"time": START + (ONSET - steps) * STEP, "summary": summary, "group": "db"});
    let changes = [change(5, "by command"), change(3, "by topic"), change(1, "pool size 5")];
    let at = changes[0]["time"].to_string();
    peers::run(&mut service.command_with(&["change", "add", "by command", "--group", "db", "--at", &at]));
    kafka.send("changes", [changes[1].to_string(), "no change".into()].map(|text| (0, String::new(), text)));
    service.start().await_ready();
    assert_eq!([0; 2].map(|_| service.request(Method::POST, "/changes", &changes[2]).0), [201; 2]);
    let listed = |path: &str| serde_json::from_str::<Value>(&service.get(path)?.1).ok();
    eventually("three changes", || listed("/changes").filter(|all| all.as_array().unwrap().len() == 3));
    assert_eq!(kafka.await_records("dead", 1).len(), 1);

    let cut = 4 * (ONSET as usize + 6);
    publish(&service, &events[..cut], &[]);
    await_mails(service.folder.path(), 1);
    service.kill();
    publish(&service, &events[cut..], &[]);
    service.start();
    for (name, lines) in [("events.jsonl", &events[..]), ("changes.jsonl", &changes)] {
        std::fs::write(service.path(name), json_lines(lines)).unwrap();
    }
    let mut detect = service.command("detect");
    detect.arg(service.path("events.jsonl")).arg("--changes").arg(service.path("changes.jsonl"));
    let expected = printed(detect.args(["--format", "incidents"]));
    assert_eq!(kafka.await_events("incidents", expected.len()), expected);
    assert_eq!(
        (&expected[0]["groups"], &expected.last().unwrap()["status"]),
        (&json!(["db", "web"]), &json!("resolved"))
    );

    let all = mails(service.folder.path());
    assert!(all.iter().all(|mail| mail.message_id() == all[0].message_id()));
    let subject = all[0].subject().unwrap();
    assert!(subject.starts_with("[db] latency_ms 5 times as high") && subject.contains("\"pool size 5\""), "{subject}");
    std::fs::write(service.path("mail.html"), all[0].body_html(0).unwrap().as_bytes()).unwrap();
    service.await_ready();
    browse(&["incident", &service.path("mail.html").display().to_string()]);
    let (status, text) = service.get(&format!("/explain?at={}", START + ONSET * STEP)).unwrap();
    let cause = &serde_json::from_str::<Value>(&text).unwrap()["causes"][0];
    assert_eq!((status, &cause["group"], &cause["change"]["summary"]), (200, &json!("db"), &json!("pool size 5")));
}
