//! What the stages produce.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_detectors::Verdict;
use watchfire_events::{Anomaly, Channel, Filtered, Hold, Notice, Observation, Parcel, Reject, Report, Time};

use crate::HistoryPage;

/// Gathers the stages' products until the driver takes them.
#[derive(Default)]
pub struct Output {
    /// Messages for the next stage, each with its partition.
    pub forward: Vec<(usize, Vec<u8>)>,
    /// Records that were not used.
    pub dead_letters: Vec<DeadLetter>,
    /// Every step of every series, if the driver has put a list here.
    pub points: Option<Vec<Point>>,
    /// The statistics of raw inferences, if the settings ask for them.
    pub statistics: Vec<Observation>,
    /// Anomalies that opened or closed.
    pub anomalies: Vec<Anomaly>,
    /// Anomalies that a filter stopped.
    pub filtered: Vec<Filtered>,
    /// Reports that fired, changed or resolved.
    pub reports: Vec<Report>,
    /// Those that a person should hear of, with their plots, whether or not a route takes them.
    pub notices: Vec<Notice>,
    /// History to store, if the settings ask for it.
    pub pages: Vec<HistoryPage>,
    /// What is to be delivered, and by which channel.
    pub parcels: Vec<(Channel, Parcel)>,
    /// For each notice that was kept for a digest, why.
    pub held: Vec<Hold>,
    /// The series whose detector panicked, and has started afresh.
    pub panicked: Vec<Arc<SeriesId>>,
    /// How many samples were taken in.
    pub samples: u64,
    /// How many samples were refused because their series would pass the limit.
    pub refused_samples: u64,
}

/// A record that was not used, and where it came from.
#[derive(Clone, Debug, PartialEq)]
pub struct DeadLetter {
    /// The topic.
    pub source: String,
    pub partition: i32,
    pub offset: i64,
    pub key: Option<Vec<u8>>,
    pub bytes: Vec<u8>,
    /// Whether `bytes` is the event written anew as JSON, because the original was no longer at hand.
    pub rewritten: bool,
    pub reject: Reject,
}

/// One metric of one entity.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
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

/// One step of one series.
#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    pub series: Arc<SeriesId>,
    /// The time of the step's newest sample.
    pub time: Time,
    /// The step's number on the local clock.
    pub local_step: i64,
    /// The mean of the step's samples, or a counter's rate a second.
    pub value: f64,
    /// `None` while the detector warms up.
    pub verdict: Option<Verdict>,
}

/// An id that follows from the content, so that a replay gives the same one.
pub(crate) fn content_id(parts: &[&str], time: Time) -> String {
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    for part in parts {
        hasher.update(&(part.len() as u64).to_le_bytes());
        hasher.update(part.as_bytes());
    }
    hasher.update(&time.0.to_le_bytes());
    format!("{:016x}", hasher.digest())
}
