//! Runs any stage on Kafka, exactly once. It knows nothing of anomalies.
//!
//! A stage is a [`worker::Processor`]. [`worker::run`] gives it a consumer group, and commits its output and offsets in
//! one transaction. A stage with state also takes a [`checkpoint`] now and then, to a changelog topic and to the
//! [`Store`] in sled. All workers of an instance share one [`Runtime`].

pub mod admin;
pub mod checkpoint;
pub mod clients;
mod error;
mod kafka;
mod login;
mod metrics;
pub mod parallel;
mod record;
pub mod retry;
mod runtime;
pub mod scan;
mod status;
mod store;
pub mod worker;

pub use error::StreamError;
pub use kafka::Kafka;
pub use metrics::{RuntimeMetrics, register};
pub use record::{Prepared, Record, TopicId, Topics};
pub use runtime::Runtime;
pub use status::Status;
pub use store::Store;
