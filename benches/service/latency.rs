//! From the record that makes a step due until its anomalies can be read, committed.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rdkafka::Message;
use serde_json::Value;

use crate::load::{Load, PARTITIONS, START};
use crate::ours::{catch_up, service};
use crate::throughput::CASES;

/// Long enough for every partition to take a snapshot.
const SECONDS: f64 = 100.0;
/// A step is due when every partition is past its end and the grace period, which is one step.
const DUE_AFTER: usize = 2;

pub(crate) fn at_half_load() {
    println!("samples a record | samples/s | of full load | anomalies | median ms | 99% | most");
    for load in CASES {
        let full = catch_up(&load.fill(), &load, "").0;
        let (rate, mut delays) = measure(&load, full / 2.0);
        delays.sort();
        let [median, high, most] =
            [0.5, 0.99, 1.0].map(|share| delays[((delays.len() - 1) as f64 * share).ceil() as usize].as_millis());
        println!("{} | {rate:.0} | {:.2} | {} | {median} | {high} | {most}", load.width, rate / full, delays.len());
    }
}

/// Gives the rate that was reached, and each anomaly's delay.
fn measure(load: &Load, rate: f64) -> (f64, Vec<Duration>) {
    let input = Load::empty();
    let (own, mut service) = service(&input, load, "");
    service.start().await_ready();
    let (steps, is_over) = ((SECONDS * rate) as usize / load.series, AtomicBool::new(false));
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let (anomalies, mut seen) = (own.reader("anomalies").0, Vec::new());
            while !is_over.load(Ordering::Relaxed) {
                let Some(Ok(record)) = anomalies.poll(Duration::from_millis(100)) else { continue };
                let anomaly: Value = serde_json::from_slice(record.payload().unwrap()).unwrap();
                // These open in the step in which they start.
                if anomaly["status"] == "open" && anomaly["steps"] == 1 {
                    let start: jiff::Timestamp = anomaly["start"].as_str().unwrap().parse().unwrap();
                    seen.push(((start.as_millisecond() as usize - START) / 60_000, Instant::now()));
                }
            }
            seen
        });
        // For each step, when the last partition was to get its first record. So a late producer counts against us.
        let (began, mut begun) = (Instant::now(), Vec::new());
        let paced = load.during(0..steps).enumerate().map(|(index, record)| {
            let due = began + Duration::from_secs_f64((index * load.width) as f64 / rate);
            if index % 256 == 0 {
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
            }
            begun.extend((index % load.hosts() == PARTITIONS - 1).then(|| due.min(Instant::now())));
            record
        });
        input.send("in", paced);
        let reached = (steps * load.series) as f64 / began.elapsed().as_secs_f64();
        service.await_metric("samples_total", "", (steps * load.series) as f64);
        std::thread::sleep(Duration::from_secs(3));
        is_over.store(true, Ordering::Relaxed);
        (reached, reader.join().unwrap().into_iter().map(|(step, seen)| seen - begun[step + DUE_AFTER]).collect())
    })
}
