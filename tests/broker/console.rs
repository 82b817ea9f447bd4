//! The console in a real browser, and the JSON API against its description.

use std::ops::Range;

use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, UNLIKE, event, one_spike_each, publish};
use crate::peers;
use crate::peers::{Server, await_mails, browse, mails};

/// A service that mails, and its mail server.
fn mailing(kafka: &Kafka) -> (Service, Server, String) {
    let port = free_port();
    let config = format!(
        "{SOURCE}{UNLIKE}[email]\nsmtp = 'smtp://127.0.0.1:{port}'\nfrom = 'w@example.com'\nto = 'oncall@example.com'"
    );
    let service = Service::new(kafka, &config);
    let server = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    (service, server, config)
}

/// Those steps of some hosts, each with its metrics. Those in `spikes` spike at the 60th.
fn steps(range: Range<i64>, hosts: &[&str], metrics: &[&str], spikes: &[(&str, &str)]) -> Vec<Value> {
    let of = |step: i64, host: &str| {
        let value =
            |metric| if step == range.start + 60 && spikes.contains(&(host, metric)) { 95 } else { 20 + step * 7 % 3 };
        event(host, step, metrics.iter().map(|&metric| (metric, value(metric))).collect())
    };
    range.clone().flat_map(|step| hosts.iter().map(move |host| of(step, host))).collect()
}

/// Saves the HTML of the first mail whose subject has that text, and gives its path.
fn mail_on(service: &Service, subject: &str) -> String {
    let find = || mails(service.folder.path()).into_iter().find(|mail| mail.subject().unwrap().contains(subject));
    std::fs::write(service.path("mail.html"), eventually("a mail", find).body_html(0).unwrap().as_bytes()).unwrap();
    service.path("mail.html").display().to_string()
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn from_a_mail_feedback_a_silence_and_a_changed_subscription_take_effect_in_the_stream() {
    let kafka = Kafka::new();
    let (mut service, _smtp, config) = mailing(&kafka);
    let mut second = Service::new(&kafka, &config);
    let (hosts, metrics) = (["alpha", "beta", "gamma", "delta"], ["cpu", "mem"]);
    publish(&service, &steps(0..100, &hosts, &metrics, &[("alpha", "cpu"), ("beta", "mem")]), &[]);
    service.start();
    let fired = |entity: &str, count: usize| {
        let is_it = |report: &Value| report["entity"] == entity && report["status"] == "firing";
        eventually("a report", || kafka.await_events("reports", 1).into_iter().filter(is_it).nth(count - 1))
    };
    assert_eq!(fired("alpha", 1)["rank"], fired("beta", 1)["rank"]);
    await_mails(service.folder.path(), 2);
    second.start().await_ready();

    browse(&["feedback", &mail_on(&service, "alpha")]);
    browse(&["silence", &mail_on(&service, "alpha")]);
    browse(&["subscribe", &mail_on(&service, "beta"), "mem", "cpu", "owner@example.com"]);
    for instance in [&service, &second] {
        instance.await_metric("feedback_reports", "", 1.0);
        instance.await_metric("silences", "", 1.0);
    }
    // No metric tells when the stages have taken a subscription.
    let is_left_out = || {
        Some(()).filter(|()| {
            second.get("/series?group=cdn&entity=beta&metric=mem").unwrap().1.contains("\"is_subscribed\":false")
        })
    };
    eventually("the subscription", is_left_out);
    let spikes = [("alpha", "mem"), ("beta", "mem"), ("beta", "cpu"), ("gamma", "cpu"), ("delta", "mem")];
    publish(&service, &steps(100..200, &hosts, &metrics, &spikes), &[]);

    assert!(fired("gamma", 1)["rank"].as_f64() < fired("delta", 1)["rank"].as_f64());
    let filtered = kafka.await_events("filtered", 2);
    let mut filtered = Vec::from_iter(
        filtered.iter().map(|it| json!([it["anomaly"]["entity"], it["anomaly"]["metric"], it["reason"]]).to_string()),
    );
    filtered.sort();
    assert_eq!(filtered, [r#"["alpha","mem","silence"]"#, r#"["beta","mem","subscription"]"#]);
    let is_owners = |mail: &mail_parser::Message<'_>| mail.header_raw("Delivered-To").unwrap().contains("owner@");
    let mail = eventually("the owner's mail", || mails(service.folder.path()).into_iter().find(is_owners));
    assert!(mail.subject().unwrap().contains("beta: cpu"), "{:?}", mail.subject());

    // Each instance has some of the partitions, and shows all. A series itself holds 72 steps.
    for instance in [&service, &second] {
        let overview: Value = serde_json::from_str(&instance.get("/entities").unwrap().1).unwrap();
        assert_eq!([&overview["total"]["series"], &overview["silent_partitions"]], [8, 0]);
    }
    let base = format!("http://127.0.0.1:{}", second.port);
    let shown = browse(&["explore", &base, "alpha", "mem", "Not reported: silence", "auto", "Done"]);
    assert!((195..200).contains(&shown.trim().parse().unwrap()), "{shown}");
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn names_stay_text_on_every_page_of_a_phone_and_opening_every_link_changes_nothing() {
    let kafka = Kafka::new();
    let (mut service, _smtp, _) = mailing(&kafka);
    let (host, metrics) = (
        "<img src=x onerror=alert(1)>&?/",
        ["<script>", "a\r\nBcc: x@example.com", "=1+1", "\"'><script>alert(1)</script>"],
    );
    publish(&service, &steps(0..100, &[host], &metrics, &metrics.map(|metric| (host, metric))), &[]);
    kafka.send("in", [(0, String::new(), "</td><script>alert(2)</script>")]);
    service.start();
    let mail = mail_on(&service, "onerror");
    kafka.await_records("dead", 1);
    let rollout = json!({"service": "cdn", "host": host, "change_at": "2026-01-01T04:00:00Z", "monitors": [{"targets": metrics}]});
    assert_eq!(service.request(reqwest::Method::POST, "/rollouts", &rollout).0, 201);

    let html = std::fs::read_to_string(&mail).unwrap();
    assert!(!html.contains("<script") && !html.contains("<img src=x") && html.contains("=1+1"));
    assert!(mails(service.folder.path()).iter().all(|mail| mail.bcc().is_none()));
    let pages = browse(&[
        "crawl",
        &mail,
        host,
        metrics[0],
        metrics[2],
        metrics[3],
        "Bcc: x@example.com",
        "</td><script>alert(2)",
    ]);
    assert_eq!(
        pages.trim(),
        "dead-letters entity explain incidents reports rollouts series silences subscriptions tuning"
    );
    assert_eq!(kafka.read("control").len(), 0);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn every_operation_answers_as_the_openapi_description_says() {
    let kafka = Kafka::new();
    let mut service =
        Service::new(&kafka, &format!("{SOURCE}[[rule]]\ndiversity = false\n[[rule]]\nentity = 'b'\nduration = 2\n"));
    publish(&service, &one_spike_each(&["a", "b"]), &[]);
    kafka.send("in", [(0, String::new(), "no event")]);
    service.start().await_ready();
    [("reports", 2), ("filtered", 1), ("dead", 1)]
        .into_iter()
        .for_each(|(topic, count)| drop(kafka.await_records(topic, count)));
    peers::run(peers::python("api_client.py").arg(format!("http://127.0.0.1:{}", service.port)));
}
