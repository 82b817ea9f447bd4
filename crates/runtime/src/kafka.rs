//! How to reach a cluster.

use std::collections::BTreeMap;

use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;
use watchfire_types::Secret;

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
}

impl Kafka {
    /// An error if its properties ask for a login that this build cannot make.
    pub fn check_login(&self) -> Result<(), String> {
        let get = |name: &str| self.properties.get(name).map(|value| value.expose().to_ascii_uppercase());
        if !get("security.protocol").is_some_and(|protocol| protocol.starts_with("SASL")) {
            return Ok(());
        }
        let cure = "set sasl.mechanism to PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512, or log in with a certificate";
        let is_unsecured = get("enable.sasl.oauthbearer.unsecure.jwt").is_some_and(|is_on| is_on == "TRUE");
        match get("sasl.mechanism").or_else(|| get("sasl.mechanisms")).as_deref() {
            Some("OAUTHBEARER") if is_unsecured => Ok(()),
            None | Some("GSSAPI") => Err(format!("Kerberos, which is SASL's default, is not built in; {cure}")),
            Some(name @ ("OAUTHBEARER" | "AWS_MSK_IAM")) => Err(format!("{name} is not supported; {cure}")),
            Some(_) => Ok(()),
        }
    }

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
