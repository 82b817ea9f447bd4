//! Records a second through a real broker, beside a consumer that only decodes them.
//!
//! `scripts/kafka -- cargo bench --bench throughput`; with `-- tuning`, beside the same service while it tunes.

#![allow(clippy::unwrap_used)]

#[path = "../tests/harness/mod.rs"]
mod harness;

use std::fmt::Write;
use std::time::{Duration, Instant};

use rdkafka::Message;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset, TopicPartitionList};
use watchfire_events::{Observation, json};

use self::harness::eventually;
use self::harness::kafka::Kafka;
use self::harness::service::Service;

const SERIES: usize = 10_000;
const PARTITIONS: usize = 4;
const ROUNDS: usize = 3;
/// The steps of the host that marks the end of the input.
const LAST_STEPS: usize = 33;

/// Samples in a record, and steps. Both cover more than a day, so that seasons are in use.
const CASES: [(usize, usize); 2] = [(1, 600), (20, 2400)];

/// Samples in a record, steps, and their length. A series is first tuned after 400 such steps.
const TUNING_CASE: (usize, usize, usize) = (20, 2400, 3_600_000);

fn main() {
    if std::env::args().any(|argument| argument == "tuning") {
        return tuning();
    }
    if std::env::args().any(|argument| argument == "console") {
        return console();
    }
    let wanted: Option<usize> = std::env::args().find_map(|argument| argument.parse().ok());
    println!("{SERIES} JSON series on {PARTITIONS} partitions, keyed by host; the median of {ROUNDS} rounds by ratio");
    println!(
        "samples a record | decode only, records/s | Watchfire, records/s | Watchfire, samples/s | ratio | all ratios"
    );
    for (width, steps) in CASES.into_iter().filter(|case| wanted.is_none_or(|wanted| wanted == case.0)) {
        let kafka = Kafka::new();
        let records = fill(&kafka, SERIES, width, steps, 300_000);
        // The first pass warms up the broker's JIT and the page cache.
        decode_only(&kafka, records, width);
        let ours = |round: usize| watchfire(&kafka, records, width, &round.to_string(), "step = '5m'").0;
        let round = |round| [decode_only(&kafka, records, width), ours(round)];
        let mut rates: Vec<[f64; 2]> =
            (0..ROUNDS).map(|number| round(number).map(|time| records as f64 / time.as_secs_f64())).collect();
        rates.sort_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
        let ([limit, ours], ratios) =
            (rates[ROUNDS / 2], rates.iter().map(|[limit, ours]| ours / limit).collect::<Vec<_>>());
        println!("{width} | {limit:.0} | {ours:.0} | {:.0} | {:.2} | {ratios:.2?}", ours * width as f64, ours / limit);
    }
}

fn tuning() {
    let ((width, steps, step_millis), kafka) = (TUNING_CASE, Kafka::new());
    let records = fill(&kafka, SERIES, width, steps, step_millis);
    decode_only(&kafka, records, width);
    println!("series with `tune` | samples/s without | with | ratio | share of a core that searched | series tuned");
    for round in 0..ROUNDS {
        let run = |name: &str, rule: &str| {
            watchfire(&kafka, records, width, &format!("{round}-{name}"), &format!("step = '1h'\n{rule}"))
        };
        let rate = |time: Duration| (records * width) as f64 / time.as_secs_f64();
        let without = rate(run("none", "").0);
        for (count, metric) in [(SERIES / width, "metric_0"), (SERIES, "*")] {
            let (time, service) = run(&count.to_string(), &format!("[[rule]]\nmetric = '{metric}'\ntune = true"));
            let (with, share) = (rate(time), service.metric("tuning_seconds_total", "") / time.as_secs_f64());
            let tuned = service.metric("tunings_total", "");
            assert!(share > 0.0, "nothing was searched");
            println!("{count} | {without:.0} | {with:.0} | {:.2} | {share:.2} | {tuned}", with / without);
        }
    }
}

/// Each page's median time, with few series and with many.
fn console() {
    const PAGES: [&str; 7] = [
        "",
        "?q=host-42",
        "/reports",
        "/entity?group=service-2&entity=host-42",
        "/series?group=service-2&entity=host-42&metric=metric_0",
        "/subscriptions/edit?group=service-2&entity=host-42&preview=1",
        "/dead-letters",
    ];
    let [few, many] = [1000, 100_000].map(|series| {
        let kafka = Kafka::new();
        let (_, service) = watchfire(&kafka, fill(&kafka, series, 20, 2016, 300_000), 20, "0", "step = '5m'");
        PAGES.map(|page| {
            let mut times = [(); 9].map(|()| {
                let began = Instant::now();
                assert_eq!(service.get(&format!("/console{page}")).unwrap().0, 200);
                began.elapsed().as_secs_f64() * 1e3
            });
            *times.select_nth_unstable_by(4, f64::total_cmp).1
        })
    });
    println!("page | ms with 1,000 series | with 100,000 | ratio");
    for (page, (few, many)) in PAGES.iter().zip(few.into_iter().zip(many)) {
        println!("/console{page} | {few:.0} | {many:.0} | {:.1}", many / few);
    }
}

