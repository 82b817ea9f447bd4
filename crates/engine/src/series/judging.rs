//! A series' way through one step: from its value to a verdict, and from that to anomalies.

use std::sync::Arc;

use watchfire_detectors_core::{Usual, Verdict};
use watchfire_types::{Anomaly, Evidence, Kind, Pattern, Slot, Step, Time, build, detectors};

use super::Series;
use super::checks::Checks;
use super::detector::SeriesDetector;
use super::episode::{Blips, Conditions, Episode, Excuse, Judged};
use super::ratio::Counts;
use super::subject::{Subject, Updates};
use crate::joint::{Contribution, Support};
use crate::messages::signal::Outcome;
use crate::{Output, Point};

/// Enough for the default detector to give verdicts.
const PRIMING_STEPS: i64 = 16;

/// A step's value, and what has been made of it.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    pub(crate) value: f64,
    pub(crate) verdict: Option<Verdict>,
    /// Whether a fitted detector gave the verdict, and not the one that stands in for it.
    pub(crate) is_fitted: bool,
    /// Holds if the verdict is a flag.
    pub(crate) excuse: Option<Excuse>,
    /// How many times the value is raised by something that passes, as a group's is by members that warm up.
    pub(crate) scale: f64,
}

/// What of a series changes when it is flagged.
struct Trouble<'a> {
    episode: &'a mut Option<Box<Episode>>,
    blips: &'a mut Blips,
    checks: &'a mut Option<Box<Checks>>,
}

impl Series {
    /// Reads a step's value. The verdict of a `fitted` detector goes before its own.
    #[inline(always)]
    pub(crate) fn read(&mut self, slot: Slot, value: f64, fitted: Option<Verdict>, output: &mut Output) -> Reading {
        let value = value.clamp(-1e100, 1e100);
        let fitted = fitted.map(|verdict| {
            if slot.is_holiday && self.policy.rests_on_holidays() { verdict.sparing_a_fall(value) } else { verdict }
        });
        let verdict = fitted.or(self.observe(slot, value, output));
        Reading { value, verdict, is_fitted: fitted.is_some(), excuse: None, scale: 1.0 }
    }

    /// Allows for chance in a sparse count, and gives what the reading then adds to its entity's joint evidence.
    #[inline(always)]
    pub(crate) fn contribute(&mut self, reading: &mut Reading, step: Step) -> Option<Contribution> {
        if self.policy.kind != Kind::Server {
            return None;
        }
        if !self.is_ratio() {
            self.spread.allow_for_chance(reading, step, &self.policy);
        }
        self.spread.follow(reading, &self.policy)
    }

    /// The detector's verdict. [`conclude`](Self::conclude) must follow.
    #[inline(always)]
    pub(crate) fn observe(&mut self, slot: Slot, value: f64, output: &mut Output) -> Option<Verdict> {
        if self.last_gap == 0 && (value < 1.0 || self.is_added) && self.policy.is_probe() && !self.policy.set.detector {
            // A target that is down from the start must not pass for normal.
            (1..=PRIMING_STEPS).rev().for_each(|back| _ = self.online.observe(slot.local - back, 1.0));
        }
        let observed = match slot.is_holiday && self.policy.rests_on_holidays() {
            true => self.online.observe_holiday(slot.local, value),
            false => self.online.observe(slot.local, value),
        };
        let verdict = observed.unwrap_or_else(|_| {
            self.online = SeriesDetector::new(&self.policy, slot.step);
            output.panicked.push(Arc::clone(&self.id));
            None
        });
        if let Some(tuning_state) = &mut self.tuning_state {
            tuning_state.tuning_history.push(slot.local, value);
        }
        let time = self.time_in(slot);
        let Some(checks) = self.checks.as_mut().filter(|checks| checks.anchor.is_some()) else { return verdict };
        let anchored = checks.anchor?.as_anchor((time, value), self.online.detector.usual(value), &self.policy);
        checks.anchor.take_if(|_| anchored.is_err());
        verdict.map(|verdict| anchored.ok().flatten().unwrap_or(verdict))
    }

    /// The same for an error ratio.
    pub(crate) fn observe_ratio(&mut self, slot: Slot, counts: Counts, output: &mut Output) -> Reading {
        let value = (counts.errors / counts.requests).clamp(-1e100, 1e100);
        let (plain, usual) = (self.observe(slot, value, output), self.usual(value));
        let verdict =
            self.checks.get_or_insert_default().ratio.get_or_insert_default().judge(counts, slot.step, plain, usual);
        Reading { value, verdict, is_fitted: false, excuse: None, scale: 1.0 }
    }

    pub(crate) fn usual(&self, value: f64) -> Option<Usual> {
        self.online.detector.usual(value)
    }

    /// That of its newest sample, or for a roll-up the step's start.
    fn time_in(&self, slot: Slot) -> Time {
        Time(self.last.map_or(slot.start, |last| last.0))
    }

    /// Notes that it had a value in the step. That is all for an ignored series that others are computed from.
    #[inline]
    pub(crate) fn pass(&mut self, slot: Slot) {
        (self.last_gap, self.last_step) =
            (if self.last_gap == 0 { 1 } else { (slot.index - self.last_step).max(1) }, slot.index);
        self.regularity.hear();
    }

