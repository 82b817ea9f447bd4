//! librdkafka's built-in cluster, for the demo.
//!
//! It speaks Kafka's protocol on loopback, but keeps 5 MiB a partition and no transactional offsets. It shows
//! the pipeline at work, and nothing about recovery or speed.

use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;
use watchfire_runtime::{Record, StreamError};

use crate::Config;
use crate::topics::{self, DEFAULT_PARTITIONS};

/// A broker inside this process, which ends when it is dropped.
pub struct EmbeddedCluster(MockCluster<'static, DefaultProducerContext>);

impl EmbeddedCluster {
    /// Starts one broker on a free port.
    pub fn start() -> Result<Self, StreamError> {
        Ok(Self(MockCluster::new(1)?))
    }

    /// The value for `kafka.brokers`.
    pub fn brokers(&self) -> String {
        self.0.bootstrap_servers()
    }

    /// Puts a record on the source with that index as it is, whether or not it can be read.
    pub fn send(&self, config: &Config, source: usize, value: &[u8]) -> Result<(), StreamError> {
        let (topic, value) = (topics::of_source(source), Some(value.to_vec()));
        topics::write(config, &[Record { topic, partition: Some(0), key: None, value, headers: Vec::new() }])
    }

    /// Creates every topic that the config reads or writes, since this broker takes no requests to do so.
    pub fn create_topics(&self, config: &Config) -> Result<(), StreamError> {
        let partitions = config.kafka.partitions.unwrap_or(DEFAULT_PARTITIONS) as i32;
        let sources = config.engine.sources.iter().map(|source| source.name.clone());
        Ok(sources.chain(config.written_topics()).try_for_each(|topic| self.0.create_topic(&topic, partitions, 1))?)
    }
}
