//! From the record that makes a step due until its anomalies can be read, committed.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rdkafka::Message;
use serde_json::Value;

use crate::harness::kafka::Kafka;
use crate::harness::peers::run;
use crate::load::{Load, PARTITIONS, START};
use crate::ours::{catch_up, saved_mebibytes, service};
use crate::replay;
use crate::throughput::CASES;

/// Long enough for every partition to take a checkpoint.
const SECONDS: f64 = 100.0;
/// A step is due when every partition is past its end and the grace period, which is one step.
const DUE_AFTER: usize = 2;
/// A request has the records of so many seconds, and is sent when the last of them is due.
const LINGER: f64 = 0.025;

pub(crate) fn at_half_load() {
    println!("samples a record | samples/s | of full load | checkpoints, MiB | anomalies | median ms | 99% | most");
    for load in CASES {
        let full = full_rate(&load);
        let (rate, saved, mut delays) = measure(&load, full / 2.0);
        delays.sort();
        let [median, high, most] =
            [0.5, 0.99, 1.0].map(|share| delays[((delays.len() - 1) as f64 * share).ceil() as usize].as_millis());
        let (width, share, count) = (load.width, rate / full, delays.len());
        println!("{width} | {rate:.0} | {share:.2} | {saved:.0} | {count} | {median} | {high} | {most}");
    }
}

/// The median of three runs, since the first after the input is written is slow.
fn full_rate(load: &Load) -> f64 {
    let input = load.fill();
    let mut rates = [(); 3].map(|()| catch_up(&input, load, "").0);
    rates.sort_by(f64::total_cmp);
    rates[1]
}

/// Gives the rate that was reached, the mebibytes of checkpoints, and each anomaly's delay.
fn measure(load: &Load, rate: f64) -> (f64, f64, Vec<Duration>) {
    let (input, steps) = (Load::empty(), (SECONDS * rate) as usize / load.series);
    let (mut records, per_request) = (load.during(0..steps), (LINGER * rate) as usize / load.width);
    let next = || Some(Vec::from_iter(records.by_ref().take(per_request))).filter(|some| !some.is_empty());
    let requests = Vec::from_iter(std::iter::from_fn(next).map(|some| replay::request(&input.topic("in"), &some)));
    // The run before has left gigabytes to be written.
    run(&mut Command::new("sync"));
    let (own, mut service) = service(&input, load, "");
    service.start().await_ready();
    let (mut broker, is_over) = (TcpStream::connect(&input.brokers).unwrap(), AtomicBool::new(false));
    broker.set_nodelay(true).unwrap();
    std::thread::scope(|scope| {
        let (reader, began) = (scope.spawn(|| watch(&own, &is_over)), Instant::now());
        let due = |records: usize| began + Duration::from_secs_f64((records * load.width) as f64 / rate);
        for (index, request) in requests.iter().enumerate() {
            std::thread::sleep(due((index + 1) * per_request).saturating_duration_since(Instant::now()));
            broker.write_all(request).unwrap();
        }
        let reached = (steps * load.series) as f64 / began.elapsed().as_secs_f64();
        service.await_metric("samples_total", "", (steps * load.series) as f64);
        std::thread::sleep(Duration::from_secs(3));
        is_over.store(true, Ordering::Relaxed);
        // From when the last partition was to get the step's first record. So a late request counts against us.
        let delay = |(step, seen): (usize, Instant)| seen - due((step + DUE_AFTER) * load.hosts() + PARTITIONS);
        let delays = reader.join().unwrap().into_iter().map(delay).collect();
        (reached, saved_mebibytes(&service), delays)
    })
}

/// The step of each anomaly that opens in the step in which it starts, and when it could be read.
fn watch(own: &Kafka, is_over: &AtomicBool) -> Vec<(usize, Instant)> {
    let (anomalies, mut seen) = (own.reader("anomalies").0, Vec::new());
    while !is_over.load(Ordering::Relaxed) {
        let Some(Ok(record)) = anomalies.poll(Duration::from_millis(100)) else { continue };
        let anomaly: Value = serde_json::from_slice(record.payload().unwrap()).unwrap();
        if anomaly["status"] == "open" && anomaly["steps"] == 1 {
            let start: jiff::Timestamp = anomaly["start"].as_str().unwrap().parse().unwrap();
            seen.push(((start.as_millisecond() as usize - START) / 60_000, Instant::now()));
        }
    }
    seen
}
