//! What the driver needs to know, already checked.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use watchfire_engine_core::Settings;
use watchfire_formats::avro::{Framing, WriterSchema};
use watchfire_formats::collect::Collector;
use watchfire_login::Access;
use watchfire_runtime::Kafka;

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
    pub rollout: RolloutConfig,
    pub tuning: TuningConfig,
    /// The folder for sled.
    pub state_dir: PathBuf,
    /// The least time between two checkpoints of a partition, in milliseconds.
    pub snapshot_interval: i64,
    /// The resident bytes from which new series are refused.
    pub max_memory: Option<usize>,
}

/// How to reach a Confluent-compatible schema registry.
#[derive(Clone, Debug)]
pub struct RegistryConfig {
    /// They are tried in turn.
    pub urls: Vec<reqwest::Url>,
    pub access: Access,
    /// Whether an output's schema is registered, or must be there already.
    pub registers: bool,
}

/// How events are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Format {
    #[default]
    Json,
    Avro,
}

/// How a source's records are read.
#[derive(Default, Clone)]
#[non_exhaustive]
pub struct SourceFormat {
    pub format: Format,
    /// `None` tells by each record's first bytes.
    pub framing: Option<Framing>,
    /// The writers' schemas for Avro that does not use a registry, tried before the built-in ones.
    pub schemas: Vec<Arc<WriterSchema>>,
    pub max_record_bytes: usize,
    /// For records that are not Watchfire's own events.
    pub collector: Option<Arc<Collector>>,
    /// Whether its producers write Protobuf. It is read as Avro is, by the registry's schemas.
    pub is_protobuf: bool,
    /// For a source that Watchfire fills from a Prometheus.
    pub poll: Option<Poll>,
}

impl SourceFormat {
    /// Whether Watchfire writes the topic: it takes the records over HTTP, or polls for them.
    pub(crate) fn is_own(&self) -> bool {
        self.collector.as_ref().and_then(|it| it.protocol()).is_some_and(|it| it.is_pushed())
    }
}

/// What to ask a Prometheus at every step.
#[derive(Clone, Debug)]
pub struct Poll {
    pub server: Prometheus,
    pub queries: Vec<crate::Query>,
    /// How many milliseconds of the past are loaded first.
    pub history: i64,
}

/// A receiver of Prometheus remote write.
#[derive(Clone, Debug)]
pub struct RemoteWriteTarget {
    pub url: reqwest::Url,
    pub access: Access,
    pub timeout: Duration,
}

/// Where results go.
#[derive(Clone, Default, Debug)]
#[non_exhaustive]
pub struct Outputs {
    pub format: Format,
    /// `None` is Confluent framing if there is a registry, and else single-object.
    pub framing: Option<Framing>,
    pub anomalies: String,
    pub reports: String,
    /// `None` is `GROUP-incidents`.
    pub incidents: Option<String>,
    pub filtered: String,
    pub dead_letters: String,
    /// For the statistics of raw inferences, if they are wanted.
    pub statistics: Option<String>,
    /// For the bands of the series that a rule exports.
    pub remote_write: Option<RemoteWriteTarget>,
}

/// The service's settings for rollouts.
#[derive(Clone, Default, Debug)]
#[non_exhaustive]
pub struct RolloutConfig {
    /// The topics for rollout events and for verdicts.
    pub events: String,
    pub verdicts: String,
    /// How many monitors there can be that have not retired.
    pub max_monitors: usize,
    /// Every monitor retires after this many milliseconds at the latest.
    pub max_age: i64,
    /// A verdict reads this many bytes of samples at most, and past that takes detection's steps.
    pub max_read: Option<usize>,
    pub sources: Vec<Prometheus>,
}

/// A Prometheus that the config names.
#[derive(Clone, Debug)]
pub struct Prometheus {
    pub name: String,
    pub url: reqwest::Url,
    pub access: Access,
    /// The label whose value is a rollout's host.
    pub host_label: String,
    /// The least range of a built-in query's rates, in milliseconds.
    pub rate_range: i64,
    /// For one request.
    pub timeout: Duration,
}

/// What tuning may cost on one instance.
#[derive(Clone, Copy, Default, Debug)]
#[non_exhaustive]
pub struct TuningConfig {
    /// The share of one core.
    pub cpu: f64,
    /// The working time and the trials of one search.
    pub budget: Duration,
    pub trials: usize,
}
