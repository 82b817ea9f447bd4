//! Pods that come and go, loaded history and accepted reports, in the running service.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, assert_same_as_detect, event, publish};
use crate::peers::{self, Server, await_mails, mails};

const PATIENT: &str = "no_data_after = '3650d'\n";

/// Four pods that are replaced every 60 steps. Those of the fifth release are slow, and one of the seventh is.
fn pods() -> Vec<Value> {
    let pod = |step: i64, place: i64| {
        let (version, noise) = ((step - place).max(0) / 60, fastrand::Rng::with_seed((4 * step + place) as u64).f64());
        let latency = (100.0 + 4.0 * noise) * if version == 5 || (version, place) == (7, 1) { 2.0 } else { 1.0 };
        event(&format!("pod-{version}-{place}"), step, json!({"latency": latency, "requests": 100}))
    };
    let mut events = Vec::from_iter((0..530).flat_map(|step| (0..4).map(move |place| pod(step, place))));
    events.push(json!({"service": "other", "host": "end", "timestamp": event("", 531, json!({}))["timestamp"], "metrics": {"up": 1}}));
    events
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn pods_are_judged_as_in_detect_through_a_crash_and_their_group_has_pages() {
    let (kafka, events) = (Kafka::new(), pods());
    let mut service = Service::new(&kafka, &SOURCE.replace("'3s'", "'10m'"));
    publish(&service, &events[..1300], &[]);
    service.start();
    kafka.await_records("reports", 1);
    service.kill();
    publish(&service, &events[1300..], &[]);
    service.start();
    let reports = assert_same_as_detect(&kafka, &mut service, &events);
    let fired = reports.iter().filter(|report| report["status"] == "firing");
    assert_eq!(Vec::from_iter(fired.map(|report| &report["entity"])), ["(all)", "pod-7-1"]);
    let (status, page) = service.get("/console/series?group=cdn&entity=(all)&metric=latency").unwrap();
    assert!(status == 200 && page.contains("<svg"), "{page}");
}

/// A spike that is long over, and an outage that lasts.
fn past(steps: std::ops::Range<i64>) -> Vec<Value> {
    let metrics = |step| json!({"cpu": if step == 100 { 95 } else { 20 + step * 7 % 3 }, "up": u8::from(step < 200)});
    steps.map(|step| event("a", step, metrics(step))).collect()
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn old_faults_are_on_the_topics_and_only_one_that_lasts_is_mailed() {
    for (delivery, flags) in [("", &["--history"][..]), ("max_age = '1h'", &[])] {
        let (kafka, port) = (Kafka::new(), free_port());
        let mail = format!(
            "smtp = 'smtp://127.0.0.1:{port}'\nfrom = 'w@example.com'\nto = 'a@example.com'\nsend_resolved = true"
        );
        let mut service = Service::new(&kafka, &format!("{SOURCE}{PATIENT}[email]\n{mail}\n[delivery]\n{delivery}"));
        let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
        publish(&service, &past(0..250), flags);
        service.start().await_metric("deliveries_total", "sent", 1.0);
        assert_eq!((kafka.await_events("reports", 3).len(), service.metric("deliveries_total", "old")), (3, 2.0));
        let subjects =
            Vec::from_iter(mails(service.folder.path()).iter().map(|mail| mail.subject().unwrap().to_owned()));
        assert_eq!(subjects, ["[cdn] a: up 100% lower since 16:40"]);
    }
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_person_accepts_a_report_and_its_route_hears_both_numbers() {
    let (kafka, port) = (Kafka::new(), free_port());
    let mail =
        format!("smtp = 'smtp://127.0.0.1:{port}'\nfrom = 'w@example.com'\nto = 'a@example.com'\nsend_resolved = true");
    let mut service = Service::new(&kafka, &format!("{SOURCE}{PATIENT}[email]\n{mail}"));
    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    publish(&service, &past(150..250), &[]);
    service.start();
    let id = kafka.await_events("reports", 1)[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(service.request(Method::POST, "/reports/nothing/accept", &json!({})).0, 404);
    assert_eq!(service.request(Method::POST, &format!("/reports/{id}/accept"), &json!({})).0, 204);
    peers::run(service.command("accept").arg(&id));
    let mut step = 250;
    let end = eventually("a resolve", || {
        publish(&service, &past(step..step + 1), &[]);
        step += 1;
        kafka.await_events("reports", 1).into_iter().find(|report| report["status"] == "resolved")
    });
    publish(&service, &past(step..step + 5), &[]);
    assert_eq!(end["resolution"], "new_level");
    let subject = await_mails(service.folder.path(), 2)[1].subject().unwrap().to_owned();
    assert!(subject.contains("up has stayed at about 0, where it was 1"), "{subject}");
}
