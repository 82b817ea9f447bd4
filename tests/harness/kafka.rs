//! One test's corner of the broker: topics whose names all start with its prefix.

use std::collections::BTreeMap;
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewPartitions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::Headers;
use rdkafka::metadata::Metadata;
use rdkafka::producer::{BaseRecord, DefaultProducerContext, Producer, ThreadedProducer};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde_json::Value;

use super::{eventually, required};

const TIMEOUT: Duration = Duration::from_secs(60);

pub(crate) struct Kafka {
    pub(crate) brokers: String,
    pub(crate) prefix: String,
}

#[derive(Debug)]
pub(crate) struct Record {
    pub(crate) partition: i32,
    pub(crate) offset: i64,
    pub(crate) key: Vec<u8>,
    pub(crate) value: Vec<u8>,
    pub(crate) headers: BTreeMap<String, String>,
}

impl Kafka {
    pub(crate) fn new() -> Self {
        Self { brokers: required("KAFKA_BROKERS"), prefix: format!("t{:08x}", fastrand::u32(..)) }
    }

    pub(crate) fn topic(&self, name: &str) -> String {
        format!("{}-{name}", self.prefix)
    }

    pub(crate) fn client(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers);
        config
    }

    fn admin(&self) -> AdminClient<DefaultClientContext> {
        self.client().create().unwrap()
    }

    pub(crate) fn create(&self, name: &str, partitions: i32, max_bytes: usize) {
        let (admin, name) = (self.admin(), self.topic(name));
        let max_bytes = max_bytes.to_string();
        let topic = NewTopic::new(&name, partitions, TopicReplication::Fixed(-1)).set("max.message.bytes", &max_bytes);
        futures_executor::block_on(admin.create_topics([&topic], &AdminOptions::new())).unwrap()[0].as_ref().unwrap();
    }

    pub(crate) fn delete(&self, name: &str) {
        let deleted =
            futures_executor::block_on(self.admin().delete_topics(&[&self.topic(name)], &AdminOptions::new()));
        deleted.unwrap()[0].as_ref().unwrap();
    }

    /// With its offsets, as soon as it has no members.
    pub(crate) fn delete_group(&self, group: &str) {
        let admin = self.admin();
        let delete = || futures_executor::block_on(admin.delete_groups(&[group], &AdminOptions::new()));
        eventually("the group to be empty", || delete().ok()?.remove(0).ok());
    }

    fn metadata(&self, topic: Option<&str>) -> Option<Metadata> {
        self.client().create::<BaseConsumer>().unwrap().fetch_metadata(topic, TIMEOUT / 20).ok()
    }

    pub(crate) fn brokers_alive(&self) -> usize {
        self.metadata(None).map_or(0, |all| all.brokers().len())
    }

    /// Whether every partition has that many copies that are up to date.
    pub(crate) fn is_in_sync(&self, copies: usize) -> bool {
        std::thread::sleep(Duration::from_millis(500));
        let is_whole = |all: Metadata| {
            all.topics().iter().flat_map(|topic| topic.partitions()).all(|partition| partition.isr().len() == copies)
        };
        self.brokers_alive() == copies && self.metadata(None).is_some_and(is_whole)
    }

    /// As the broker that is asked first has it.
    pub(crate) fn partitions(&self, name: &str) -> Option<usize> {
        Some(self.metadata(Some(&self.topic(name)))?.topics()[0].partitions().len())
    }

    pub(crate) fn add_partition(&self, name: &str) {
        let (count, admin, name) = (self.partitions(name).unwrap(), self.admin(), self.topic(name));
        let more = NewPartitions::new(&name, count + 1);
        futures_executor::block_on(admin.create_partitions([&more], &AdminOptions::new())).unwrap()[0]
            .as_ref()
            .unwrap();
    }

    /// Drops every record that a partition has now, as retention would.
    pub(crate) fn expire(&self, name: &str, partition: i32) {
        let (admin, mut end) = (self.admin(), TopicPartitionList::new());
        end.add_partition_offset(&self.topic(name), partition, Offset::End).unwrap();
        futures_executor::block_on(admin.delete_records(&end, &AdminOptions::new())).unwrap();
    }

    /// A consumer of that group which joins nothing, and the group's offsets and notes for a topic.
    pub(crate) fn committed(&self, group: &str, name: &str) -> (BaseConsumer, TopicPartitionList) {
        let consumer: BaseConsumer =
            self.client().set("group.id", group).set("enable.auto.commit", "false").create().unwrap();
        let (topic, mut partitions) = (self.topic(name), TopicPartitionList::new());
        let count = eventually(&topic, || self.metadata(Some(&topic))).topics()[0].partitions().len();
        partitions.add_partition_range(&topic, 0, count as i32 - 1);
        let offsets = eventually("the offsets", || consumer.committed_offsets(partitions.clone(), TIMEOUT).ok());
        (consumer, offsets)
    }

    /// Sends records, each a partition, a key and a value.
    pub(crate) fn send<V: AsRef<[u8]>>(&self, name: &str, records: impl IntoIterator<Item = (i32, String, V)>) {
        self.send_bytes(name, records);
    }

    pub(crate) fn send_bytes(
        &self,
        name: &str,
        records: impl IntoIterator<Item = (i32, impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) {
        let mut config = self.client();
        config.set("enable.idempotence", "true").set("message.max.bytes", "8000000").set("linger.ms", "50");
        config.set("delivery.report.only.error", "true");
        let (producer, topic): (ThreadedProducer<DefaultProducerContext>, _) =
            (config.create().unwrap(), self.topic(name));
        for (partition, key, value) in records {
            let record = || BaseRecord::to(&topic).partition(partition).key(key.as_ref()).payload(value.as_ref());
            if producer.send(record()).is_err() {
                eventually("room in the producer's queue", || producer.send(record()).ok());
            }
        }
        producer.flush(TIMEOUT).unwrap();
    }

    /// A consumer at the start of every partition that sees committed records only, and the number of partitions.
    pub(crate) fn reader(&self, name: &str) -> (BaseConsumer, usize) {
        let mut config = self.client();
        config.set("group.id", "reader").set("enable.auto.commit", "false").set("enable.partition.eof", "true");
        config
            .set("isolation.level", "read_committed")
            .set("fetch.wait.max.ms", "20")
            .set("fetch.queue.backoff.ms", "10");
        let (consumer, topic): (BaseConsumer, _) = (config.create().unwrap(), self.topic(name));
        let count = eventually(&topic, || {
            Some(consumer.fetch_metadata(Some(&topic), TIMEOUT).unwrap().topics()[0].partitions().len())
                .filter(|&count| count > 0)
        });
        let mut partitions = TopicPartitionList::new();
        partitions.add_partition_range(&topic, 0, count as i32 - 1);
        partitions.set_all_offsets(Offset::Beginning).unwrap();
        consumer.assign(&partitions).unwrap();
        (consumer, count)
    }

    /// All that is committed now.
    pub(crate) fn read(&self, name: &str) -> Vec<Record> {
        let mut records = Vec::new();
        self.visit(name, |record| records.push(record));
        records
    }

    pub(crate) fn visit(&self, name: &str, mut visit: impl FnMut(Record)) {
        let (consumer, count) = self.reader(name);
        let mut ended = std::collections::BTreeSet::new();
        while ended.len() < count {
            match consumer.poll(TIMEOUT).expect("a record or the end of a partition") {
                Err(KafkaError::PartitionEOF(partition)) => drop(ended.insert(partition)),
                Err(error) => panic!("reading {name}: {error}"),
                Ok(message) => {
                    let headers = message.headers().into_iter().flat_map(|headers| headers.iter());
                    let text = |value: Option<&[u8]>| String::from_utf8_lossy(value.unwrap_or_default()).into_owned();
                    visit(Record {
                        partition: message.partition(),
                        offset: message.offset(),
                        key: message.key().unwrap_or_default().into(),
                        value: message.payload().unwrap_or_default().into(),
                        headers: headers.map(|header| (header.key.into(), text(header.value))).collect(),
                    });
                }
            }
        }
    }

    /// Waits for at least that many committed records.
    #[track_caller]
    pub(crate) fn await_records(&self, name: &str, count: usize) -> Vec<Record> {
        eventually(&format!("{count} records on {name}"), || {
            std::thread::sleep(Duration::from_millis(300));
            Some(self.read(name)).filter(|records| records.len() >= count)
        })
    }

    /// The same, as JSON.
    #[track_caller]
    pub(crate) fn await_events(&self, name: &str, count: usize) -> Vec<Value> {
        self.await_records(name, count).iter().map(|record| serde_json::from_slice(&record.value).unwrap()).collect()
    }
}
