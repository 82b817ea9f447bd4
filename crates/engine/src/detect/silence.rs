//! Judges whether an entity, or a whole source, has stopped sending.

use serde::{Deserialize, Serialize};
use watchfire_events::{Anomaly, AnomalyStatus, Evidence, Pattern, Priority, Time};

use crate::output::content_id;
use crate::wire::signal::LaneId;

/// The steps with data that it takes to know a sender's rhythm.
const LEARNING_STEPS: u32 = 3;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Silence {
    heard: u32,
    /// The longest gap of late, in steps. A sender that often skips steps is given longer.
    usual_gap: f64,
    /// When the silence began, if it has been called an anomaly.
    open: Option<Time>,
}

impl Silence {
    /// How many missed steps make an anomaly; `None` if one is open, or it is too early to say.
    pub(super) fn limit(&self, configured: i64) -> Option<i64> {
        (self.heard >= LEARNING_STEPS && self.open.is_none()).then(|| self.patience(configured))
    }

    pub(super) fn is_open(&self) -> bool {
        self.open.is_some()
    }

    fn patience(&self, configured: i64) -> i64 {
        configured.max((3.0 * self.usual_gap) as i64)
    }

    pub(super) fn open(&mut self, lane: &LaneId, names: [&str; 2], start: Time, steps: i64) -> Anomaly {
        self.open = Some(start);
        anomaly(lane, names, start, steps, None)
    }

    /// Closes the anomaly, if one is open.
    #[inline]
    pub(super) fn close(&mut self, lane: &LaneId, names: [&str; 2], end: Time, steps: i64) -> Option<Anomaly> {
        self.open.take().map(|start| anomaly(lane, names, start, steps, Some(end.max(start))))
    }

    /// Learns from a step with data that followed `missed` without.
    pub(super) fn hear(&mut self, missed: i64, configured: i64) {
        // One outage must not become the rhythm, but gaps that keep coming do.
        let most = if self.heard < LEARNING_STEPS { missed } else { self.patience(configured) / 2 + 1 };
        self.usual_gap = (self.usual_gap * 0.99).max(missed.min(most) as f64);
        self.heard = self.heard.saturating_add(1);
    }
}

fn anomaly(lane: &LaneId, [group, entity]: [&str; 2], start: Time, steps: i64, end: Option<Time>) -> Anomaly {
    // An entity may be in several sources, and fall silent in all of them at once.
    let kind = if lane.kind == watchfire_events::Kind::Server { "server" } else { "model" };
    Anomaly {
        id: content_id(&[group, entity, Anomaly::EVERY, &lane.source, kind], start),
        status: if end.is_some() { AnomalyStatus::Closed } else { AnomalyStatus::Open },
        group: group.into(),
        entity: entity.into(),
        metric: Anomaly::EVERY.into(),
        start,
        end,
        pattern: Pattern::NoData,
        severity: 1.0,
        value: None,
        expected: None,
        lower: None,
        upper: None,
        detector: "no-data".into(),
        steps,
        importance: None,
        evidence: Evidence::NoData,
        // Whoever signals it knows the rule, and sets this.
        priority: Priority::default(),
        granularity: (group != Anomaly::EVERY).into(),
        feature: None,
        note: None,
    }
}
