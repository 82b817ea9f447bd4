//! What the workers and jobs of one instance share.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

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
    /// When the log last said that samples are refused.
    pub(crate) warned: Mutex<Option<Instant>>,
}

impl Context {
    /// True once a minute at most.
    pub(crate) fn is_time_to_warn(&self) -> bool {
        let mut warned = self.warned.lock().unwrap_or_else(PoisonError::into_inner);
        warned.take_if(|warned| warned.elapsed() >= Duration::from_secs(60));
        warned.is_none() && warned.replace(Instant::now()).is_none()
    }
}
