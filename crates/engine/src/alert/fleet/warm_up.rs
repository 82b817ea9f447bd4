//! How a metric goes in a member's first hour, and whether new members are worse than those before them.
//!
//! New members are held against the others. Once all have been replaced, they are held against where the others were.

use watchfire_detectors_core::{Evidence, Verdict};
use watchfire_state::{Persist, v2};
use watchfire_types::build;

use super::clock::Clock;
use super::member::{Member, Sample};
use super::peers::median;
use crate::config::policy::Policy;
use crate::config::settings::Timing;

/// Where each bucket of age ends, in minutes, or in steps if those are longer.
const AGES: [i64; 9] = [1, 2, 3, 5, 8, 13, 21, 34, 60];
/// The curve is the mean of about this many starts.
const STARTS: f64 = 6.0;
/// Until a fleet has seen a start, anything goes for this many minutes.
const UNKNOWN_MINUTES: i64 = 15;
/// After that, a member that is still filling has at least a fifth of the others' level. This is its logarithm.
const EMPTIEST: f64 = -1.6;
/// For this many minutes the level of members that have gone is a fair measure.
const COMPARED_MINUTES: i64 = 30;
/// New members are worse if they differ by this many times the metric's usual change in that time, and by 20%.
const DRIFTS: f64 = 4.0;
const LEAST_CHANGE: f64 = 0.18;
const LEARNING_STEPS: u32 = 20;

#[derive(Default, Persist)]
#[persist(v2::WarmUp)]
pub(super) struct WarmUp {
    /// For each age, the logarithm of a member's ratio to the old ones, and from how many starts that is known.
    curve: [(f64, f64); AGES.len()],
    /// The last step in which there were old members, and their level then.
    before: Option<(i64, f64)>,
    /// The mean size of the change in the level's logarithm over the time of a comparison, and its number of steps.
    drift: (f64, u32),
}

/// What the new members do to a metric's mean in a step.
#[derive(Clone, Copy)]
pub(super) struct Start {
    /// How many times their usual warm-up raises it.
    pub(super) scale: f64,
    /// Some are at an age at which the fleet cannot say what is usual.
    pub(super) is_unknown: bool,
    /// If most are new: the mean if they were like those before, and the logarithm of how far off it may be.
    pub(super) expected: Option<(f64, f64)>,
}

impl Start {
    /// A flag, if the mean is worse than it would be with the members before.
    pub(super) fn verdict(&self, value: f64, policy: &Policy) -> Option<Verdict> {
        let (expected, limit) =
            self.expected.filter(|&(expected, _)| value > 0.0 && !policy.is_benign(value - expected))?;
        let (times, reach) = ((value / expected).ln().abs() / limit, limit.exp());
        let (lower, upper, score) = (expected / reach, expected * reach, (1.4 * times).min(1000.0));
        (times > 1.0).then(|| build!(Verdict { expected, lower, upper, score, evidence: Evidence::Shift }))
    }
}

/// The bucket of a member that is new, and how many steps that lasts.
pub(super) fn age(member: &Member, step: i64, timing: &Timing) -> Option<(usize, f64)> {
    let steps = member.born.map(|born| step - born).filter(|&steps| steps < timing.steps_in(60, 3))?;
    let unit = timing.steps_in(1, 1);
    let bucket = AGES.iter().position(|&end| steps / unit < end)?;
    Some((bucket, ((AGES[bucket] - bucket.checked_sub(1).map_or(0, |before| AGES[before])) * unit) as f64))
}

