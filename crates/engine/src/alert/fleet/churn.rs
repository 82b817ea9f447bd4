//! How a group's members come and go, and so whether one that has fallen silent has left or has died.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Slot};

use super::clock::{Clock, RECENT};
use super::member::Member;
use crate::config::settings::Timing;
use crate::daily::DailyPeaks;

/// A successor may start this many minutes before the member that it replaces has stopped.
const OVERLAP_MINUTES: i64 = 15;
/// A member is a lasting host after a day, if it has also lived this many times as long as any that has left.
const LASTING_LIVES: i64 = 3;
/// After scaling down, the others have at most this many times their usual peak load.
const HEADROOM: f64 = 1.15;

#[derive(Default, Persist)]
#[persist(v2::Churn)]
pub(super) struct Churn {
    /// The steps of the latest births that have not replaced anyone.
    births: Vec<i64>,
    /// How many births never did, and how many members have left in peace.
    growths: u32,
    pub(super) retirements: u32,
    longest_life: i64,
    /// How many members the latest step had, and the tick at which that last changed.
    pub(super) count: u32,
    pub(super) changed: u64,
    /// By day: the lowest count and the lowest traffic, both negated, and the highest traffic for each member.
    fewest: DailyPeaks,
    busiest: DailyPeaks,
    idlest: DailyPeaks,
    /// The load on each member: its traffic, or with no metric for that, its share.
    pub(super) loads: [f32; RECENT],
    /// The version that most old members have, and that of the newest.
    pub(super) versions: [Option<String>; 2],
    /// By name and source: those that have died.
    pub(super) missing: BTreeMap<(String, String), Missing>,
    /// The anomaly for all having stopped.
    pub(super) stop: Option<Anomaly>,
    /// For a group of jobs, the longest that it has been empty; else 0. And the step since which it has not been.
    pause: i64,
    resumed: Option<i64>,
}

#[derive(Persist)]
#[persist(v2::Missing)]
pub(super) struct Missing {
    pub(super) anomaly: Anomaly,
    /// How many members there were with it; `None` if no other can take its place.
    pub(super) wanted: Option<u32>,
    /// For how many steps there have been that many again.
    pub(super) calm: u32,
}

impl Churn {
    pub(super) fn is_missing_any(&self) -> bool {
        !self.missing.is_empty() || self.stop.is_some()
    }

    pub(super) fn misses(&self, member: &Member) -> bool {
        !self.missing.is_empty() && self.missing.contains_key(&(member.name.clone(), member.source.clone()))
    }

    pub(super) fn note_births(&mut self, count: usize, step: i64) {
        self.births.extend(std::iter::repeat_n(step, count));
    }

    pub(super) fn note_retirement(&mut self, member: &Member) {
        self.retirements = self.retirements.saturating_add(1);
        self.longest_life = self.longest_life.max(member.last - member.first + 1);
    }

    /// Takes a step with `count` members heard, and `unjudged` more that have only just fallen silent.
    pub(super) fn note_count(&mut self, count: u32, unjudged: u32, clock: &Clock, slot: Slot, timing: &Timing) {
        if std::mem::replace(&mut self.count, count) != count || self.births.last() == Some(&slot.index) {
            self.changed = clock.ticks;
        }
        let oldest = slot.index - timing.no_data_steps - timing.steps_in(OVERLAP_MINUTES, 2) - 1;
        let expired = self.births.drain(..self.births.partition_point(|&step| step < oldest));
        self.growths = self.growths.saturating_add(expired.len() as u32);
        // A group that was first seen at its peak has only its first nights to learn its least size from.
        let missed = if self.growths >= 3 { 0 } else { self.missing.len() as u32 };
        if !clock.is_founding() {
            self.fewest.note(slot.start, -f64::from(count + unjudged + missed));
        }
    }

    pub(super) fn note_traffic(&mut self, traffic: Option<f64>, clock: &Clock, slot: Slot) {
        let load = traffic.unwrap_or(1.0) / f64::from(self.count.max(1));
        self.loads[clock.place(0)] = load as f32;
        if let Some(traffic) = traffic.filter(|_| self.missing.is_empty() && clock.ticks > self.changed) {
            self.busiest.note(slot.start, load);
            self.idlest.note(slot.start, -traffic);
        }
    }

    /// Takes the first step after some with no member. A group of jobs has new names, and is empty much of the time.
    pub(super) fn note_return(&mut self, [first, last, now]: [i64; 3], has_new_names: bool) {
        let (run, gap) = (last + 1 - self.resumed.replace(now).unwrap_or(first), now - last - 1);
        self.pause = if has_new_names && run <= 3 * gap.max(self.pause) { gap.max(self.pause) } else { 0 };
        self.births.clear();
    }

    pub(super) fn is_of_jobs(&self, step: i64) -> bool {
        self.resumed.is_some_and(|resumed| step - resumed <= 3 * self.pause)
    }

    pub(super) fn is_static(&self) -> bool {
        self.retirements == 0
    }

    /// Whether a member is of another kind than those that come and go.
    pub(super) fn is_lasting(&self, member: &Member, timing: &Timing) -> bool {
        let life = member.last - member.first + 1;
        (self.is_static() && member.born.is_none())
            || life >= timing.steps_in(1440, 3).max(LASTING_LIVES * self.longest_life)
    }

    /// Finds a successor for the member whose first silent step was `left`. `others` are those of the other silent
    /// members that have not been judged.
    pub(super) fn take_successor(&mut self, left: i64, others: &[i64], now: i64, timing: &Timing) -> bool {
        let earliest = self.births.partition_point(|&step| step < left - timing.steps_in(OVERLAP_MINUTES, 2));
        let births = &self.births[earliest..];
        // In a rolling update each birth may be a little late, so the shortfall shows only once all is still.
        let is_short = births.len() <= others.len() && others.iter().all(|&other| other < now - 1);
        let is_claimed =
            |birth: i64| is_short && others.iter().any(|other| (other - birth).abs() < (left - birth).abs());
        let found = births.iter().position(|&birth| !is_claimed(birth));
        found.map(|at| self.births.remove(earliest + at)).is_some()
    }

    /// Whether the group has reason to be this small, by its load in the step before.
    pub(super) fn has_scaled_down(&self, count: u32, clock: &Clock) -> bool {
        let (load, peak) = (f64::from(self.loads[clock.place(1)]), self.busiest.usual());
        let is_usual = self.fewest.usual().is_some_and(|fewest| f64::from(count) >= -fewest);
        let traffic = load * f64::from(self.count);
        let is_new_low = peak.is_some() && self.idlest.earlier().iter().all(|lowest| traffic < -0.95 * lowest);
        self.growths > 0 && (is_usual || is_new_low) && peak.is_none_or(|peak| load <= HEADROOM * peak)
    }
}
