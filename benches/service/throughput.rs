//! Samples a second on a backlog, beside the rivals on the same topic.

use std::process::Command;
use std::time::{Duration, Instant};

use rdkafka::TopicPartitionList;
use rdkafka::consumer::{BaseConsumer, Consumer};

use crate::harness::eventually;
use crate::harness::kafka::Kafka;
use crate::harness::peers::run;
use crate::load::{Load, PARTITIONS};
use crate::ours::{catch_up, catch_up_with, service};
use crate::rivals::{decode_only, streams, streams_as};

/// At 20 samples a record it covers more than a day, so that seasons are in use.
pub(crate) const CASES: [Load; 2] = [Load::json(10_000, 1, 700), Load::json(10_000, 20, 4000)];

fn rounds() -> usize {
    std::env::var("WATCHFIRE_ROUNDS").map_or(3, |rounds| rounds.parse().unwrap())
}

pub(crate) fn json() {
    compare(CASES);
}

/// Both contenders by one clock: their groups' committed offsets, over the last three quarters of 10 million records.
pub(crate) fn committed() {
    let load = Load::json(10_000, 1, 1000);
    let input = load.fill();
    decode_only(&input, &load);
    println!("Streams, z-score | Watchfire | times the z-score job");
    for _ in 0..rounds() {
        let job = std::thread::scope(|scope| {
            let own = Kafka::new();
            let (input, load, group) = (&input, &load, own.prefix.clone());
            scope.spawn(move || streams_as(&own, input, load, "z-score", 0.25));
            committed_rate(input, load, &group)
        });
        let (own, mut service) = service(&input, &load, "");
        service.start();
        let ours = committed_rate(&input, &load, &own.prefix);
        service.await_metric("samples_total", "", load.samples() as f64);
        println!("{job:.0} | {ours:.0} | {:.2}", ours / job);
    }
}

fn committed_rate(input: &Kafka, load: &Load, group: &str) -> f64 {
    let mut config = input.client();
    let consumer: BaseConsumer =
        config.set("group.id", group).set("isolation.level", "read_uncommitted").create().unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions.add_partition_range(&input.topic("in"), 0, PARTITIONS as i32 - 1);
    let reach = |least: usize| {
        eventually("the offsets", || {
            let all = consumer.committed_offsets(partitions.clone(), Duration::from_secs(10)).ok()?;
            let sum: i64 =
                all.elements().iter().filter_map(|at| at.offset().to_raw()).map(|offset| offset.max(0)).sum();
            (sum as usize >= least).then(|| (sum, Instant::now()))
        })
    };
    let ((first, began), (last, ended)) = (reach(load.records() / 4), reach(load.records()));
    (last - first) as f64 / (ended - began).as_secs_f64()
}

pub(crate) fn avro() {
    compare(CASES.map(|load| Load { is_avro: true, ..load }));
}

pub(crate) fn unkeyed() {
    for (load, rate) in CASES.iter().zip(compare(CASES.map(|load| Load { is_keyed: false, ..load }))) {
        println!("{} a record: {:.2} of the keyed rate", load.width, rate / catch_up(&load.fill(), load, "").0);
    }
}

/// This build beside the release that `scripts/release` builds. They take turns to go first.
pub(crate) fn release() {
    let released = run(&mut Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/release")));
    println!("samples a record | released | this build | ratio");
    for load in CASES {
        let kafka = load.fill();
        decode_only(&kafka, &load);
        for round in 0..rounds() {
            let (programs, mut rates) = ([released.trim(), env!("CARGO_BIN_EXE_watchfire")], [0.0; 2]);
            for turn in [round % 2, 1 - round % 2] {
                rates[turn] = catch_up_with(programs[turn], &kafka, &load, "").0;
            }
            println!("{} | {:.0} | {:.0} | {:.2}", load.width, rates[0], rates[1], rates[1] / rates[0]);
        }
    }
}

/// Gives Watchfire's last rate for each.
fn compare(loads: [Load; 2]) -> [f64; 2] {
    println!("samples a record | decode only | Streams, z-score | Watchfire | of decode only | times the z-score job");
    loads.map(|load| {
        let kafka = load.fill();
        // This warms up the broker and the page cache.
        decode_only(&kafka, &load);
        (0..rounds()).fold(0.0, |_, _| {
            let (limit, job, ours) =
                (decode_only(&kafka, &load), streams(&kafka, &load, "z-score", 0.5), catch_up(&kafka, &load, "").0);
            println!("{} | {limit:.0} | {job:.0} | {ours:.0} | {:.2} | {:.2}", load.width, ours / limit, ours / job);
            ours
        })
    })
}

/// A forest takes some 500 KiB, so it gets fewer series. Those are timed once their samples of 256 are full.
pub(crate) fn forest() {
    let few = Load::json(500, 20, 500);
    let (forest, ours) = (streams(&few.fill(), &few, "forest", 0.7), catch_up(&CASES[1].fill(), &CASES[1], "").0);
    println!("Streams, forest | Watchfire | times the forest\n{forest:.0} | {ours:.0} | {:.0}", ours / forest);
}

/// A series is first tuned after 400 hourly steps.
pub(crate) fn tuning() {
    let load = Load { step_minutes: 60, ..CASES[1] };
    let kafka = load.fill();
    println!("series with `tune` | samples/s without | with | ratio | share of a core that searched");
    for _ in 0..rounds() {
        let without = catch_up(&kafka, &load, "").0;
        for (count, metric) in [(load.hosts(), "metric_0"), (load.series, "*")] {
            let (with, service) = catch_up(&kafka, &load, &format!("[[rule]]\nmetric = '{metric}'\ntune = true"));
            let share = service.metric("tuning_seconds_total", "") * with / load.samples() as f64;
            assert!(share > 0.0, "nothing was searched");
            println!("{count} | {without:.0} | {with:.0} | {:.2} | {share:.2}", with / without);
        }
    }
}
