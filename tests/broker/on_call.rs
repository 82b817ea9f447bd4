//! An incident from the page to the fix, on every channel and through a crash.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, event, publish};
use crate::peers::{self, Server, await_hooks, await_mails, browse};

const KEY: &str = "0123456789abcdef0123456789abcdef";

fn config(hook: u16, smtp: u16) -> String {
    let at = format!("http://127.0.0.1:{hook}");
    format!(
        r#"{SOURCE}no_data_after = '3650d'
[[rule]]
match = ["env=prod"]
priority = "P1"
runbook = "https://wiki.example.com/cpu"
notes = "Drain it <b>first</b>."
[email]
smtp = "smtp://127.0.0.1:{smtp}"
from = "w@example.com"
[pagerduty]
url = "{at}/pagerduty"
[webhook]
headers = {{ X-Team = "ops" }}
template = '{{"what": {{{{ title }}}}, "state": {{{{ status }}}}, "help": {{{{ report.runbook }}}} }}'
[[route]]
name = "ops"
match = ["env=prod", "priority=P1"]
pagerduty = "{KEY}"
slack = "{at}/slack"
teams = "{at}/teams"
webhook = "{at}/own"
escalate_to = "lead"
escalate_after = "15m"
[[route]]
name = "lead"
to = "lead@example.com"
"#
    )
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn an_incident_is_paged_escalated_acknowledged_and_resolved_with_who_and_when_through_a_crash() {
    let (kafka, hook, smtp) = (Kafka::new(), free_port(), free_port());
    let mut service = Service::new(&kafka, &format!("incidents = '@-incidents'\n{}", config(hook, smtp)));
    service.edit_config("[http]", "[http]\nuser_header = 'X-Forwarded-User'");
    let folder = service.folder.path().to_owned();
    let _peers =
        [("webhook_server.py", hook), ("smtp_server.py", smtp)].map(|(it, port)| Server::start(it, port, &folder, &[]));
    let send = |service: &Service, steps: std::ops::Range<i64>| {
        let step = |step: i64| {
            let mut event = event("edge-1", step, json!({"cpu": if step >= 60 { 95 } else { 20 + step * 7 % 3 }}));
            event["labels"] = json!({"env": "prod"});
            event
        };
        publish(service, &Vec::from_iter(steps.map(step)), &[]);
    };
    let posts = |path: &str, count: usize| {
        let own = || {
            Vec::from_iter(
                await_hooks(&folder, 1).into_iter().filter(|it| it["path"] == path).map(|it| it["body"].clone()),
            )
        };
        eventually(&format!("{count} posts to {path}"), || Some(own()).filter(|all| all.len() >= count))
    };
    send(&service, 0..68);
    service.start();
    let trigger = posts("/pagerduty", 1).remove(0);
    let (id, payload) = (trigger["dedup_key"].as_str().unwrap(), &trigger["payload"]);
    assert_eq!([&trigger["routing_key"], &payload["severity"], &payload["source"]], [KEY, "critical", "edge-1"]);
    let mail = await_mails(&folder, 1).remove(0);
    assert!(mail.subject().unwrap().starts_with("Escalated P1: [cdn] edge-1: cpu"), "{:?}", mail.subject());
    let html = mail.body_html(0).unwrap();
    assert!(html.contains("Nobody on the route ops") && html.contains("Drain it &#60;b&#62;first"), "{html}");
    let firsts = [trigger.clone(), posts("/slack", 1).remove(0), posts("/teams", 1).remove(0)].map(|it| it.to_string());
    for text in firsts.iter().map(String::as_str).chain([&*html, &*mail.body_text(0).unwrap()]) {
        assert!(text.contains("https://wiki.example.com/cpu") && text.contains("Drain it"), "{text}");
    }
    assert_eq!(
        [&posts("/own", 1)[0]["state"], &posts("/own", 1)[0]["help"]],
        ["firing", "https://wiki.example.com/cpu"]
    );

    let acknowledge = service.builder(Method::POST, &format!("/incidents/{id}/acknowledge"));
    let answer = acknowledge.header("X-Forwarded-User", "ana").json(&json!({"by": "not ana"})).send().unwrap();
    assert_eq!(answer.json::<Value>().unwrap()["acknowledged_by"], "ana");
    assert!(posts("/slack", 2)[1]["text"].as_str().unwrap().starts_with("Acknowledged by ana"));
    posts("/pagerduty", 2);
    service.kill();
    std::fs::remove_dir_all(service.path("state")).unwrap();
    let command = |arguments: &[&str]| peers::run(&mut service.command_with(&[&["incident"], arguments].concat()));
    assert!(command(&["assign", id, "kim", "--by", "ana"]).starts_with("Assigned to kim by ana"));
    assert!(command(&["ack", id, "--by", "late"]).starts_with("Acknowledged by ana"));
    assert!(command(&["list"]).contains("acknowledged by ana"));

    service.start().await_ready();
    browse(&["work", &format!("http://127.0.0.1:{}/console/incidents/{id}", service.port)]);
    send(&service, 68..72);
    let is_end = |report: &Value| report["status"] == "resolved";
    assert_eq!(
        eventually("the end", || kafka.await_events("reports", 2).into_iter().find(is_end))["resolution"],
        "manual"
    );
    let mut events = eventually("a resolve", || {
        Some(posts("/pagerduty", 3)).filter(|all| all.last().unwrap()["event_action"] == "resolve")
    });
    events.dedup();
    assert_eq!(
        Vec::from_iter(events.iter().map(|it| [&it["event_action"], &it["dedup_key"]])),
        [["trigger", id], ["acknowledge", id], ["resolve", id]]
    );
    let shown = peers::run(&mut service.command_with(&["incident", "show", id]));
    let record = Vec::from_iter(shown.lines().skip(2).map(|line| line.split_once("  ").unwrap().1));
    assert_eq!(
        record,
        ["Acknowledged by ana", "Assigned to kim by ana", "Comment by kim: <i>a bad cable</i>", "Resolved by kim"]
    );
    assert_eq!(kafka.await_events("incidents", 3).pop().unwrap()["assignee"], "kim");
    assert!(!service.log().contains(KEY));
}
