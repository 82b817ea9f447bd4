//! Watchfire's stages on the Kafka runtime.
//!
//! A [`Service`] runs workers, each a consumer group on a thread of its own: intake, detect, alert, correlate,
//! dispatch, feedback, rollout, poll, bands, and one for each delivery channel. `processors` says what each does with a partition,
//! and `jobs` has the threads that follow the control topic and tune series.
//!
//! A [`Control`] changes silences, gives feedback and reverts tuning, and [`Rollouts`] begins and judges monitors.
//! A [`Cluster`] is what the console sees. A [`Publisher`] sends input events, a [`Relay`] passes on remote write, and
//! an [`EmbeddedCluster`] stands in for a broker in the demo.

mod bands;
mod check;
mod cluster;
mod config;
mod context;
mod control;
mod control_error;
mod decoder;
mod doctor;
mod embedded;
mod encoders;
mod entries;
#[cfg(test)]
mod golden;
mod jobs;
mod journal;
mod live;
mod metrics;
mod outputs;
mod poll;
mod processors;
mod promql;
mod publisher;
mod query;
mod registry;
mod relay;
mod rollouts;
mod service;
mod topics;

pub use check::{Check, Health};
pub use cluster::{
    Cluster, DeadLetterView, DeadLetters, Enqueued, Explained, Finding, Findings, QueryResponse, ReportSummary,
};
pub use config::{
    Config, Format, Outputs, Poll, Prometheus, RegistryConfig, RemoteWriteTarget, RolloutConfig, SourceFormat,
    TuningConfig,
};
pub use control::{Control, Judgement, Tuned};
pub use control_error::ControlError;
pub use embedded::EmbeddedCluster;
pub use processors::{Deliverer, Delivery};
pub use promql::{Querier, QueryError, RangeSeries};
pub use publisher::Publisher;
pub use query::Query;
pub use relay::Relay;
pub use rollouts::{RegisteredMonitor, RolloutError, Rollouts};
pub use service::{Hooks, Service};
pub use watchfire_runtime::{Kafka, Status, StreamError};
