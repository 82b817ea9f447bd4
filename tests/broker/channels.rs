//! Reports reach a real Alertmanager and a webhook, and one channel's outage delays no other.

use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, UNLIKE, event, one_spike_each, publish};
use crate::peers::{Server, await_hooks, await_mails};

const PATIENT: &str = "no_data_after = '3650d'\n";

pub(crate) fn alerts(port: u16) -> Vec<Value> {
    let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    client.get(format!("http://127.0.0.1:{port}/api/v2/alerts")).send().unwrap().json().unwrap()
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn alertmanager_fires_through_a_restart_of_either_side_and_resolves() {
    let (kafka, ports, hook) = (Kafka::new(), [free_port(), free_port()], free_port());
    let urls = ports.map(|port| format!("http://127.0.0.1:{port}"));
    let mut service = Service::new(&kafka, &format!("{SOURCE}{PATIENT}[alertmanager]\nurls = {urls:?}"));
    let step = |step: i64| {
        let mut event =
            event("edge-1", step, json!({"cpu": if (60..63).contains(&step) { 95 } else { 20 + step * 7 % 3 }}));
        event["labels"] = json!({"k8s.io/zone": "eu-1", "9": "x", "empty": "", "entity": "other"});
        event
    };
    publish(&service, &(0..64).map(step).collect::<Vec<_>>(), &[]);
    service.start().await_metric("deliveries_total", "failed", 1.0);

    // One instance is enough. It passes the alert on to a receiver of its own.
    let _receiver = Server::start("webhook_server.py", hook, service.folder.path(), &[]);
    let _first = Server::alertmanager(ports[0], &service.path("first"), hook);
    let alert = eventually("an alert", || alerts(ports[0]).pop());
    let report = kafka.await_events("reports", 1).remove(0);
    let labels = json!({
        "alertname": "WatchfireAnomaly", "group": "cdn", "entity": "edge-1", "priority": "P3", "report": report["id"],
        "severity": "warning", "metric": "cpu", "k8s_io_zone": "eu-1", "label_9": "x",
    });
    assert_eq!((&alert["labels"], &alert["annotations"]["summary"]), (&labels, &report["summary"]));
    assert_eq!((&alert["startsAt"], &alert["status"]["state"]), (&json!("2026-01-01T05:00:00.000Z"), &json!("active")));
    assert_eq!(await_hooks(service.folder.path(), 1)[0]["body"]["status"], "firing");

    // The second instance never got the first notice, so only a reminder can tell it.
    service.await_metric("deliveries_total", "sent", 1.0);
    assert!(service.terminate().success());
    std::fs::remove_dir_all(service.path("state")).unwrap();
    let _second = Server::alertmanager(ports[1], &service.path("second"), hook);
    service.start();
    assert_eq!(eventually("a reminder", || alerts(ports[1]).pop())["labels"], labels);
    assert!(alerts(ports[0])[0]["endsAt"].as_str() > alert["endsAt"].as_str());

    publish(&service, &(64..80).map(step).collect::<Vec<_>>(), &[]);
    let is_resolved = |hook: &Value| hook["body"]["status"] == "resolved";
    eventually("the resolve", || await_hooks(service.folder.path(), 2).into_iter().find(is_resolved));
    eventually("no alerts", || ports.iter().all(|&port| alerts(port).is_empty()).then_some(()));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_webhook_that_is_down_delays_no_mail_and_then_gets_everything_as_text() {
    let (kafka, smtp, hook) = (Kafka::new(), free_port(), free_port());
    let config = format!(
        "{SOURCE}{PATIENT}{UNLIKE}[email]\nsmtp = 'smtp://127.0.0.1:{smtp}'\nfrom = 'w@example.com'\nto = 'a@example.com'\n\
         [webhook]\nurl = 'http://127.0.0.1:{hook}/hunter2'\n\
         [[route]]\nentity = 'refused'\nwebhook = 'http://127.0.0.1:{hook}/hunter2/400'\n\
         [[route]]\nentity = 'busy'\nwebhook = 'http://127.0.0.1:{hook}/hunter2/429'"
    );
    let mut service = Service::new(&kafka, &config);
    let _smtp = Server::start("smtp_server.py", smtp, service.folder.path(), &[]);
    publish(&service, &one_spike_each(&["<!channel> & @all", "refused", "busy"]), &[]);
    service.start().await_metric("deliveries_total", "channel=\"webhook\",outcome=\"failed\"", 1.0);
    await_mails(service.folder.path(), 1);
    service.kill();

    let _receiver = Server::start("webhook_server.py", hook, service.folder.path(), &[]);
    service.start();
    let hooks = await_hooks(service.folder.path(), 2);
    let [firing, resolved] = [0, 1].map(|index| &hooks[index]["body"]);
    let text = firing["text"].as_str().unwrap();
    assert!(text.starts_with("Firing P3: [cdn] &lt;!channel&gt; &amp; @\u{200b}all: cpu 4.5 times as high"), "{text}");
    assert_eq!(
        (&firing["report"]["entity"], &resolved["report"]["status"]),
        (&json!("<!channel> & @all"), &json!("resolved"))
    );
    assert_eq!(hooks[0]["key"], format!("{}.1", firing["report"]["id"].as_str().unwrap()));

    let letters = kafka.await_records("dead", 2);
    assert!(letters.iter().all(|letter| letter.headers["detail"].ends_with("answered 400 Bad Request")), "{letters:?}");
    eventually("a retry", || service.log().contains("429 Too Many Requests").then_some(()));
    assert!(!service.log().contains("hunter2") && kafka.read("dead").len() == 2);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn other_reports_pass_a_deferred_notice_but_its_own_resolve_does_not() {
    let (kafka, hook) = (Kafka::new(), free_port());
    let config = format!("{SOURCE}{PATIENT}[webhook]\nurl = 'http://127.0.0.1:{hook}/once'");
    let mut service = Service::new(&kafka, &config);
    let _receiver = Server::start("webhook_server.py", hook, service.folder.path(), &[]);
    let cpu = |step: i64, spike: i64| json!({"cpu": if step == spike { 95 } else { 20 + step * 7 % 3 }});
    let steps = (0..100).flat_map(|step| [event("early", step, cpu(step, 60)), event("late", step, cpu(step, 80))]);
    publish(&service, &steps.collect::<Vec<_>>(), &[]);
    service.start();
    let told = |hook: &Value| format!("{} {}", hook["body"]["report"]["entity"], hook["body"]["report"]["status"]);
    let told: Vec<String> = await_hooks(service.folder.path(), 2).iter().map(told).collect();
    assert_eq!(told, [r#""late" "firing""#, r#""late" "resolved""#]);
}
