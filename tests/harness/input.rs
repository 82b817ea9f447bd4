//! Events for the tests, and what `watchfire detect` makes of them.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::kafka::Kafka;
use super::service::Service;

/// 2026-01-01.
pub(crate) const START: i64 = 1_767_225_600_000;
pub(crate) const STEP: i64 = 300_000;
/// A source for these events.
pub(crate) const SOURCE: &str = "[[source]]\ntopic = '@-in'\nstep = '5m'\nidle_after = '3s'\n";

/// A rule that gives each host a report of its own.
pub(crate) const UNLIKE: &str = "[[rule]]\ndiversity = false\n";

pub(crate) fn event(host: &str, step: i64, metrics: Value) -> Value {
    json!({"service": "cdn", "host": host, "timestamp": START + step * STEP, "metrics": metrics})
}

/// Ends the events with one that makes all earlier steps due. A file ends; a topic needs this.
fn ended(mut events: Vec<Value>) -> Vec<Value> {
    let last = events.iter().map(|event| event["timestamp"].as_i64().unwrap()).max().unwrap();
    events.push(event("the-end", (last - START).div_euclid(STEP) + 2, json!({"up": 1})));
    events
}

/// 100 steps in which each host has one spike, at step 60. So each gets one report, which resolves.
pub(crate) fn one_spike_each(hosts: &[&str]) -> Vec<Value> {
    let cpu = |step: i64| if step == 60 { 95 } else { 20 + step * 7 % 3 };
    ended(
        (0..100).flat_map(|step| hosts.iter().map(move |host| event(host, step, json!({"cpu": cpu(step)})))).collect(),
    )
}

/// Many hosts with spikes, shifts and gaps. If `WATCHFIRE_TEST_SERIES` names a folder of `timestamp,value`
/// files with five-minute steps, those are the hosts instead.
pub(crate) fn fleet() -> Vec<Value> {
    if let Ok(folder) = std::env::var("WATCHFIRE_TEST_SERIES") {
        return ended(recorded(Path::new(&folder)));
    }
    let mut fleet = Fleet::new(1);
    ended((0..1500).flat_map(|step| fleet.step(step)).collect())
}

pub(crate) struct Fleet {
    random: fastrand::Rng,
    levels: [f64; 12],
    /// How many times as often as usual it has spikes and shifts.
    unrest: usize,
}

impl Fleet {
    pub(crate) fn new(unrest: usize) -> Self {
        Self { random: fastrand::Rng::with_seed(11), levels: [0.0; 12], unrest }
    }

    pub(crate) fn step(&mut self, step: i64) -> Vec<Value> {
        let (Self { random, levels, unrest }, mut events) = (self, Vec::new());
        let is_heard = |host: usize| !(700..720).contains(&(step % 1500)) && (step + 97 * host as i64) % 1100 < 1080;
        for (host, level) in levels.iter_mut().enumerate().filter(|&(host, _)| is_heard(host)) {
            *level += if random.u32(..900 / *unrest as u32) == 0 { 30.0 } else { 0.0 };
            let spike = [40.0, 7.0, 0.0][(random.usize(..1500 / *unrest)).min(2)];
            let wave = 10.0 * (step as f64 * std::f64::consts::TAU / 288.0).sin();
            let metrics = json!({"cpu": 50.0 + wave + spike + random.f64(), "mem": *level + random.f64()});
            events.push(event(&format!("edge-{host}"), step, metrics));
        }
        events
    }
}

fn recorded(folder: &Path) -> Vec<Value> {
    let mut events = Vec::new();
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let host = path.file_stem().unwrap().to_str().unwrap();
        for (time, value) in
            std::fs::read_to_string(&path).unwrap().lines().skip(1).filter_map(|line| line.split_once(','))
        {
            let time = format!("{time}Z").parse::<jiff::Timestamp>().unwrap().as_millisecond();
            events.push(json!({"service": "recorded", "host": host, "timestamp": time, "metrics": {"value": value.parse::<f64>().unwrap()}}));
        }
    }
    events.sort_by_key(|event| (event["timestamp"].as_i64(), event["host"].to_string()));
    events
}

pub(crate) fn json_lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}

/// Runs a command that must succeed, and reads its output as JSON Lines.
pub(crate) fn printed(command: &mut Command) -> Vec<Value> {
    serde_json::Deserializer::from_str(&super::peers::run(command)).into_iter().map(Result::unwrap).collect()
}

