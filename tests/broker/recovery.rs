//! Committed output equals that of `detect`, whatever happens to the process on the way.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Duration;

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{assert_mailed, assert_same_as_detect, fleet};
use crate::peers;
use crate::peers::Server;

const PIECES: usize = 5;
/// A slow machine must not make a partition look idle between two pieces.
pub(crate) const PATIENT_SOURCE: &str = "[[source]]\ntopic = '@-in'\nstep = '5m'\nidle_after = '10s'\n";

/// Publishes the fleet in pieces with confluent-kafka. While each piece but the last is being worked on,
/// `disturb` does something to the service. Gives the service as it is at the end.
fn replay(keyed: &str, snapshot_interval: &str, mut disturb: impl FnMut(&mut Service, usize)) -> Service {
    let (kafka, port, events) = (Kafka::new(), free_port(), fleet());
    kafka.create("in", 4, 1 << 20);
    let mail = format!(
        "[email]\nsmtp = 'smtp://127.0.0.1:{port}'\nfrom = 'w@example.com'\nto = 'oncall@example.com'\n[delivery]\nbudget = 6"
    );

    let mut service =
        Service::new(&kafka, &format!("{PATIENT_SOURCE}[state]\nsnapshot_interval = '{snapshot_interval}'\n{mail}"));
    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    service.start();
    for (number, piece) in events.chunks(events.len().div_ceil(PIECES)).enumerate() {
        service.await_ready();
        let before = service.metric("samples_total", "");
        peers::client(&kafka, "in", &["produce-json", keyed], piece);
        if number + 1 < PIECES {
            service.await_metric("samples_total", "", before + 1.0);
            std::thread::sleep(Duration::from_millis(fastrand::u64(..150)));
            disturb(&mut service, number);
        }
    }
    assert_same_as_detect(&kafka, &mut service, &events);
    assert_eq!(kafka.read("dead").len(), 0);

    let mails = assert_mailed(&service, service.folder.path(), &events);
    println!("{} events; {mails} mails, the same as from detect", events.len());
    service
}

fn restored_from(service: &Service, place: &str) -> f64 {
    service.metric("restores_total", &format!("from=\"{place}\",stage=\"detect\""))
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_straight_run_equals_detect_and_mails_each_report_once() {
    let service = replay("keyed", "1m", |_, _| {});
    let mails = peers::mails(service.folder.path());
    assert_eq!(mails.iter().map(|mail| mail.message_id()).collect::<BTreeSet<_>>().len(), mails.len());
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn sigkill_loses_and_doubles_nothing_with_the_sled_folder() {
    // No checkpoint is due in this time, so each start replays all that came before.
    let service = replay("keyed", "1h", |service, _| {
        service.kill();
        service.start();
    });
    assert_eq!((restored_from(&service, "sled"), restored_from(&service, "changelog")), (3.0, 0.0));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn sigkill_loses_and_doubles_nothing_without_the_sled_folder() {
    let service = replay("keyed", "0s", |service, _| {
        service.kill();
        std::fs::remove_dir_all(service.path("state")).unwrap();
        service.start();
    });
    assert_eq!((restored_from(&service, "sled"), restored_from(&service, "changelog")), (0.0, 3.0));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn unkeyed_input_survives_sigterm_and_a_damaged_or_stale_sled_folder() {
    let service = replay("unkeyed", "0s", |service, number| {
        assert!(service.terminate().success());
        let (state, copy) = (service.path("state"), service.path("copy"));
        match number {
            0 => _ = peers::run(Command::new("cp").arg("-r").args([state, copy])),
            1 => std::fs::write(state.join("sled/db"), [0xA5; 70_000]).unwrap(),
            2 => {}
            _ => std::fs::remove_dir_all(&state).and_then(|()| std::fs::rename(copy, state)).unwrap(),
        }
        service.start();
    });
    assert_eq!(restored_from(&service, "changelog"), 3.0);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn state_follows_the_partitions_to_a_second_instance_and_back() {
    let (kafka, events) = (Kafka::new(), fleet());
    kafka.create("in", 4, 1 << 20);
    let keys = "partitions = 3\nproperties = { 'session.timeout.ms' = 6000 }";
    let [mut first, mut second] =
        [(); 2].map(|()| Service::configure(&kafka.brokers, &kafka.prefix, keys, PATIENT_SOURCE));
    let mut pieces = events.chunks(events.len().div_ceil(3));
    let mut send = || peers::client(&kafka, "in", &["produce-json", "keyed"], pieces.next().unwrap());
    first.start().await_ready();
    send();
    second.start().await_metric("restores_total", "from=\"changelog\",stage=\"detect\"", 1.0);
    send();
    second.await_metric("samples_total", "", 1.0);
    second.kill();
    send();
    assert_same_as_detect(&kafka, &mut first, &events);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn partitions_that_an_instance_was_giving_up_when_it_died_get_an_owner() {
    let (kafka, events) = (Kafka::new(), fleet());
    kafka.create("in", 4, 1 << 20);
    let [mut one, mut two] = ["one", "two"].map(|name| {
        let keys = format!("partitions = 3\ninstance = '{name}'");
        Service::configure(&kafka.brokers, &kafka.prefix, &keys, PATIENT_SOURCE)
    });
    let mut member = peers::python("dying_member.py");
    member.args([&kafka.brokers, &kafka.prefix, "one", &kafka.topic("in")]).arg(one.path("joined"));
    let mut member = member.spawn().unwrap();
    eventually("the member to join", || one.path("joined").exists().then_some(()));
    two.start();
    assert!(member.wait().unwrap().success());
    one.start();
    eventually("an owner", || two.log().contains("taking up partitions stage=\"intake\"").then_some(()));
    assert!((one.log() + &two.log()).contains("a partition has no owner"));
    peers::client(&kafka, "in", &["produce-json", "keyed"], &events);
    let read = || one.metric("records_total", "") + two.metric("records_total", "");
    eventually("every record to be read", || (read() == events.len() as f64).then_some(()));
}
