//! Watchfire as a contender, and what its process costs.

use std::collections::HashMap;
use std::process::Command;
use std::time::{Duration, Instant};

use rdkafka::Message;

use crate::harness::eventually;
use crate::harness::kafka::Kafka;
use crate::harness::peers::run;
use crate::harness::service::Service;
use crate::load::{Load, PARTITIONS};

/// A service with topics of its own that reads the `input`. `more` follows the source's keys.
pub(crate) fn service(input: &Kafka, load: &Load, more: &str) -> (Kafka, Service) {
    let (own, format) = (Kafka::new(), if load.is_avro { "avro" } else { "json" });
    // The hosts fall silent after the last step only because the benchmark ends.
    let keys = format!("format = '{format}'\nstep = '{}m'\nno_data_after = '7d'", load.step_minutes);
    // With a route, the dispatch stage runs too. Its budget of 0 keeps all for a digest.
    let mail =
        "[email]\nsmtp = 'smtp://127.0.0.1:PORT'\nfrom = 'w@example.com'\nto = 'o@example.com'\n[delivery]\nbudget = 0";
    let mail = mail.replace("PORT", &crate::harness::free_port().to_string());
    let config = format!("{mail}\n[[source]]\ntopic = '{}'\n{keys}\n{more}", input.topic("in"));
    let service = Service::configure(&own.brokers, &own.prefix, "", &config);
    own.create("reports", 8, 1 << 20);
    (own, service)
}

/// Its samples a second, from when intake has its partitions until a report is committed on the spike that follows all
/// other input. Every stage must have been through all that input by then.
pub(crate) fn catch_up(input: &Kafka, load: &Load, more: &str) -> (f64, Service) {
    catch_up_with(env!("CARGO_BIN_EXE_watchfire"), input, load, more)
}

/// The same for any release.
pub(crate) fn catch_up_with(program: &str, input: &Kafka, load: &Load, more: &str) -> (f64, Service) {
    let (own, mut service) = service(input, load, more);
    service.program = program.into();
    let (reports, _) = own.reader("reports");
    service.start();
    let taken_up = format!("stage=\"intake\" partitions={PARTITIONS}");
    eventually("intake to start", || service.log().contains(&taken_up).then_some(()));
    let began = Instant::now();
    let is_last = |bytes: &[u8]| String::from_utf8_lossy(bytes).contains("\"entity\":\"last\"");
    while !reports.poll(Duration::from_secs(600)).unwrap().is_ok_and(|report| is_last(report.payload().unwrap())) {}
    let rate = load.samples() as f64 / began.elapsed().as_secs_f64();
    service.await_metric("samples_total", "", load.samples() as f64);
    assert_eq!(["dead_letters_total", "refused_samples_total"].map(|name| service.metric(name, "")), [0.0; 2]);
    (rate, service)
}

/// `VmRSS` for the resident size now, or `VmHWM` for its peak.
pub(crate) fn mebibytes(service: &Service, which: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", service.id())).unwrap();
    status.split_once(which).unwrap().1.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
}

/// Of the checkpoints that it has written.
pub(crate) fn saved_mebibytes(service: &Service) -> f64 {
    service.metric("snapshot_bytes_total", "") / 1048576.0
}

/// The processor time of its threads that are alive, by the scheduler's exact count.
pub(crate) fn cpu_seconds(service: &Service) -> f64 {
    let threads = std::fs::read_dir(format!("/proc/{}/task", service.id())).unwrap().flatten();
    let counts = threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("schedstat")).ok());
    counts.map(|count| count.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e9).sum()
}

pub(crate) fn sled_mebibytes(service: &Service) -> String {
    run(Command::new("du").arg("-sm").arg(service.path("state"))).split('\t').next().unwrap().into()
}

/// The mebibytes in the last value of each key, which is what compaction leaves.
pub(crate) fn compacted(kafka: &Kafka, topic: &str) -> f64 {
    let mut sizes = HashMap::new();
    kafka.visit(topic, |record| match record.value.len() {
        0 => _ = sizes.remove(&(record.partition, record.key)),
        size => _ = sizes.insert((record.partition, record.key), size),
    });
    sizes.values().sum::<usize>() as f64 / 1048576.0
}
