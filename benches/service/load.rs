//! The input: hosts whose metrics have a daily wave with noise, and a spike in one sample of 100,000.

use std::io::Write;
use std::ops::Range;

use watchfire_formats::avro::{Encoder, INPUTS};
use watchfire_formats::json;
use watchfire_types::Observation;

use crate::harness::kafka::Kafka;

pub(crate) const PARTITIONS: usize = 4;
/// 2026-01-01.
pub(crate) const START: usize = 1_767_225_600_000;
/// The steps of the host that marks the end of the input.
const LAST_STEPS: usize = 33;
/// A producer with no keys stays on one partition for about so many records.
const STICKY_RECORDS: usize = 50;

/// A partition, a key and a value.
pub(crate) type Record = (i32, String, Vec<u8>);

#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub(crate) series: usize,
    /// Samples in a record.
    pub(crate) width: usize,
    pub(crate) steps: usize,
    pub(crate) step_minutes: usize,
    pub(crate) is_avro: bool,
    pub(crate) is_keyed: bool,
}

impl Load {
    pub(crate) const fn json(series: usize, width: usize, steps: usize) -> Self {
        Self { series, width, steps, step_minutes: 1, is_avro: false, is_keyed: true }
    }

    pub(crate) fn hosts(&self) -> usize {
        self.series / self.width
    }

    pub(crate) fn records(&self) -> usize {
        self.hosts() * self.steps + LAST_STEPS * PARTITIONS
    }

    pub(crate) fn samples(&self) -> usize {
        self.series * self.steps + LAST_STEPS * PARTITIONS
    }

    /// A new topic `in` that holds all of it. Last comes a host that moves every partition's clock on, and spikes as
    /// soon as it can be reported.
    pub(crate) fn fill(&self) -> Kafka {
        let (kafka, mut writer) = (Self::empty(), Writer::new(*self));
        kafka.send("in", self.during(0..self.steps));
        let last = (0..LAST_STEPS * PARTITIONS).map(|index| {
            let step = index / PARTITIONS;
            let value = writer.write("last", "last", self.steps + step, &[if step == 30 { 99_000 } else { 1000 }]);
            ((index % PARTITIONS) as i32, "last".to_owned(), value)
        });
        kafka.send("in", last);
        kafka
    }

    pub(crate) fn empty() -> Kafka {
        let kafka = Kafka::new();
        kafka.create("in", PARTITIONS as i32, 1 << 20);
        kafka
    }

    /// The records of those steps, host by host.
    pub(crate) fn during(&self, steps: Range<usize>) -> impl Iterator<Item = Record> {
        let (mut random, mut writer) = (fastrand::Rng::with_seed(steps.start as u64), Writer::new(*self));
        let names =
            Vec::from_iter((0..self.hosts()).map(|host| [format!("service-{}", host % 20), format!("host-{host}")]));
        let (mut values, mut partition) = (vec![0; self.width], 0);
        (steps.start * names.len()..steps.end * names.len()).map(move |index| {
            let (step, host) = (index / names.len(), index % names.len());
            let wave = 50_000.0 + 20_000.0 * ((step * self.step_minutes) as f64 * std::f64::consts::TAU / 1440.0).sin();
            values.fill_with(|| {
                wave as u32 + random.u32(..4000) + random.u32(..4000) + 100_000 * u32::from(random.u32(..100_000) == 0)
            });
            if self.is_keyed {
                partition = host % PARTITIONS;
            } else if index % STICKY_RECORDS == 0 {
                partition = random.usize(..PARTITIONS);
            }
            let [service, host] = &names[host];
            (
                partition as i32,
                if self.is_keyed { host.clone() } else { String::new() },
                writer.write(service, host, step, &values),
            )
        })
    }
}

/// Writes events by hand, since the encoders build a tree of values for each.
struct Writer {
    load: Load,
    metrics: Vec<String>,
    /// That of single-object Avro.
    frame: Vec<u8>,
    bytes: Vec<u8>,
}

impl Writer {
    fn new(load: Load) -> Self {
        let mut any = Observation::default();
        json::decode(br#"{"service": "s", "host": "h", "timestamp": 0, "metrics": {}}"#, &mut any).unwrap();
        let frame = Encoder::single_object(INPUTS[0]).unwrap().observation(&any).unwrap()[..10].to_vec();
        Self {
            load,
            metrics: (0..load.width).map(|metric| format!("metric_{metric}")).collect(),
            frame,
            bytes: Vec::new(),
        }
    }

    /// The values are in thousandths.
    fn write(&mut self, service: &str, host: &str, step: usize, values: &[u32]) -> Vec<u8> {
        let (time, bytes) = (START + 60_000 * self.load.step_minutes * step, &mut self.bytes);
        bytes.clear();
        if self.load.is_avro {
            bytes.extend(&self.frame);
            [service, host].into_iter().for_each(|name| counted(name.as_bytes(), bytes));
            [time, values.len()].into_iter().for_each(|number| long(number, bytes));
            for (metric, value) in self.metrics.iter().zip(values) {
                counted(metric.as_bytes(), bytes);
                long(1, bytes);
                bytes.extend((f64::from(*value) / 1000.0).to_le_bytes());
            }
            bytes.extend([0, 0]);
        } else {
            write!(bytes, r#"{{"service":"{service}","host":"{host}","timestamp":{time},"metrics":{{"#).unwrap();
            for (metric, value) in self.metrics.iter().zip(values) {
                [b"\"", metric.as_bytes(), b"\":"].into_iter().for_each(|part| bytes.extend(part));
                let [a, b, c, d, e, f] =
                    [100_000, 10_000, 1000, 100, 10, 1].map(|power| b'0' + (value / power % 10) as u8);
                bytes.extend(
                    &[a, b, c, b'.', d, e, f, b','][usize::from(*value < 100_000) + usize::from(*value < 10_000)..],
                );
            }
            bytes.pop();
            bytes.extend(b"}}");
        }
        bytes.clone()
    }
}

/// As Avro and Kafka both write it.
pub(crate) fn long(number: usize, bytes: &mut Vec<u8>) {
    let mut rest = 2 * number;
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8);
}

pub(crate) fn counted(content: &[u8], bytes: &mut Vec<u8>) {
    long(content.len(), bytes);
    bytes.extend(content);
}
