//! What the workers and jobs of one instance share.

use std::sync::Arc;

use watchfire_engine_core::Settings;
use watchfire_runtime::{Runtime, Status};
use watchfire_types::Filtered;

use crate::control::{ControlCache, TuningQueue};
use crate::encoders::Encoders;
use crate::metrics::Metrics;
use crate::registry::Registry;
use crate::{Cluster, Config};

/// What all workers share.
pub(crate) struct Context {
    pub(crate) config: Config,
    /// As they were at the start. Their rules, routes and silences may have changed since: the cluster has those.
    pub(crate) settings: Arc<Settings>,
    pub(crate) cluster: Arc<Cluster>,
    pub(crate) history_partitions: u32,
    pub(crate) status: Arc<Status>,
    pub(crate) metrics: Metrics,
    pub(crate) runtime: Runtime,
    pub(crate) registry: Option<Arc<Registry>>,
    pub(crate) encoders: Encoders,
    pub(crate) control: ControlCache,
    pub(crate) tuning: TuningQueue,
    pub(crate) on_filtered: Box<dyn Fn(Filtered) + Send + Sync>,
}
