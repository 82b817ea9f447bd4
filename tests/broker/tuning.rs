//! A series is tuned in the stream, and the choice follows it from one instance to the next.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::eventually;
use crate::harness::kafka::{Kafka, Record};
use crate::harness::service::Service;

/// The rule's threshold is so high that the spikes pass. Its `duration` keeps the filters from getting used to them.
const CONFIG: &str = "[[source]]\ntopic = '@-in'\nstep = '1h'\n[tuning]\ncpu = 1\ntrials = 2\n\
                      [[rule]]\ndetector = 'auto'\nthreshold = 30\nduration = 1\ntune = true\n";

/// Sends those hours with a spike in the fifth, if they are not the first, and waits until they have been judged.
fn send(kafka: &Kafka, service: &Service, hours: std::ops::Range<u64>) {
    let (spike, samples) = (hours.start + 4, service.metric("samples_total", "") + (hours.end - hours.start) as f64);
    let record = |hour: u64| {
        let cpu = 50.0 + fastrand::Rng::with_seed(hour).f64() + 9.0 * f64::from(hour == spike && hour > 4);
        let event = json!({"service": "s", "host": "a", "timestamp": 1_767_225_600_000 + 3_600_000 * hour, "metrics": {"cpu": cpu}});
        (0, "a".to_owned(), event.to_string())
    };
    kafka.send("in", hours.map(record));
    service.await_metric("samples_total", "", samples);
}

/// Sends about a week at a time until their spike is found, or is not, since a choice takes a moment to arrive.
fn await_spikes(kafka: &Kafka, service: &Service, next: &mut u64, is_found: bool) {
    eventually(&format!("a spike that is found: {is_found}"), || {
        let start = json!(jiff::Timestamp::from_second(1_767_225_600 + 3600 * (*next as i64 + 4)).unwrap().to_string());
        // At even gaps the spikes would be a season, and at short ones a habit.
        let end = *next + fastrand::Rng::with_seed(*next).u64(150..200);
        send(kafka, service, std::mem::replace(next, end)..end);
        std::thread::sleep(std::time::Duration::from_secs(3));
        let starts = |record: &Record| serde_json::from_slice::<Value>(&record.value).unwrap()["start"] == start;
        (kafka.read("anomalies").iter().any(starts) == is_found).then_some(())
    });
}

fn choices(service: &Service) -> Value {
    serde_json::from_str(&service.get("/tuning").unwrap().1).unwrap()
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_choice_is_made_shown_handed_over_reverted_and_made_again() {
    let (kafka, mut next) = (Kafka::new(), 420);
    kafka.create("in", 1, 1 << 20);
    let [mut first, mut second] = [(); 2].map(|()| Service::new(&kafka, CONFIG));
    first.start().await_ready();
    send(&kafka, &first, 0..next);
    first.await_metric("tunings_total", "outcome=\"changed\",start=\"cold\"", 1.0);
    await_spikes(&kafka, &first, &mut next, true);
    let made = choices(&first);
    let (id, f_score) = (made[0]["id"].as_str().unwrap(), |when: &str| made[0][when]["measures"]["f_score"].as_f64());
    assert!(made[0]["metric"] == "cpu" && f_score("after") > f_score("before"), "{made}");

    // The second instance has no state of its own, and does not search again.
    second.start().await_ready();
    assert!(first.terminate().success());
    await_spikes(&kafka, &second, &mut next, true);
    second.kill();
    second.start().await_ready();
    await_spikes(&kafka, &second, &mut next, true);
    assert_eq!((choices(&second), second.metric("tunings_total", "")), (made.clone(), 0.0));

    let tuning = |arguments: &[&str]| second.command_with(&[&["tuning"], arguments].concat()).output().unwrap();
    assert!(tuning(&["revert", id]).status.success());
    await_spikes(&kafka, &second, &mut next, false);
    let list = String::from_utf8(tuning(&["list"]).stdout).unwrap();
    assert!(list.contains("s/a/cpu") && list.contains("reverted"), "{list}");
    assert_eq!(second.request(Method::PUT, "/tuning/none/reverted", &json!({})).0, 404);
    assert_eq!(second.request(Method::DELETE, &format!("/tuning/{id}"), &json!({})).0, 204);
    second.await_metric("tunings_total", "start=\"warm\"", 1.0);
    // A search counts the spikes so far as false alarms, and their number depends on timing. So it may keep the rule's.
    let again = eventually("the new choice", || Some(choices(&second)[0].take()).filter(|it| it["start"] == "warm"));
    let is_changed = second.metric("tunings_total", "outcome=\"changed\"") == 1.0;
    assert!(again["reverted"] == false && is_changed == (again["after"]["setup"] != again["basis"]), "{again}");
    await_spikes(&kafka, &second, &mut next, is_changed);
}
