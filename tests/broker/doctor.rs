//! `watchfire doctor`, and the faults of a cluster's set-up that it finds.

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, one_spike_each, publish};
use crate::peers::{Server, mails};

/// Its status, and what it prints.
fn doctor(service: &Service, more: &[&str]) -> (i32, String) {
    let output = service.command("doctor").args(more).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn doctor_passes_a_sound_set_up_and_names_each_fault_with_its_cure() {
    let (kafka, port) = (Kafka::new(), free_port());
    let email = format!("[email]\nsmtp = 'smtp://127.0.0.1:{port}'\nfrom = 'w@example.com'\nto = 'oncall@example.com'");
    let mut service = Service::new(&kafka, &format!("{SOURCE}{email}"));
    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    publish(&service, &one_spike_each(&["a", "b"]), &[]);
    let (status, said) = doctor(&service, &[]);
    assert!(status == 0 && said.contains("3 series, such as cdn/a/cpu"), "{said}");
    assert!(kafka.partitions("samples") == Some(0) && mails(service.folder.path()).is_empty());
    let (_, commands) = doctor(&service, &["--print-topics"]);
    let control = commands.lines().find(|line| line.contains("-control ")).unwrap();
    assert!(control.contains("--partitions 1 ") && control.ends_with("cleanup.policy=compact"), "{control}");

    kafka.create("control", 1, 1 << 20);
    kafka.create("samples", 2, 1 << 18);
    service.edit_config("oncall@", "nobody@");
    service.edit_config("step = '5m'", "format = 'influx'");
    let (status, said) = doctor(&service, &[]);
    let faults = Vec::from_iter(said.lines().filter(|line| line.starts_with("FAULT")));
    let causes =
        ["and must have 3", "set max.message.bytes=", "set cleanup.policy=compact", "`format`", "no such user"];
    assert!(faults.len() == 5 && faults.iter().zip(causes).all(|(fault, cause)| fault.contains(cause)), "{said}");
    assert_eq!(status, 1);

    kafka.delete("samples");
    service.start();
    eventually("a warning", || {
        service.log().contains("silences, subscriptions and feedback will be lost").then_some(())
    });
}