/// What `detect` prints in that format, under the service's config.
pub(crate) fn detect(service: &Service, events: &[Value], format: &str) -> Vec<Value> {
    std::fs::write(service.path("events.jsonl"), json_lines(events)).unwrap();
    printed(service.command("detect").arg(service.path("events.jsonl")).args(["--format", format]))
}

/// Sends the events with `watchfire publish`.
pub(crate) fn publish(service: &Service, events: &[Value], more: &[&str]) {
    std::fs::write(service.path("published.jsonl"), json_lines(events)).unwrap();
    super::peers::run(service.command("publish").arg(service.path("published.jsonl")).args(more));
}

/// In an order that partitions do not change, with each entity's events as they were. Filtered anomalies come from
/// two stages, and so have no order among themselves. Nor have the anomalies of one detector with those of another.
pub(crate) fn by_entity(mut events: Vec<Value>) -> Vec<Value> {
    events.sort_by_key(|event| {
        let entity = &event.get("anomaly").unwrap_or(event)["entity"];
        [entity, &event["anomaly"]["id"], &event["detector"]].map(Value::to_string)
    });
    events
}

/// Holds the committed anomalies, filtered anomalies and reports against those of `detect`: none missing, none
/// twice, and each entity's in the same order. Gives the reports.
pub(crate) fn assert_same_as_detect(kafka: &Kafka, service: &mut Service, events: &[Value]) -> Vec<Value> {
    assert_same_as_detect_but(kafka, service, events, |_| false)
}

/// A topic's events but for some, once there are that many.
pub(crate) fn await_all_but(kafka: &Kafka, name: &str, count: usize, is_left_out: fn(&Value) -> bool) -> Vec<Value> {
    super::eventually(&format!("{count} {name}"), || {
        let all = Vec::from_iter(kafka.await_events(name, count).into_iter().filter(|event| !is_left_out(event)));
        (all.len() >= count).then_some(all)
    })
}

/// The same where the service has other input too.
pub(crate) fn assert_same_as_detect_but(
    kafka: &Kafka,
    service: &mut Service,
    events: &[Value],
    is_left_out: fn(&Value) -> bool,
) -> Vec<Value> {
    let expected = ["anomalies", "filtered", "reports"].map(|name| (name, by_entity(detect(service, events, name))));
    expected.iter().for_each(|(name, events)| drop(await_all_but(kafka, name, events.len(), is_left_out)));
    // Anything that would come twice has been written once the last stage has no lag.
    std::thread::sleep(std::time::Duration::from_secs(2));
    super::eventually("no lag", || {
        (service.metric("lag_records", "detect") + service.metric("lag_records", "alert") == 0.0).then_some(())
    });
    for (name, expected) in &expected {
        let committed = by_entity(await_all_but(kafka, name, 0, is_left_out));
        let differences = committed.iter().zip(expected).filter(|(committed, expected)| committed != expected);
        let start = |event: &Value| event.get("anomaly").unwrap_or(event)["start"].to_string();
        let earliest = differences.clone().min_by_key(|(committed, _)| start(committed));
        assert_eq!((earliest, committed.len()), (None, expected.len()), "{name}: {} differ", differences.count());
        println!("{} {name}, the same as from detect", committed.len());
    }
    let [_, _, (_, reports)] = expected;
    reports
}

/// Holds the mails in the folder against those that `detect` would have sent, and gives their number.
pub(crate) fn assert_mailed(service: &Service, folder: &Path, events: &[Value]) -> usize {
    // A file ends, and with it the last day. On a topic that day's digest is still to come.
    let end = jiff::Timestamp::from_millisecond(events[events.len() - 1]["timestamp"].as_i64().unwrap()).unwrap();
    let deliveries = detect(service, events, "deliveries");
    let due = deliveries
        .iter()
        .filter(|one| one["channel"] == "email")
        .filter(|one| one["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap() < end);
    let due = due.filter(|one| one["report"]["status"] != "resolved");
    let wanted: BTreeSet<String> = due.map(|one| format!("{}@example.com", one["id"].as_str().unwrap())).collect();
    assert!(
        wanted.len() > 10 && wanted.iter().any(|id| id.starts_with("digest")),
        "the input is too quiet to show anything"
    );
    let mailed = super::eventually("every mail", || {
        let mails = super::peers::mails(folder);
        let mailed: BTreeSet<String> = mails.iter().map(|mail| mail.message_id().unwrap().into()).collect();
        wanted.is_subset(&mailed).then_some(mailed)
    });
    assert_eq!(mailed, wanted);
    wanted.len()
}
