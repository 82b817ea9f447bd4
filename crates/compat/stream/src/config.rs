//! The service's settings.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_engine::Settings;
use watchfire_events::Secret;
use watchfire_events::avro::{Framing, WriterSchema};
use watchfire_events::collect::Collector;
use watchfire_login::{Access, Login};
use watchfire_service as living;

mirror! {
    #[derive(Clone)]
    struct Config = living::Config, [literal] {
        kafka: Kafka => convert, registry: Option<RegistryConfig> => convert, engine: Settings => convert,
        formats: Vec<SourceFormat> => convert, outputs: Outputs => convert, feedback_topic: String,
        rollout: RolloutConfig => convert, tuning: TuningConfig => convert, state_dir: PathBuf,
        snapshot_interval: i64, max_memory: Option<usize>,
    }

    #[derive(Clone, Debug)]
    struct Kafka = living::Kafka, [default] {
        brokers: String, group: String, instance: String, partitions: Option<u32>, replication_factor: Option<u16>,
        properties: BTreeMap<String, Secret>,
    }

    #[derive(Clone, Debug)]
    struct RegistryConfig = living::RegistryConfig, [] {
        url: reqwest::Url, login: Option<(String, Secret)>, ca: Option<Vec<u8>>,
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Format = living::Format, [] {
        #[default] Json, Avro,
    }

    #[derive(Clone, Debug)]
    struct Outputs = living::Outputs, [default] {
        format: Format => convert, framing: Option<Framing>, anomalies: String, reports: String, filtered: String,
        dead_letters: String, statistics: Option<String>,
    }

    #[derive(Clone, Debug)]
    struct RolloutConfig = living::RolloutConfig, [default] {
        events: String, verdicts: String, max_monitors: usize, max_age: i64, sources: Vec<Prometheus> => convert,
    }

    #[derive(Clone, Debug)]
    struct Prometheus = living::Prometheus, [] {
        name: String, url: reqwest::Url, login: Option<(String, Secret)>, token: Option<Secret>, ca: Option<Vec<u8>>,
        host_label: String, rate_range: i64, timeout: Duration,
    }

    #[derive(Clone, Copy, Debug)]
    struct TuningConfig = living::TuningConfig, [default] {
        cpu: f64, budget: Duration, trials: usize,
    }
}

#[derive(Clone)]
pub struct SourceFormat {
    pub format: Format,
    pub framing: Option<Framing>,
    pub schemas: Vec<Arc<WriterSchema>>,
    pub max_record_bytes: usize,
    pub collector: Option<Arc<Collector>>,
}

impl Convert<living::SourceFormat> for SourceFormat {
    fn convert(&self) -> living::SourceFormat {
        let mut format = living::SourceFormat::default();
        (format.format, format.framing, format.max_record_bytes) =
            (self.format.living(), self.framing, self.max_record_bytes);
        format.schemas = self.schemas.iter().map(|schema| Arc::clone(&schema.0)).collect();
        format.collector = self.collector.convert();
        format
    }
}

impl Convert<living::RegistryConfig> for RegistryConfig {
    fn convert(&self) -> living::RegistryConfig {
        let access = Access::basic(self.login.clone(), self.ca.clone());
        living::RegistryConfig { urls: vec![self.url.clone()], access, registers: true }
    }
}

impl Convert<living::Prometheus> for Prometheus {
    fn convert(&self) -> living::Prometheus {
        let Self { name, url, login, token, ca, host_label, rate_range, timeout } = self.clone();
        let mut access = Access::basic(login, ca);
        access.login = access.login.or(token.map(Login::Bearer));
        living::Prometheus { name, url, access, host_label, rate_range, timeout }
    }
}

impl Config {
    pub fn written_topics(&self) -> Vec<String> {
        self.living().written_topics()
    }
}

impl Kafka {
    pub fn check_property(name: &str, value: &Secret) -> Result<(), String> {
        living::Kafka::check_property(name, value)
    }
}
