//! How series, anomalies and reports are identified.

use serde::{Deserialize, Serialize};

use crate::{Anomaly, Time};

/// One metric of one entity.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SeriesId {
    pub group: String,
    pub entity: String,
    pub metric: String,
}

impl SeriesId {
    /// The series that an anomaly is of.
    pub fn of(anomaly: &Anomaly) -> Self {
        Self { group: anomaly.group.clone(), entity: anomaly.entity.clone(), metric: anomaly.metric.clone() }
    }
}

/// An id that follows from the content, so that a replay gives the same one.
pub fn content_id(parts: &[&str], time: Time) -> String {
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    for part in parts {
        hasher.update(&(part.len() as u64).to_le_bytes());
        hasher.update(part.as_bytes());
    }
    hasher.update(&time.0.to_le_bytes());
    format!("{:016x}", hasher.digest())
}
