//! The console says what is so, and loses nothing that was typed. `tests/peers/console_faults.py` has the scenes.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port, process};
use crate::input::{SOURCE, START, STEP, publish};
use crate::peers::browse;

const STEPS: i64 = 500;
const TOKEN: &str = "a-token-that-may-write";
const RULES: &str = "no_data_after = '3650d'
[email]
smtp = 'smtp://127.0.0.1:9'
from = 'w@example.com'
to = 'oncall@example.com'
[[rule]]
group = 'pay'
priority = 'P1'
[[rule]]
group = 'held'
direction = 'down'";

/// All of its trouble is still going on at the end, but for one spike of `svc2`.
fn step(step: i64) -> Vec<Value> {
    let (mut random, left) = (fastrand::Rng::with_seed(step as u64), STEPS - step);
    let mut noisy = |level: f64| level + random.f64();
    let from = |steps: i64, level: f64| if left <= steps { level } else { 20.0 };
    let mut all = vec![
        ("pay".to_owned(), "pay-1".to_owned(), json!({"load": noisy(from(60, 26.0))})),
        ("pay".into(), "healthy-1".into(), json!({"depth": noisy(20.0)})),
        ("held".into(), "h-1".into(), json!({"load": noisy(from(4, 90.0))})),
        (
            "ramp".into(),
            "r-1".into(),
            json!({"load": noisy(if left <= 4 { 5000.0 } else { from(7, 150.0) }), "flat": 1}),
        ),
        ("svc2".into(), "a-2".into(), json!({"load": noisy(if step == 200 { 90.0 } else { 20.0 })})),
    ];
    if left > 400 {
        all.push(("svc2".into(), "a-2".into(), json!({"stopped": noisy(20.0)})));
    }
    // Apart in time, so that each is an incident.
    all.extend(
        (0..6).map(|at| (format!("loud{at}"), "l-1".into(), json!({"load": noisy(from(80 + 20 * at, 9000.0))}))),
    );
    all.extend((0..60).map(|at| {
        ("wide".into(), format!("w-{at}"), json!({"load": noisy(from(if at < 55 { 30 } else { 0 }, 60.0))}))
    }));
    let event = |(service, host, metrics)| json!({"service": service, "host": host, "timestamp": START + step * STEP, "metrics": metrics, "labels": {"env": "prod"}});
    all.into_iter().map(event).collect()
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn pages_say_what_is_so_and_forms_keep_what_was_typed() {
    let kafka = Kafka::new();
    let mut service = Service::new(&kafka, &format!("{SOURCE}{RULES}"));
    service.edit_config("[http]", &format!("[http]\ntoken = '{TOKEN}'"));
    publish(&service, &Vec::from_iter((0..STEPS).flat_map(step)), &[]);
    let broken = format!(r#"{{"service": "{}", "host": !}}"#, "x".repeat(900));
    kafka.send("in", [(0, String::new(), broken)]);
    service.start().await_ready();
    kafka.await_records("dead", 1);
    let ramp = || {
        service.get("/series?group=ramp&entity=r-1&metric=load").filter(|(_, text)| text.contains("\"value\":5000."))
    };
    eventually("the last steps", ramp);
    eventually("the ramp's report", || service.get("/reports?group=ramp").filter(|(_, text)| text.contains("r-1")));
    let late = json!({"service": "svc2", "host": "a-2", "timestamp": START, "metrics": {"load": 1}}).to_string();
    kafka.send("in", (0..1500).map(|_| (0, String::new(), &late)));
    kafka.await_records("dead", 1501);
    let base = format!("http://127.0.0.1:{}/console", service.port);
    for scene in ["health", "lists", "dead_letters", "silences", "subscriptions", "signed_out"] {
        browse(&[scene, &base, TOKEN]);
    }
}

#[test]
#[ignore = "needs Chromium; run scripts/test"]
fn with_no_broker_a_form_says_that_nothing_was_saved() {
    let mut service = Service::configure(&format!("127.0.0.1:{}", free_port()), "none", "", SOURCE);
    service.start();
    eventually("the server", || service.get("/healthz"));
    browse(&["no_broker", &format!("http://127.0.0.1:{}/console", service.port)]);
}

#[test]
#[ignore = "needs Chromium; run scripts/test"]
fn the_demo_has_something_on_every_page() {
    let (folder, mut command) = (tempfile::tempdir().unwrap(), Command::new(env!("CARGO_BIN_EXE_watchfire")));
    let mut demo = command.arg("demo").current_dir(folder.path()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
    let base = lines.find_map(|line| Some(line.strip_prefix("The console is at ")?.split(' ').next()?.to_owned()));
    let seen = std::panic::catch_unwind(|| browse(&["demo", &base.unwrap()]));
    process::kill(&mut Some(demo));
    assert!(seen.is_ok());
}
