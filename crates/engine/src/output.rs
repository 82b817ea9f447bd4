//! What the stages produce.

use std::sync::Arc;

use watchfire_detectors_core::Verdict;
use watchfire_types::{
    Anomaly, Change, Channel, Filtered, Hold, Incident, Notice, Observation, OutboxMessage, Reject, Report, SeriesId,
    Time,
};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// Gathers the stages' products until the driver takes them.
#[derive(Default)]
#[non_exhaustive]
pub struct Output {
    /// Messages for the next stage, each with its partition.
    pub forward: Vec<(usize, Vec<u8>)>,
    /// Records that were not used.
    pub dead_letters: Vec<DeadLetter>,
    /// Every step of every series, if the driver has put a list here.
    pub points: Option<Vec<Point>>,
    /// Every step of the series that a rule exports.
    pub exported: Vec<Point>,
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
    /// Incidents that began, changed or resolved.
    pub incidents: Vec<Incident>,
    /// For each that has not resolved, the notice of a route that had all of its reports, if history is stored.
    pub incident_notices: Vec<Notice>,
    /// Changes that were seen in the data, or sent.
    pub changes: Vec<Change>,
    /// History to store, if the settings ask for it.
    pub pages: Vec<HistoryPage>,
    /// History to remove, by its names.
    pub dropped_pages: Vec<HistoryPage>,
    /// What is to be delivered, and by which channel.
    pub outbox: Vec<(Channel, OutboxMessage)>,
    /// For each notice that was kept for a digest, why.
    pub held: Vec<Hold>,
    /// The series whose detector panicked, and has started afresh.
    pub panicked: Vec<Arc<SeriesId>>,
    /// The ids under which tuning may have a choice for series that have been forgotten.
    pub forgotten_choices: Vec<String>,
    /// How many samples were taken in.
    pub samples: u64,
    /// How many samples were refused because their series would pass the limit.
    pub refused_samples: u64,
    /// How many labels came, and how many of those found no inference.
    pub labels: [u64; 2],
}

/// A record that was not used, and where it came from.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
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

/// One step of one series.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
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
    /// Whether it is of a series that no input or config asks for: a group's default one, or an error ratio.
    pub is_added: bool,
}

/// Some series of one entity, over some steps.
#[non_exhaustive]
pub struct HistoryPage {
    pub group: String,
    pub entity: String,
    /// It takes the place of the entity's earlier page with this name.
    pub name: String,
    pub bytes: Vec<u8>,
}

impl HistoryPage {
    /// Stands for a group and an entity.
    pub fn hash([group, entity]: [&str; 2]) -> u64 {
        xxh3_64_with_seed(entity.as_bytes(), xxh3_64(group.as_bytes()))
    }

    /// Which of that many shares a [`hash`](Self::hash) is in. Entities in one share put out their pages at about the
    /// same step, so a store that is split this way has few parts to write to at a time.
    pub fn share(hash: u64, shares: u32) -> u32 {
        (((hash >> 32) * u64::from(shares)) >> 32) as u32
    }
}
