//! Feedback, silences and budgets in the running service, and across restarts.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, event, printed, publish};
use crate::peers::{Server, await_mails};

const PATIENT: &str = "no_data_after = '3650d'\n";

/// Two hosts with a metric each. Both spike once every other day, the noisy one by more.
fn days(range: std::ops::Range<i64>) -> Vec<Value> {
    let step = |step: i64| {
        let value =
            |spike: i64| if step % 576 == 200 { spike } else { 20 + fastrand::Rng::with_seed(step as u64).i64(0..3) };
        [event("a", step, json!({"noisy": value(300)})), event("b", step, json!({"errors": value(100)}))]
    };
    (288 * range.start..288 * range.end).flat_map(step).collect()
}

fn cli(service: &Service, arguments: &[&str]) -> (Option<i32>, String) {
    let output = service.command_with(arguments).output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn feedback_by_topic_http_and_command_moves_a_noisy_metric_out_of_the_budget_for_good() {
    let (kafka, port) = (Kafka::new(), free_port());
    let mail = format!("[email]\nsmtp = 'smtp://127.0.0.1:{port}'\nfrom = 'w@example.com'\nto = 'a@example.com'");
    let mut service = Service::new(&kafka, &format!("{SOURCE}{PATIENT}{mail}\n[delivery]\nbudget = 1"));
    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    publish(&service, &days(0..4), &[]);
    service.start();
    let subjects = |service: &Service, count| -> Vec<String> {
        await_mails(service.folder.path(), count).iter().map(|mail| mail.subject().unwrap()[..14].into()).collect()
    };
    assert_eq!(subjects(&service, 4), ["[cdn] a: noisy", "[Watchfire] Di"].repeat(2));
    let digest = await_mails(service.folder.path(), 2)[1].body_text(0).unwrap().into_owned();
    assert!(digest.contains("[cdn] b: errors rose to 100"), "{digest}");

    let reports = kafka.await_events("reports", 8);
    let ids = |entity: &str| -> Vec<&str> {
        let own = reports.iter().filter(|report| report["entity"] == entity && report["status"] == "firing");
        own.map(|report| report["id"].as_str().unwrap()).collect()
    };
    let judgement = |id: &str, valid| json!({"report": id, "valid": valid});
    let records = [judgement(ids("a")[0], false).to_string(), judgement("nothing", true).to_string(), "junk".into()];
    kafka.send("feedback", records.map(|record| (0, String::new(), record)));
    assert_eq!(service.request(Method::POST, "/feedback", &judgement(ids("b")[0], true)).0, 204);
    assert_eq!(service.request(Method::POST, "/feedback", &judgement("nothing", true)).0, 404);
    // A second word on one report replaces the first.
    assert_eq!(cli(&service, &["feedback", ids("a")[1], "valid"]).0, Some(0));
    assert_eq!(cli(&service, &["feedback", ids("a")[1], "invalid"]).0, Some(0));
    let (status, said) = cli(&service, &["feedback", ids("a")[1], "valid", "--metric", "cpu"]);
    assert!(status == Some(2) && said.contains("is not among that report's first metrics: noisy"), "{said}");
    let letters = kafka.await_records("dead", 2);
    assert!(letters[0].headers["detail"].starts_with("no report of") && letters[1].value == b"junk");

    service.await_metric("feedback_reports", "", 3.0);
    service.kill();
    std::fs::remove_dir_all(service.path("state")).unwrap();
    let weights = printed(&mut service.command_with(&["weights", "--format", "json"])).remove(0);
    let own = |metric: &str| weights["metrics"]["cdn"][metric].as_f64().unwrap();
    assert!(weights["feedback"] == 3 && own("noisy") < -1.0 && own("errors") > 0.0, "{weights}");
    publish(&service, &days(4..6), &[]);
    service.start();
    assert_eq!(subjects(&service, 6)[4..], ["[cdn] b: error", "[Watchfire] Di"]);
    assert_eq!(serde_json::from_str::<Value>(&service.get("/weights").unwrap().1).unwrap(), weights);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn silences_hold_from_before_the_first_start_until_they_are_removed() {
    let kafka = Kafka::new();
    let mut service = Service::new(&kafka, &format!("{SOURCE}{PATIENT}"));
    let (status, said) = cli(&service, &["silence", "add", "metric=noi*", "--for", "1h", "--comment", "known"]);
    assert_eq!(status, Some(0), "{said}");
    publish(&service, &days(0..2), &[]);
    service.start();
    let filtered = kafka.await_events("filtered", 1).remove(0);
    assert!(filtered["reason"] == "silence" && filtered["explanation"].as_str().unwrap().ends_with(": known"));
    assert!(kafka.await_events("reports", 2).iter().all(|report| report["entity"] == "b"));

    let silence = |body: Value| service.request(Method::POST, "/silences", &body);
    assert_eq!(silence(json!({"matchers": ["entity=b"], "duration": "2h"})).0, 201);
    for bad in [json!({"matchers": [], "duration": "1h"}), json!({"matchers": ["a=b"], "end": "2020-01-01T00:00:00Z"})]
    {
        assert_eq!(silence(bad).0, 400);
    }
    service.await_metric("silences", "", 2.0);
    let path = format!("/silences/{}", said.lines().next().unwrap());
    assert_eq!([(); 2].map(|()| service.request(Method::DELETE, &path, &json!({})).0), [204, 404]);
    let (_, listed) = cli(&service, &["silence", "list"]);
    assert!(listed.contains("entity=b") && !listed.contains("noi*"), "{listed}");
    eventually("one silence", || (service.metric("silences", "") == 1.0).then_some(()));

    publish(&service, &days(2..4), &[]);
    assert_eq!(kafka.await_events("reports", 4).iter().filter(|report| report["entity"] == "a").count(), 2);
    assert_eq!(kafka.await_events("filtered", 2).len(), 2);
}
