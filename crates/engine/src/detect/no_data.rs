//! Judges whether an entity, or a whole source, has stopped sending.

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, AnomalyStatus, Evidence, Pattern, Priority, Time, build, content_id, detectors};

use crate::messages::signal::SubstreamId;

/// The steps with data that it takes to know a sender's usual gap.
const LEARNING_STEPS: u32 = 3;

#[derive(Clone, Default, Persist)]
#[persist(v2::NoData)]
pub(super) struct NoData {
    heard: u32,
    /// The longest gap of late, in steps. A sender that often skips steps is given longer.
    usual_gap: f64,
    /// When the silence began, if it has been called an anomaly.
    open: Option<Time>,
}

impl NoData {
    /// How many missed steps make an anomaly; `None` if one is open, or it is too early to say.
    pub(super) fn limit(&self, configured: i64) -> Option<i64> {
        (self.heard >= LEARNING_STEPS && self.open.is_none()).then(|| self.patience(configured))
    }

    pub(super) fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// Whether that many missed steps are more than a usual gap.
    pub(super) fn is_overdue(&self, missed: i64, configured: i64) -> bool {
        missed >= self.patience(configured)
    }

    fn patience(&self, configured: i64) -> i64 {
        configured.max((3.0 * self.usual_gap) as i64)
    }

    pub(super) fn open(&mut self, substream: &SubstreamId, names: [&str; 2], start: Time, steps: i64) -> Anomaly {
        self.open = Some(start);
        anomaly(substream, names, start, steps, None)
    }

    /// Closes the anomaly, if one is open.
    #[inline]
    pub(super) fn close(
        &mut self,
        substream: &SubstreamId,
        names: [&str; 2],
        end: Time,
        steps: i64,
    ) -> Option<Anomaly> {
        self.open.take().map(|start| anomaly(substream, names, start, steps, Some(end.max(start))))
    }

    /// Learns from a step with data that followed `missed` without.
    pub(super) fn hear(&mut self, missed: i64, configured: i64) {
        // One outage must not become the usual gap, but gaps that keep coming do.
        let most = if self.heard < LEARNING_STEPS { missed } else { self.patience(configured) / 2 + 1 };
        self.usual_gap = (self.usual_gap * 0.99).max(missed.min(most) as f64);
        self.heard = self.heard.saturating_add(1);
    }
}

fn anomaly(substream: &SubstreamId, [group, entity]: [&str; 2], start: Time, steps: i64, end: Option<Time>) -> Anomaly {
    // An entity may be in several sources, and fall silent in all of them at once.
    let kind = if substream.kind == watchfire_types::Kind::Server { "server" } else { "model" };
    build!(Anomaly {
        id: content_id(&[group, entity, Anomaly::EVERY, &substream.source, kind], start),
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
        detector: detectors::NO_DATA.into(),
        steps,
        importance: None,
        evidence: Evidence::NoData,
        // Whoever signals it knows the rule, and sets this.
        priority: Priority::default(),
        granularity: (group != Anomaly::EVERY).into(),
        feature: None,
        note: None,
    })
}
