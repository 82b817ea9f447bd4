//! From detection to alerting: what happened to an entity in one step.

use serde::{Deserialize, Serialize};
use watchfire_detectors::Step;
use watchfire_events::{Anomaly, Chart, FeatureChange, Kind, ModelHealth, Names};

use super::model::ModelStep;
use crate::policy::Policy;
use crate::queue::Timed;
use crate::rules::RollUp;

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
    /// How many series the entity has. `None` in a signal that only marks a time.
    pub(crate) series: Option<u32>,
    pub(crate) traffic: Option<f64>,
    pub(crate) changes: Vec<Change>,
    /// The entity's values for roll-ups. An empty list moves them on, so that they notice it has left.
    pub(crate) parts: Option<Vec<Part>>,
    /// For a model: its traffic and score, and its features.
    pub(crate) health: Option<ModelHealth>,
    pub(crate) model: Option<Box<ModelStep>>,
}

impl Signal {
    pub(crate) fn empty(lane: LaneId, time: i64, group: String, entity: String, labels: Names) -> Self {
        Self {
            lane,
            time,
            group,
            entity,
            labels,
            series: None,
            traffic: None,
            changes: Vec::new(),
            parts: None,
            health: None,
            model: None,
        }
    }
}

impl Timed for Signal {
    fn when(&self) -> (&LaneId, i64) {
        (&self.lane, self.time)
    }
}

/// Metrics that are rolled up in one way, with their values.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    pub(crate) roll_up: RollUp,
    pub(crate) values: Vec<(String, f64)>,
}

/// An anomaly that opened, grew much worse or closed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Change {
    pub(crate) anomaly: Anomaly,
    pub(crate) gates: Gates,
    pub(crate) chart: Option<Chart>,
    /// For a model's feature, what it was like before and is like now.
    pub(crate) detail: Option<FeatureChange>,
    pub(crate) onset: Onset,
}

impl Change {
    pub(crate) fn bare(anomaly: Anomaly, gates: Gates) -> Self {
        Self { anomaly, gates, chart: None, detail: None, onset: Onset::default() }
    }

    pub(crate) fn without_chart(&self) -> Self {
        Self { onset: self.onset.clone(), ..Self::bare(self.anomaly.clone(), self.gates.clone()) }
    }
}

/// A series' values before an anomaly's start, and from there on.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Onset {
    pub(crate) before: Vec<f32>,
    pub(crate) after: Vec<f32>,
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
    pub(crate) repeat_after: i64,
    pub(crate) diversity: bool,
    pub(crate) is_unsubscribed: bool,
}

impl Gates {
    /// Those that apply to an entity with no data too.
    pub(crate) fn for_silence(policy: &Policy) -> Self {
        let Policy { traffic_ratio, repeat_after, diversity, subscribed, .. } = *policy;
        Self { traffic_ratio, repeat_after, diversity, is_unsubscribed: !subscribed, ..Self::default() }
    }
}

/// Picks the anomalies that get a chart, from all in order of urgency: one for each of a model's features.
#[derive(Default)]
pub(crate) struct Gallery(Vec<Option<String>>);

impl Gallery {
    const SERVER_CHARTS: usize = 4;
    const MODEL_CHARTS: usize = 8;

    pub(crate) fn admits(&mut self, anomaly: &Anomaly) -> bool {
        let is_admitted = match anomaly.feature {
            None => self.0.len() < Self::SERVER_CHARTS,
            Some(_) => self.0.len() < Self::MODEL_CHARTS && !self.0.contains(&anomaly.feature),
        };
        self.0.extend(is_admitted.then(|| anomaly.feature.clone()));
        is_admitted
    }
}

/// Puts the anomalies that a person should see first, first: silence, then by priority, importance and severity.
pub(crate) fn by_urgency(a: &Anomaly, b: &Anomaly) -> std::cmp::Ordering {
    let importance = |anomaly: &Anomaly| anomaly.importance.unwrap_or(0.0);
    (a.end.is_some().cmp(&b.end.is_some()))
        .then(a.value.is_some().cmp(&b.value.is_some()))
        .then(a.priority.cmp(&b.priority))
        .then(importance(b).total_cmp(&importance(a)))
        .then(b.note.is_some().cmp(&a.note.is_some()))
        .then(b.severity.total_cmp(&a.severity))
        .then_with(|| a.metric.cmp(&b.metric))
}
