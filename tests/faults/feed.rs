//! Sends a fleet's steps as Confluent-framed Avro for as long as the run lasts.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize};
use std::thread::JoinHandle;
use std::time::Duration;

use rdkafka::producer::{BaseRecord, DefaultProducerContext, Producer, ThreadedProducer};
use serde_json::{Value, json};
use watchfire_formats::avro::{Encoder, INPUTS};
use watchfire_formats::json;
use watchfire_types::Observation;

use crate::harness::eventually;
use crate::harness::input::{Fleet, event};
use crate::harness::kafka::Kafka;

#[derive(Default)]
pub(crate) struct Progress {
    /// The last step that the brokers have.
    pub(crate) step: AtomicI64,
    pub(crate) partitions: AtomicUsize,
    is_over: AtomicBool,
}

pub(crate) struct Feed {
    pub(crate) progress: Arc<Progress>,
    thread: Option<JoinHandle<Vec<Value>>>,
}

impl Feed {
    pub(crate) fn start(kafka: &Kafka, partitions: usize, schema_id: u32, pace: Duration) -> Self {
        let progress = Arc::new(Progress { partitions: partitions.into(), ..Progress::default() });
        let mut config = kafka.client();
        config.set("enable.idempotence", "true").set("message.timeout.ms", "0").set("reconnect.backoff.max.ms", "500");
        let (producer, topic, own): (ThreadedProducer<DefaultProducerContext>, _, _) =
            (config.create().unwrap(), kafka.topic("in"), Arc::clone(&progress));
        let thread = std::thread::spawn(move || {
            let (encoder, mut fleet) = (Encoder::confluent(INPUTS[0], schema_id).unwrap(), Fleet::new(4));
            let (mut all, mut known, mut read) = (Vec::new(), 0, Observation::default());
            for step in 0.. {
                let (partitions, is_over) = (own.partitions.load(Relaxed), own.is_over.load(Relaxed));
                eventually("the partitions", || {
                    let asked = (known < partitions)
                        .then(|| producer.client().fetch_metadata(Some(&topic), Duration::from_secs(1)).ok());
                    known = asked.flatten().map_or(known, |answer| answer.topics()[0].partitions().len());
                    (known >= partitions).then_some(())
                });
                // The last events make all earlier steps due.
                let events = if is_over {
                    vec![event("the-end", step + 1, json!({"up": 1})); partitions]
                } else {
                    fleet.step(step)
                };
                for (index, event) in events.iter().enumerate() {
                    json::decode(event.to_string().as_bytes(), &mut read).unwrap();
                    let bytes = encoder.observation(&read).unwrap();
                    producer
                        .send(BaseRecord::<(), _>::to(&topic).partition((index % partitions) as i32).payload(&bytes))
                        .unwrap();
                }
                // A partition whose producer falls behind the others' is rightly taken for silent.
                eventually("the brokers to take a step", || (producer.in_flight_count() == 0).then_some(()));
                all.extend(events);
                own.step.store(step, Relaxed);
                if is_over {
                    break;
                }
                std::thread::sleep(pace);
            }
            all
        });
        Self { progress, thread: Some(thread) }
    }

    /// Gives all that was sent.
    pub(crate) fn finish(&mut self) -> Vec<Value> {
        self.progress.is_over.store(true, Relaxed);
        self.thread.take().unwrap().join().unwrap()
    }
}