impl WarmUp {
    /// Says of each sample how much it is raised, and learns from those that are not odd if the group `is_calm`.
    pub(super) fn step(
        &mut self,
        samples: &mut [Sample],
        members: &[Member],
        is_calm: bool,
        step: i64,
        timing: &Timing,
    ) -> Option<Start> {
        let age_of =
            |sample: &Sample| age(&members[sample.member as usize], step, timing).filter(|_| sample.is_fresh());
        samples.iter().find(|sample| age_of(sample).is_some())?;
        let column = |sample: &Sample| &members[sample.member as usize].columns.0[sample.column as usize];
        let old = samples.iter().filter(|sample| sample.is_fresh() && age_of(sample).is_none());
        let mut old = Vec::from_iter(old.map(|sample| sample.value / f64::from(column(sample).offset).exp()));
        median(&mut old).into_iter().for_each(|level| self.follow(step, level));
        let before = self.before.filter(|&(then, level)| level > 0.0 && step - then <= timing.steps_in(60, 3));

        let (mut sums, mut counts, mut is_unknown) = ([0.0; 3], [0.0; 2], false);
        let mut seen = [(0.0, 0.0, 0.0); AGES.len()];
        for sample in samples.iter_mut() {
            let (mut warming, mut expected) = (0.0, sample.value);
            if let Some((bucket, steps)) = age_of(sample) {
                let (member, column) = (&members[sample.member as usize], column(sample));
                let ((curve, starts), own) =
                    (self.curve[bucket], if member.first < member.born.unwrap_or(0) { column.offset } else { 0.0 });
                let level = before.map(|(_, level)| level * f64::from(own).exp());
                let ratio = level.map(|level| (sample.value / level).clamp(0.01, 100.0).ln());
                // Memory and caches take longer to fill.
                let is_early = step - member.born.unwrap_or(step) < timing.steps_in(UNKNOWN_MINUTES, 2)
                    || ratio.is_none_or(|ratio| (EMPTIEST..0.0).contains(&ratio));
                let is_known = starts >= 0.99 || !is_early;
                warming = if starts >= 0.99 { curve } else { 0.0 };
                (sample.warming, is_unknown) = (is_known.then_some(warming), is_unknown || !is_known);
                expected = level.filter(|_| is_known).map_or(sample.value, |level| level * warming.exp());
                if let Some(ratio) = ratio.filter(|_| is_calm && column.streak == 0) {
                    seen[bucket] = (seen[bucket].0 + ratio, seen[bucket].1 + 1.0, steps);
                }
                counts[1] += 1.0;
            }
            sums = [sums[0] + sample.value, sums[1] + sample.value / warming.exp(), sums[2] + expected];
            counts[0] += 1.0;
        }
        let is_fair = before.is_some_and(|(then, _)| step - then <= timing.steps_in(COMPARED_MINUTES, 5));
        let is_compared = is_fair && 2.0 * counts[1] >= counts[0] && self.drift.1 >= LEARNING_STEPS && sums[2] > 0.0;
        let limit = LEAST_CHANGE.max(DRIFTS * self.drift.0);
        for ((curve, starts), (sum, count, steps)) in self.curve.iter_mut().zip(seen).filter(|(_, seen)| seen.1 > 0.0) {
            // A bad release must not become the usual start.
            let most = if *starts >= 0.99 { limit } else { f64::MAX };
            *starts = STARTS.min(*starts + 1.0 / steps);
            *curve += (sum / count - *curve).clamp(-most, most) / (*starts * steps).max(1.0);
        }
        let scale = Some(sums[0] / sums[1]).filter(|scale| (0.01..100.0).contains(scale)).unwrap_or(1.0);
        Some(Start { scale, is_unknown, expected: is_compared.then_some((sums[2] / counts[0], limit)) })
    }

    /// Takes the old members' level in a step.
    pub(super) fn follow(&mut self, step: i64, level: f64) {
        let recent = self
            .before
            .filter(|(then, _)| step - then <= 2)
            .map_or(level, |(_, earlier)| earlier + 0.4 * (level - earlier));
        self.before = Some((step, recent));
    }

    /// Learns how far the level moves in the time of a comparison, from its ring.
    pub(super) fn learn_drift(&mut self, centres: &[f32], clock: &Clock, timing: &Timing) {
        let back = (timing.steps_in(COMPARED_MINUTES, 3) as usize).min(centres.len() - 1);
        let change = f64::from(centres[clock.place(0)] / centres[clock.place(back)]).ln().abs();
        if change.is_finite() {
            let (mean, steps) = &mut self.drift;
            *steps = steps.saturating_add(1);
            let most = if *steps > LEARNING_STEPS { 4.0 * *mean + 0.05 } else { f64::MAX };
            *mean += (change.min(most) - *mean) / f64::from(*steps).min(timing.steps_in(2880, 100) as f64);
        }
    }
}
