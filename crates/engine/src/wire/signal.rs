//! From detection to alerting: what happened to an entity in one step.

use serde::{Deserialize, Serialize};
use watchfire_detectors::Step;
use watchfire_events::{Anomaly, Chart, Kind, Names};

#[derive(Serialize, Deserialize)]
pub(crate) enum Message {
    Signal(Signal),
    /// How far that partition of detection has come. Every partition of the next stage gets it.
    Progress(u32, Vec<Progress>),
}

/// One kind of entity in one source.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct LaneId {
    pub(crate) source: String,
    pub(crate) kind: Kind,
    pub(crate) step: Step,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub(crate) lane: LaneId,
    /// All steps that end by then are closed.
    pub(crate) until: i64,
    /// Whether the source has nothing to read, so that no other should wait for it.
    pub(crate) quiet: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Signal {
    pub(crate) lane: LaneId,
    /// The end of the step.
    pub(crate) time: i64,
    pub(crate) group: String,
    pub(crate) entity: String,
    pub(crate) labels: Names,
    /// How many series the entity has.
    pub(crate) series: u32,
    pub(crate) traffic: Option<f64>,
    pub(crate) changes: Vec<Change>,
}

/// An anomaly that opened, grew much worse or closed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Change {
    pub(crate) anomaly: Anomaly,
    pub(crate) gates: Gates,
    pub(crate) chart: Option<Chart>,
}

/// The filters' thresholds for one anomaly.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Gates {
    pub(crate) duration: u32,
    pub(crate) severity: f64,
    pub(crate) instant_severity: f64,
    pub(crate) concurrency: f64,
    pub(crate) traffic_ratio: f64,
    /// A set of metrics, and how many of them must be anomalous.
    pub(crate) quorum: Option<(u64, u32)>,
}

/// Puts the anomalies that a person should see first, first: silence, then by importance, then by severity.
pub(crate) fn by_urgency(a: &Anomaly, b: &Anomaly) -> std::cmp::Ordering {
    let importance = |anomaly: &Anomaly| anomaly.importance.unwrap_or(0.0);
    (a.end.is_some().cmp(&b.end.is_some()))
        .then(a.value.is_some().cmp(&b.value.is_some()))
        .then(importance(b).total_cmp(&importance(a)))
        .then(b.severity.total_cmp(&a.severity))
        .then_with(|| a.metric.cmp(&b.metric))
}
