//! What all that judges a series works with: whose it is, and where its findings go.

use watchfire_types::{Anomaly, AnomalyStatus, Pattern, SeriesId, Time, build, content_id};

use super::Feature;
use crate::Output;
use crate::config::policy::Policy;
use crate::messages::signal::Outcome;

/// For a finding that has no band to measure it by. It ranks as silence does.
pub(crate) const UNMEASURED: f64 = 4.0;

pub(crate) struct Subject<'a> {
    pub(crate) id: &'a SeriesId,
    pub(crate) policy: &'a Policy,
    pub(crate) feature: Option<&'a Feature>,
    pub(crate) granularity: usize,
    pub(crate) is_rollup: bool,
    pub(crate) is_ratio: bool,
}

impl Subject<'_> {
    /// An open anomaly that no detector of a rule has found. Its id differs from one that has, at the same time.
    pub(crate) fn finding(&self, detector: &str, start: Time) -> Anomaly {
        let SeriesId { group, entity, metric, .. } = self.id.clone();
        build!(Anomaly {
            id: content_id(&[&group, &entity, &metric, detector], start),
            group,
            entity,
            metric,
            start,
            pattern: Pattern::LevelShift,
            severity: UNMEASURED,
            detector: detector.into(),
            priority: self.policy.priority.unwrap_or_default(),
            granularity: self.granularity as i64,
        })
    }
}

/// What the alert stage must hear of an anomaly.
pub(crate) struct Update {
    pub(crate) anomaly: Anomaly,
    pub(crate) outcome: Option<Outcome>,
    /// Only its worst value is new, so it needs no new plot.
    pub(crate) is_refresh: bool,
}

/// Takes findings for the anomalies topic and for the alert stage.
pub(crate) struct Updates<'a> {
    pub(crate) output: &'a mut Output,
    pub(crate) found: &'a mut Vec<Update>,
}

impl Updates<'_> {
    pub(crate) fn open(&mut self, anomaly: Anomaly) {
        self.output.anomalies.push(anomaly.clone());
        self.tell(anomaly, None);
    }

    pub(crate) fn close(&mut self, anomaly: Anomaly, end: Time, outcome: Outcome) {
        let anomaly = build!(Anomaly { status: AnomalyStatus::Closed, end: Some(end.max(anomaly.start)), ..anomaly });
        self.output.anomalies.push(anomaly.clone());
        self.tell(anomaly, Some(outcome));
    }

    /// For the alert stage alone, as is a [`refresh`](Self::refresh).
    pub(crate) fn tell(&mut self, anomaly: Anomaly, outcome: Option<Outcome>) {
        self.push(Update { anomaly, outcome, is_refresh: false });
    }

    pub(crate) fn refresh(&mut self, anomaly: Anomaly, outcome: Option<Outcome>) {
        self.push(Update { anomaly, outcome, is_refresh: true });
    }

    /// Updates are sorted by urgency, so a refresh of the same step could else come last and undo this one.
    fn push(&mut self, update: Update) {
        self.found.retain(|earlier| !earlier.is_refresh || earlier.anomaly.id != update.anomaly.id);
        self.found.push(update);
    }
}
