//! From detection to alerting: what happened to an entity in one step.

use serde_bytes::ByteBuf;
use watchfire_model_health::{FeatureStep, Review};
use watchfire_state::{Persist, v2};
use watchfire_types::{
    Anomaly, AnomalyStatus, Chart, FeatureChange, Kind, ModelHealth, Names, Observation, Step, Time, detectors,
};

use crate::config::policy::Policy;

/// One kind of entity in one source.
#[derive(Clone, PartialEq, Persist)]
#[persist(v2::SubstreamId)]
pub(crate) struct SubstreamId {
    pub(crate) source: String,
    pub(crate) kind: Kind,
    pub(crate) step: Step,
}

#[derive(Clone, PartialEq, Persist)]
#[persist(v2::Progress)]
pub(crate) struct Progress {
    pub(crate) substream: SubstreamId,
    /// All steps that end by then are closed.
    pub(crate) until: i64,
    /// Whether the source has nothing to read, so that no other should wait for it.
    pub(crate) quiet: bool,
    /// How many series the sender has, in all of its substreams.
    #[persist(optional)]
    pub(crate) series: u64,
    /// Whether the source stays far behind another, which then does not wait for it.
    #[persist(optional)]
    pub(crate) straggles: bool,
}

#[derive(Persist)]
#[persist(v2::Signal, without parts)]
pub(crate) struct Signal {
    pub(crate) substream: SubstreamId,
    /// The end of the step.
    pub(crate) time: i64,
    pub(crate) group: String,
    pub(crate) entity: String,
    pub(crate) labels: Names,
    /// How many series the entity has. `None` in a signal that only marks a time.
    pub(crate) series: Option<u32>,
    pub(crate) traffic: Option<f64>,
    pub(crate) updates: Vec<AnomalyUpdate>,
    /// The [rows](super::member) of some of the group's entities. Such a signal has no entity of its own.
    pub(crate) members: Option<ByteBuf>,
    /// For a model: its traffic and score, and its features.
    pub(crate) health: Option<ModelHealth>,
    pub(crate) model: Option<Box<ModelStep>>,
}

impl Signal {
    pub(crate) fn empty(substream: SubstreamId, time: i64, group: String, entity: String, labels: Names) -> Self {
        Self {
            substream,
            time,
            group,
            entity,
            labels,
            series: None,
            traffic: None,
            updates: Vec::new(),
            members: None,
            health: None,
            model: None,
        }
    }
}

/// An anomaly that opened, grew much worse or closed.
#[derive(Clone, Persist)]
#[persist(v2::AnomalyUpdate)]
pub(crate) struct AnomalyUpdate {
    pub(crate) anomaly: Anomaly,
    pub(crate) thresholds: Thresholds,
    pub(crate) chart: Option<Chart>,
    /// For a model's feature, what it was like before and is like now.
    pub(crate) detail: Option<FeatureChange>,
    pub(crate) onset: Onset,
    /// `None` while it is open on its topic, and for one that closed under format 1.
    pub(crate) outcome: Option<Outcome>,
    #[persist(optional)]
    pub(crate) harm: f64,
    /// Why it is an anomaly, where the filters do not say it all.
    pub(crate) reason: Option<String>,
    /// It is a host's silence, and the alert stage is to say whether that is an anomaly.
    pub(crate) departure: Option<Departure>,
    /// It only brings an anomaly up to date.
    #[persist(optional)]
    pub(crate) is_refresh: bool,
    /// The [level](crate::joint::Support::level) of its entity's joint evidence, at its highest.
    pub(crate) support: Option<f32>,
}

/// What has become of an anomaly that has closed.
#[derive(Clone, Copy, Debug, PartialEq, Persist)]
#[persist(v2::Outcome)]
pub(crate) enum Outcome {
    /// The detector has learned this value, but it is not the old one. For a report the anomaly is still open.
    Displaced(f64),
    Recovered,
    NewLevel {
        before: f64,
        now: f64,
    },
    /// Another member has taken the place of one that fell silent.
    Replaced,
    Gone,
    Manual,
}

#[derive(Clone, Copy, PartialEq, Persist)]
#[persist(v2::Departure)]
pub(crate) enum Departure {
    Silent,
    /// Prometheus has said that its series have ended.
    Stale,
    /// It is watched only as a part of its group.
    Ignored,
}

impl AnomalyUpdate {
    pub(crate) fn bare(anomaly: Anomaly, thresholds: Thresholds) -> Self {
        Self {
            anomaly,
            thresholds,
            chart: None,
            detail: None,
            onset: Onset::default(),
            outcome: None,
            harm: 0.0,
            reason: None,
            departure: None,
            is_refresh: false,
            support: None,
        }
    }