    /// Records the step, and moves its anomalies on.
    #[inline(always)]
    pub(crate) fn conclude(&mut self, slot: Slot, reading: &Reading, support: Support, updates: &mut Updates<'_>) {
        let Reading { value, verdict, .. } = *reading;
        self.pass(slot);
        self.warm = verdict.is_some();
        self.blips.fade();
        let shown = verdict.map(|verdict| self.policy.bounds.limit(verdict, value));
        self.history.push(slot.index, value, shown);
        if updates.output.points.is_some() || self.policy.export {
            let (series, time) = (Arc::clone(&self.id), self.time_in(slot));
            let point = Point { series, time, local_step: slot.local, value, verdict: shown, is_added: self.is_added };
            updates.output.exported.extend(self.policy.export.then(|| point.clone()));
            updates.output.points.iter_mut().zip([point]).for_each(|(points, point)| points.push(point));
        }
        let is_flagged = support.is_leading || verdict.is_some_and(|verdict| verdict.is_anomaly());
        if is_flagged || self.episode.is_some() || self.checks.is_some() || self.policy.has_checks {
            self.follow_up(slot, *reading, support, is_flagged, updates);
        }
    }

    fn follow_up(
        &mut self,
        slot: Slot,
        reading: Reading,
        support: Support,
        is_flagged: bool,
        updates: &mut Updates<'_>,
    ) {
        let (Reading { value, verdict, is_fitted, excuse, scale }, time) = (reading, self.time_in(slot));
        let is_displaced = self.checks.as_ref().is_some_and(|checks| checks.is_displaced());
        let usual = if is_flagged || is_displaced { self.usual(value) } else { None };
        let error = self.feature.as_ref().map_or(0.0, |feature| feature.error);
        let (Trouble { episode, blips, checks: kept }, subject) = self.trouble();
        let checks = kept.get_or_insert_default();
        let is_return = verdict.filter(|_| is_flagged).is_some_and(|verdict| {
            checks.is_return(value, &verdict) || episode.as_ref().is_some_and(|it| it.has_returned(value, &verdict))
        });
        checks.step(slot, (time, value), &reading, usual, &subject, updates);

        let judged = verdict.map(|verdict| Judged { step: slot.index, time, value, error, verdict, is_fitted });
        let is_over =
            |episode: &mut Box<Episode>| judged.is_none_or(|judged| episode.is_outdone_by(&judged, subject.policy));
        if let Some(closed) = episode.take_if(is_over).and_then(|over| over.end(None, &subject, blips, updates.output))
        {
            checks.closed(closed, subject.policy, updates);
        }
        if let Some(judged) = judged.filter(|_| is_flagged || episode.is_some()) {
            let excuse = if is_return { Some(Excuse::Return) } else { excuse };
            let usual = usual.filter(|usual| usual.is_seasonal).map(|usual| usual.level);
            let told = Episode::step(
                episode,
                judged,
                Conditions { excuse, usual, scale, support, blips },
                &subject,
                updates.output,
            );
            match (told, &*episode) {
                (Some(closed), None) => checks.closed(closed, subject.policy, updates),
                (Some(open), Some(episode)) => checks.opened(open, episode.normal(), (time, value), updates),
                _ if is_flagged && excuse.is_some() => checks.anchor = None,
                (_, Some(episode)) if is_flagged && episode.is_too_small() && !checks.is_displaced() => {
                    checks.anchor.get_or_insert(episode.normal());
                }
                _ => {}
            }
        }
        kept.take_if(|checks| checks.is_empty() && !subject.policy.has_checks);
    }

    /// Whether [`end`](Self::end) has anything to do.
    pub(crate) fn has_trouble(&self) -> bool {
        self.episode.is_some() || self.is_anomalous()
    }

    /// Ends its anomalies without waiting for normal values, since no more values come.
    pub(crate) fn end(&mut self, updates: &mut Updates<'_>) {
        let last = Time(self.last_time().unwrap_or(0));
        let (Trouble { episode, blips, checks }, subject) = self.trouble();
        if let Some(closed) = episode.take().and_then(|episode| episode.end(None, &subject, blips, updates.output)) {
            updates.tell(closed, Some(Outcome::Gone));
        }
        checks.iter_mut().for_each(|checks| checks.end(last, updates));
    }

    /// The same when it is forgotten, which also ends the anomaly for not being sent.
    pub(crate) fn retire(&mut self, slot: Slot, updates: &mut Updates<'_>) {
        self.end(updates);
        if let Some(missing) = self.checks.as_mut().and_then(|checks| checks.missing.take()) {
            updates.close(*missing, Time(slot.end), Outcome::Gone);
        }
    }

    /// Counts a step in which its entity had data and it had none. Gives how many there have been, when that shows
    /// that it has stopped.
    pub(crate) fn miss(&mut self, slot: Slot, patience: i64) -> Option<i64> {
        if self.last_step == slot.index { None } else { self.regularity.miss(patience) }
    }

    pub(crate) fn report_missing(&mut self, start: Time, steps: i64, updates: &mut Updates<'_>) {
        let (Trouble { checks, .. }, subject) = self.trouble();
        let (pattern, evidence) = (Pattern::NoData, Evidence::NoData);
        let anomaly =
            build!(Anomaly { pattern, evidence, severity: 1.0, steps, ..subject.finding(detectors::NO_DATA, start) });
        checks.get_or_insert_default().missing = Some(Box::new(anomaly.clone()));
        updates.open(anomaly);
    }

    /// The last step in which it had a value.
    pub(crate) fn last_step(&self) -> i64 {
        self.last_step
    }

    fn trouble(&mut self) -> (Trouble<'_>, Subject<'_>) {
        let (granularity, is_ratio, is_rollup) = (self.granularity(), self.is_ratio(), self.rolled_up.is_some());
        let subject = Subject {
            id: &self.id,
            policy: &self.policy,
            feature: self.feature.as_deref(),
            granularity,
            is_rollup,
            is_ratio,
        };
        (Trouble { episode: &mut self.episode, blips: &mut self.blips, checks: &mut self.checks }, subject)
    }
}
