//! How to reach a cluster.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;
use watchfire_types::Secret;

use crate::login::{self, TokenLogin};

/// The life of a transaction, unless a property sets it.
pub(crate) const TRANSACTION_MILLIS: u64 = 30_000;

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

/// How to reach the cluster.
#[derive(Clone, Default, Debug)]
#[non_exhaustive]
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
    pub(crate) login: Option<Arc<TokenLogin>>,
}

impl Kafka {
    /// Sets up the login that its properties ask for. Nothing is fetched yet.
    pub fn prepare_login(&mut self) -> Result<(), String> {
        self.login = TokenLogin::of(&self.brokers, &self.properties)?.map(Arc::new);
        Ok(())
    }

    /// By then the brokers have aborted a transaction that was left open. They look every 10 seconds.
    pub(crate) fn open_transaction_wait(&self) -> Duration {
        let given = self.properties.get("transaction.timeout.ms").and_then(|millis| millis.expose().parse().ok());
        Duration::from_millis(given.unwrap_or(0).max(TRANSACTION_MILLIS) + 15_000)
    }

    /// Whether librdkafka takes the property and Watchfire leaves it to the user. The error never holds the value.
    pub fn check_property(name: &str, value: &Secret) -> Result<(), String> {
        if RESERVED.contains(&name) {
            return Err("Watchfire sets this property itself; remove it".into());
        } else if login::PROPERTIES.contains(&name) {
            return Ok(());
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