    /// Whether its entity as a whole is not unusual enough for a report.
    pub(crate) fn is_unsupported(&self) -> bool {
        self.support.is_some_and(|support| support < 1.0)
    }

    /// Ends it at that time, for its report.
    pub(crate) fn close(&mut self, end: Time, outcome: Outcome) {
        (self.anomaly.status, self.anomaly.end) = (AnomalyStatus::Closed, Some(end.max(self.anomaly.start)));
        self.outcome = Some(outcome);
    }

    pub(crate) fn without_chart(&self) -> Self {
        Self { onset: self.onset.clone(), harm: self.harm, ..Self::bare(self.anomaly.clone(), self.thresholds.clone()) }
    }
}

/// A series' values before an anomaly's start, and from there on.
#[derive(Clone, Default, Persist)]
#[persist(v2::Onset)]
pub(crate) struct Onset {
    pub(crate) before: Vec<f32>,
    pub(crate) after: Vec<f32>,
}

/// The filters' thresholds for one anomaly.
#[derive(Clone, Default, Persist)]
#[persist(v2::Thresholds)]
pub(crate) struct Thresholds {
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
    /// It went the good way for its role.
    #[persist(optional)]
    pub(crate) is_harmless: bool,
    /// It is drift that does little to its model's score.
    #[persist(optional)]
    pub(crate) is_minor: bool,
    /// What its rules have for whoever is paged.
    pub(crate) runbook: Option<String>,
    pub(crate) notes: Option<String>,
}

impl Thresholds {
    /// Those that apply to an entity with no data too.
    pub(crate) fn for_no_data(policy: &Policy) -> Self {
        let Policy { traffic_ratio, repeat_after, diversity, subscribed, .. } = *policy;
        let (runbook, notes) = (policy.runbook.clone(), policy.notes.clone());
        Self { traffic_ratio, repeat_after, diversity, is_unsubscribed: !subscribed, runbook, notes, ..Self::default() }
    }
}

/// Picks the anomalies that get a chart, from all in order of urgency: one for each of a model's features.
#[derive(Default)]
pub(crate) struct ChartPicker(Vec<Option<String>>);

impl ChartPicker {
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

/// Whether a check has found it, and no detector of one series.
pub(crate) fn is_finding(anomaly: &Anomaly) -> bool {
    [detectors::MODEL_CHECK, detectors::FEATURE_CHECK].contains(&&anomaly.detector[..])
}

/// Puts the anomalies that a person should see first, first: silence, then by priority, importance and severity. Of a
/// model the likeliest cause comes first: broken features, those that have drifted, and then the score.
pub(crate) fn by_urgency(a: &Anomaly, b: &Anomaly) -> std::cmp::Ordering {
    let place = |anomaly: &Anomaly| (anomaly.feature.as_deref() == Some("score"), !is_finding(anomaly));
    let importance = |anomaly: &Anomaly| anomaly.importance.unwrap_or(0.0);
    (a.end.is_some().cmp(&b.end.is_some()))
        .then(a.value.is_some().cmp(&b.value.is_some()))
        .then(a.priority.cmp(&b.priority))
        .then(place(a).cmp(&place(b)))
        .then(importance(b).total_cmp(&importance(a)))
        .then(b.note.is_some().cmp(&a.note.is_some()))
        .then(b.severity.total_cmp(&a.severity))
        .then_with(|| a.metric.cmp(&b.metric))
}

/// What detection tells alerting of each step of a model.
#[derive(Default, Persist)]
#[persist(v2::ModelStep)]
pub(crate) struct ModelStep {
    /// The time of the step's newest event.
    pub(crate) time: i64,
    /// In order of name. One that is not among them has been forgotten.
    pub(crate) features: Vec<FeatureStep>,
    /// What was computed from raw inferences, if it is to be published.
    pub(crate) statistics: Vec<Observation>,
    /// Likewise, the performance of earlier steps that have got labels.
    #[persist(optional)]
    pub(crate) revisions: Vec<Observation>,
    pub(crate) review: Option<Review>,
}

impl ModelStep {
    /// The time of its first inference, or else of its statistics.
    pub(crate) fn start(&self) -> i64 {
        self.review.as_ref().map_or(self.time, Review::start)
    }

    pub(crate) fn feature(&self, name: &str) -> Option<&FeatureStep> {
        self.features.get(self.features.binary_search_by(|feature| feature.name.as_str().cmp(name)).ok()?)
    }
}