/// A daily wave with noise, and a spike in one sample of 100,000.
fn fill(kafka: &Kafka, series: usize, width: usize, steps: usize, step_millis: usize) -> usize {
    kafka.create("in", PARTITIONS as i32, 1 << 20);
    let (hosts, mut random) = (series / width, fastrand::Rng::with_seed(1));
    let record = |index: usize| {
        let (step, host) = (index / hosts, index % hosts);
        let wave = 50.0 + 20.0 * ((step * step_millis) as f64 * std::f64::consts::TAU / 86_400_000.0).sin();
        let time = 1_767_225_600_000 + step_millis * step;
        let mut text =
            format!(r#"{{"service":"service-{}","host":"host-{host}","timestamp":{time},"metrics":{{"#, host % 20);
        for metric in 0..width {
            let spike = if random.u32(..100_000) == 0 { 100.0 } else { 0.0 };
            write!(text, r#""metric_{metric}":{:.3},"#, wave + spike + 4.0 * (random.f64() + random.f64())).unwrap();
        }
        text.replace_range(text.len() - 1.., "}}");
        ((host % PARTITIONS) as i32, format!("host-{host}"), text)
    };
    kafka.send("in", (0..hosts * steps).map(record));
    // A host that appears after the last step moves every partition's clock on, and spikes as soon as it can.
    let last = |(step, partition): (usize, usize)| {
        let (time, up) = (1_767_225_600_000 + step_millis * (steps + step), if step == 30 { 99 } else { 1 });
        let text = format!(r#"{{"service":"last","host":"last","timestamp":{time},"metrics":{{"up":{up}}}}}"#);
        (partition as i32, "last".to_owned(), text)
    };
    kafka
        .send("in", (0..LAST_STEPS).flat_map(|step| (0..PARTITIONS).map(move |partition| (step, partition))).map(last));
    hosts * steps + LAST_STEPS * PARTITIONS
}

fn expected_samples(records: usize, width: usize) -> usize {
    (records - LAST_STEPS * PARTITIONS) * width + LAST_STEPS * PARTITIONS
}

/// The same client and parser as Watchfire's, and nothing else. Timed from the first record.
fn decode_only(kafka: &Kafka, records: usize, width: usize) -> Duration {
    let mut config = kafka.client();
    config.set("group.id", "limit").set("enable.auto.commit", "false").set("enable.auto.offset.store", "false");
    let consumer: BaseConsumer = config.set("fetch.queue.backoff.ms", "10").create().unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions.add_partition_range(&kafka.topic("in"), 0, PARTITIONS as i32 - 1);
    partitions.set_all_offsets(Offset::Beginning).unwrap();
    consumer.assign(&partitions).unwrap();
    let (mut event, mut samples, mut began) = (Observation::default(), 0, None);
    for _ in 0..records {
        let message = consumer.poll(Duration::from_secs(60)).unwrap().unwrap();
        began.get_or_insert_with(Instant::now);
        json::decode(message.payload().unwrap(), &mut event).unwrap();
        samples += event.values.len();
    }
    assert_eq!(samples, expected_samples(records, width));
    began.unwrap().elapsed()
}

/// `keys` follow the source's. Timed from when intake has its partitions until the last stage has committed a report on
/// a spike that follows all other input, which it can do only after all that input.
fn watchfire(kafka: &Kafka, records: usize, width: usize, round: &str, keys: &str) -> (Duration, Service) {
    let own = Kafka { brokers: kafka.brokers.clone(), prefix: format!("{}-{round}", kafka.prefix) };
    // The hosts fall silent after the last step only because the benchmark ends.
    let source = format!("[[source]]\ntopic = '{}'\nno_data_after = '7d'\n{keys}", kafka.topic("in"));
    let mut service = Service::configure(&own.brokers, &own.prefix, "", &source);
    own.create("reports", 8, 1 << 20);
    let (reports, _) = own.reader("reports");
    service.start();
    eventually("intake to start", || service.log().contains("stage=\"intake\" partitions=4").then_some(()));
    let began = Instant::now();
    let is_last = |bytes: &[u8]| String::from_utf8_lossy(bytes).contains("\"entity\":\"last\"");
    while !reports.poll(Duration::from_secs(300)).unwrap().is_ok_and(|report| is_last(report.payload().unwrap())) {}
    let elapsed = began.elapsed();
    service.await_metric("samples_total", "", expected_samples(records, width) as f64);
    assert_eq!(service.metric("dead_letters_total", ""), 0.0);
    (elapsed, service)
}
