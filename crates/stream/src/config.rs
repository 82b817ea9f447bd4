//! What the driver needs to know, already checked.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;
use serde::Deserialize;
use watchfire_engine::Settings;
use watchfire_events::Secret;
use watchfire_events::avro::{Framing, WriterSchema};
use watchfire_events::collect::Collector;

/// Properties that exactly-once and the hand-over of state depend on.
const RESERVED: &[&str] = &[
    "acks",
    "auto.offset.reset",
    "bootstrap.servers",
    "enable.auto.commit",
    "enable.auto.offset.store",
    "enable.idempotence",
    "enable.partition.eof",
    "group.id",
    "group.instance.id",
    "group.protocol",
    "isolation.level",
    "metadata.broker.list",
    "partition.assignment.strategy",
    "request.required.acks",
    "transactional.id",
];

/// The service's settings.
#[derive(Clone)]
pub struct Config {
    pub kafka: Kafka,
    pub registry: Option<RegistryConfig>,
    /// The engine's settings. Its `partitions` is replaced by the count that the internal topics have.
    pub engine: Settings,
    /// One for each of the engine's sources, in their order.
    pub formats: Vec<SourceFormat>,
    pub outputs: Outputs,
    /// The topic on which people send feedback.
    pub feedback_topic: String,
    pub rollout: crate::RolloutConfig,
    pub tuning: crate::TuningConfig,
    /// The folder for sled.
    pub state_dir: PathBuf,
    /// The least time between two snapshots of a partition, in milliseconds.
    pub snapshot_interval: i64,
    /// The resident bytes from which new series are refused.
    pub max_memory: Option<usize>,
}

/// How to reach the cluster.
#[derive(Clone, Debug)]
pub struct Kafka {
    pub brokers: String,
    /// The consumer group of the sources, and the prefix of internal topics and groups.
    pub group: String,
    /// Tells this instance from the others, and stays the same when it restarts.
    pub instance: String,
    /// The partitions of topics that are created. If set, existing internal topics must agree.
    pub partitions: Option<u32>,
    /// `None` leaves it to the broker.
    pub replication_factor: Option<u16>,
    /// For librdkafka.
    pub properties: BTreeMap<String, Secret>,
}

impl Kafka {
    /// Whether librdkafka takes the property and Watchfire leaves it to the user. The error never holds the value.
    pub fn check_property(name: &str, value: &Secret) -> Result<(), String> {
        if RESERVED.contains(&name) {
            return Err("Watchfire sets this property itself; remove it".into());
        }
        match ClientConfig::new().set(name, value.expose()).create_native_config() {
            Ok(_) => Ok(()),
            Err(KafkaError::ClientConfig(_, cause, ..)) => {
                Err(cause.replace(&format!("\"{}\"", value.expose()), "***"))
            }
            Err(_) => Err("librdkafka does not take this value".into()),
        }
    }
}

/// How to reach a Confluent-compatible schema registry.
#[derive(Clone, Debug)]
pub struct RegistryConfig {
    pub url: reqwest::Url,
    /// A user name and password.
    pub login: Option<(String, Secret)>,
    /// Further trusted certificates, as PEM.
    pub ca: Option<Vec<u8>>,
}

/// How events are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Json,
    Avro,
}

/// How a source's records are read.
#[derive(Clone)]
pub struct SourceFormat {
    pub format: Format,
    /// `None` tells by each record's first bytes.
    pub framing: Option<Framing>,
    /// The writers' schemas for Avro that does not use a registry, tried before the built-in ones.
    pub schemas: Vec<Arc<WriterSchema>>,
    pub max_record_bytes: usize,
    /// For records that are not Watchfire's own events.
    pub collector: Option<Arc<Collector>>,
}

/// Where results go.
#[derive(Clone, Debug)]
pub struct Outputs {
    pub format: Format,
    /// `None` is Confluent framing if there is a registry, and else single-object.
    pub framing: Option<Framing>,
    pub anomalies: String,
    pub reports: String,
    pub filtered: String,
    pub dead_letters: String,
    /// For the statistics of raw inferences, if they are wanted.
    pub statistics: Option<String>,
}
