//! All that follows a series beside its detector. Most series have none of it, most of the time.

use watchfire_detectors_core::{Usual, Verdict};
use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Evidence, Slot, Time};

use super::Reading;
use super::limit::Breach;
use super::ratio::ErrorRatio;
use super::recovery::{Displacement, Normal, Turn};
use super::subject::{Subject, Updates};
use super::trend::Trend;
use crate::config::policy::Policy;
use crate::messages::signal::Outcome;

/// With this many levels left behind, the end of a further anomaly is left to theirs.
const MAX_DISPLACEMENTS: usize = 4;

#[derive(Default, Persist)]
#[persist(v2::SeriesChecks)]
pub(super) struct Checks {
    /// The oldest first.
    displacements: Vec<Displacement>,
    /// Where it was before a move that was too small for its rule.
    pub(super) anchor: Option<Normal>,
    breach: Option<Box<Breach>>,
    trend: Option<Box<Trend>>,
    pub(super) ratio: Option<Box<ErrorRatio>>,
    /// The anomaly for no longer being sent.
    pub(super) missing: Option<Box<Anomaly>>,
}

impl Checks {
    pub(super) fn is_empty(&self) -> bool {
        !self.is_open()
            && self.anchor.is_none()
            && self.breach.is_none()
            && self.trend.is_none()
            && self.ratio.is_none()
            && self.missing.is_none()
    }

    /// Whether it has an anomaly that lasts while values come.
    pub(super) fn is_open(&self) -> bool {
        !self.displacements.is_empty()
            || self.breach.as_ref().is_some_and(|breach| breach.is_open)
            || self.trend.as_ref().is_some_and(|trend| trend.is_open())
    }

    pub(super) fn is_displaced(&self) -> bool {
        !self.displacements.is_empty()
    }

    pub(super) fn displaced(&self) -> &[Displacement] {
        &self.displacements
    }

    pub(super) fn is_return(&self, value: f64, verdict: &Verdict) -> bool {
        self.displacements.iter().any(|displacement| displacement.is_return(value, verdict))
    }

    /// Takes a step's value, before the episode does.
    pub(super) fn step(
        &mut self,
        slot: Slot,
        point: (Time, f64),
        reading: &Reading,
        usual: Option<Usual>,
        subject: &Subject<'_>,
        updates: &mut Updates<'_>,
    ) {
        if let Some(mut missing) = self.missing.take() {
            missing.steps = (slot.start - missing.start.0) / slot.step.millis();
            updates.close(*missing, Time(slot.start), Outcome::Recovered);
        }
        let is_flagged = reading.verdict.is_some_and(|verdict| verdict.is_anomaly());
        self.follow_displacements((point.0, point.1 / reading.scale), is_flagged, usual, subject.policy, updates);
        Breach::step(&mut self.breach, point, subject, updates);
        if subject.policy.accumulates() {
            self.trend.get_or_insert_default().step(slot, point, subject, updates);
        } else if let Some(mut trend) = self.trend.take() {
            trend.end(point.0, updates);
        }
    }

    fn follow_displacements(
        &mut self,
        point: (Time, f64),
        is_flagged: bool,
        usual: Option<Usual>,
        policy: &Policy,
        updates: &mut Updates<'_>,
    ) {
        let count = self.displacements.len();
        for at in (0..count).rev() {
            let displacement = &mut self.displacements[at];
            // A new flag may be the start of a later anomaly.
            let is_newest = at + 1 == count && (displacement.is_flagged || !is_flagged);
            match displacement.follow(point, usual, policy, is_newest) {
                Turn::None => {}
                Turn::Worse => updates.refresh(displacement.anomaly.clone(), displacement.outcome()),
                Turn::Ended(outcome) => updates.tell(self.displacements.remove(at).closed(), Some(outcome)),
            }
        }
    }

    /// Takes an anomaly that has opened or grown much worse. `normal` is where it began.
    pub(super) fn opened(&mut self, anomaly: Anomaly, normal: Normal, point: (Time, f64), updates: &mut Updates<'_>) {
        self.anchor = None;
        if let Some(known) = self.displacements.iter_mut().find(|known| known.anomaly.id == anomaly.id) {
            known.anomaly = known.merged(anomaly);
            return updates.tell(known.anomaly.clone(), None);
        }
        // More noise has no level to come back to.
        if anomaly.evidence != Evidence::Variance && self.displacements.len() < MAX_DISPLACEMENTS {
            self.displacements.push(Displacement::new(anomaly.clone(), normal, point));
        }
        updates.tell(anomaly, None);
    }

    /// Takes an anomaly that has closed on its topic.
    pub(super) fn closed(&mut self, anomaly: Anomaly, policy: &Policy, updates: &mut Updates<'_>) {
        match self.displacements.iter().position(|known| known.anomaly.id == anomaly.id) {
            Some(at) if self.displacements[at].is_back(policy) => {
                updates.tell(self.displacements.remove(at).merged(anomaly), Some(Outcome::Recovered));
            }
            Some(at) => {
                let displacement = &mut self.displacements[at];
                displacement.linger(anomaly);
                updates.refresh(displacement.anomaly.clone(), displacement.outcome());
            }
            None => updates.tell(anomaly, Some(Outcome::Recovered)),
        }
    }

    /// Ends all that takes values to follow. `last` is the time of the last one.
    pub(super) fn end(&mut self, last: Time, updates: &mut Updates<'_>) {
        // One that is flagged is the episode's to end.
        for displacement in self.displacements.drain(..).filter(|displacement| !displacement.is_flagged) {
            updates.tell(displacement.closed(), Some(Outcome::Gone));
        }
        self.breach.take().into_iter().for_each(|breach| breach.end(Outcome::Gone, updates));
        self.trend.iter_mut().for_each(|trend| trend.end(last, updates));
        self.anchor = None;
    }
}
