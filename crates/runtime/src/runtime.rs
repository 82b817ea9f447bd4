//! What the workers of one instance share.

use std::sync::Arc;

use crate::{Kafka, RuntimeMetrics, Status, Store, Topics};

pub struct Runtime {
    pub kafka: Kafka,
    pub topics: Topics,
    /// How many partitions the internal topics have.
    pub partitions: u32,
    pub status: Arc<Status>,
    pub metrics: RuntimeMetrics,
    pub store: Store,
}
