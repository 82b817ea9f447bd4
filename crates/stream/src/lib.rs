//! Drives the engine from Kafka, exactly once.
//!
//! A [`Service`] runs workers, each a consumer group on a thread of its own: intake, detect, alert, dispatch,
//! feedback, rollout, and one for each delivery channel. `worker` is the loop that they share (read, then commit output and offsets in one transaction);
//! `roles` says what each does with a partition; `state` keeps snapshots in sled and in changelog topics.
//! `tuning` searches in the background.
//! A [`Control`] changes silences, gives feedback and reverts tuning, and [`Rollouts`] begins and judges monitors.
//! A [`Cluster`] is what the console sees. A [`Publisher`] sends input events, a [`Relay`] passes on remote write, and
//! an [`EmbeddedCluster`] stands in for a broker in the demo.

mod clients;
mod cluster;
mod config;
mod control;
mod decoder;
mod embedded;
mod entries;
mod error;
mod http;
mod live;
mod metrics;
mod outputs;
mod publisher;
mod record;
mod registry;
mod relay;
mod roles;
mod rollouts;
mod scan;
mod service;
mod state;
mod topics;
mod tuning;
mod worker;

pub use cluster::{Brief, Cluster, Finding, Findings, Handover, Letter, Survey};
pub use config::{Config, Format, Kafka, Outputs, RegistryConfig, SourceFormat};
pub use control::{Control, ControlError, Judgement, Tuned};
pub use embedded::EmbeddedCluster;
pub use error::StreamError;
pub use publisher::Publisher;
pub use relay::Relay;
pub use roles::{Courier, Delivery};
pub use rollouts::{Begun, Prometheus, RolloutConfig, RolloutError, Rollouts};
pub use service::{Hooks, Service, Status};
pub use tuning::TuningConfig;
