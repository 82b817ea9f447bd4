//! The other contenders. Each gives its samples a second, and fails unless it has read them all.

use std::process::{Command, Stdio};
use std::sync::Once;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Message, Offset, TopicPartitionList};
use watchfire_formats::avro::{Frame, INPUTS, WriterSchema};
use watchfire_formats::json;
use watchfire_types::Observation;

use crate::harness::kafka::Kafka;
use crate::load::{Load, PARTITIONS};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const BUILT: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/streams");

/// The same client and parser as Watchfire's, and nothing else. Timed from the first record.
pub(crate) fn decode_only(kafka: &Kafka, load: &Load) -> f64 {
    let mut config = kafka.client();
    config.set("group.id", "limit").set("enable.auto.commit", "false").set("enable.auto.offset.store", "false");
    let consumer: BaseConsumer = config.set("fetch.queue.backoff.ms", "10").create().unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions.add_partition_range(&kafka.topic("in"), 0, PARTITIONS as i32 - 1);
    partitions.set_all_offsets(Offset::Beginning).unwrap();
    consumer.assign(&partitions).unwrap();
    let schema = WriterSchema::parse(INPUTS[0], &[]).unwrap();
    let (mut event, mut samples, mut began) = (Observation::default(), 0, None);
    for _ in 0..load.records() {
        let message = consumer.poll(Duration::from_secs(60)).unwrap().unwrap();
        began.get_or_insert_with(Instant::now);
        match message.payload().unwrap() {
            bytes if load.is_avro => schema.decode(Frame::split(bytes, None, None).unwrap().1, &mut event).unwrap(),
            bytes => json::decode(bytes, &mut event).unwrap(),
        }
        samples += event.values.len();
    }
    assert_eq!(samples, load.samples());
    samples as f64 / began.unwrap().elapsed().as_secs_f64()
}

/// Kafka Streams with the detector `z-score` or `forest`. That `share` of the samples warms it up, and is not timed.
pub(crate) fn streams(kafka: &Kafka, load: &Load, detector: &str, share: f64) -> f64 {
    streams_as(&Kafka::new(), kafka, load, detector, share)
}

/// The same with the prefix of `own` as its group.
pub(crate) fn streams_as(own: &Kafka, kafka: &Kafka, load: &Load, detector: &str, share: f64) -> f64 {
    static BUILD: Once = Once::new();
    BUILD.call_once(|| {
        let mut maven = Command::new("mvn");
        maven.args(["--batch-mode", "--quiet", "compile", "dependency:copy-dependencies", &format!("-Dbuilt={BUILT}")]);
        assert!(
            maven.current_dir(format!("{ROOT}/benches/streams")).stdout(std::io::stderr()).status().unwrap().success()
        );
    });
    let state = tempfile::tempdir().unwrap();
    own.create("anomalies", PARTITIONS as i32, 1 << 20);
    let settings = [
        ("brokers", kafka.brokers.clone()),
        ("input", kafka.topic("in")),
        ("output", own.topic("anomalies")),
        ("application", own.prefix.clone()),
        ("state", state.path().display().to_string()),
        ("detector", detector.into()),
        ("schema", if load.is_avro { format!("{ROOT}/schemas/server-metrics.avsc") } else { String::new() }),
        ("keyed", load.is_keyed.to_string()),
        ("samples", load.samples().to_string()),
        ("untimed", ((share * load.samples() as f64) as usize).to_string()),
    ];
    let mut java = Command::new("java");
    java.args(["-Xms3g", "-Xmx3g", "-XX:+UseParallelGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"]);
    java.args(settings.map(|(name, value)| format!("-D{name}={value}")));
    let output = java
        .args(["-cp", &format!("{BUILT}/classes:{BUILT}/dependency/*"), "Job"])
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    assert!(output.status.success() && !own.read("anomalies").is_empty(), "the job failed, or found nothing");
    String::from_utf8(output.stdout).unwrap().trim().parse().unwrap()
}
