//! How large the forecast's errors are: as a rule, of late, and at this time of day.

use serde::{Deserialize, Serialize};
use watchfire_types::Step;

use super::cycles::cycle_millis;
use super::numeric::{each, larger, log, smaller};

/// How fast the mean absolute error follows: over the last few steps, the last hour or so, and the long run.
const RATES: [f64; 3] = [0.12, 0.025, 0.001];
/// Added to a ratio of errors, so that a calm spell does not make the least move look large.
const CALM: f64 = 0.3;
const MAX_SLOTS: i64 = 144;
/// A slot's peak is kept as a logarithm, in these units.
const PER_UNIT: f32 = 24.0;

/// The conditions of a step, as logarithms that are about 0 for a series whose noise never changes.
#[derive(Clone, Copy)]
pub(super) struct Volatility {
    /// The errors of the last few steps, against those of the long run.
    pub(super) stir: f32,
    /// The same for the last hour or so.
    pub(super) recent: f32,
    /// How far the largest error at this time stood out on both of the last two days.
    pub(super) habit: f32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Noise {
    means: [f64; 3],
    step_millis: i64,
    slot_millis: i64,
    /// For each slot of a cycle, its largest error against the usual slot's: last time, and the time before.
    slots: Vec<[i8; 2]>,
    /// The open slot: its start in local time, its place in `slots`, and its largest error.
    start: i64,
    row: usize,
    peak: f64,
    usual_peak: f32,
    closed: u16,
    habit: f32,
}

impl Noise {
    pub(super) fn new(step: Step) -> Self {
        let cycle = cycle_millis(step);
        let slots = (cycle / step.millis()).clamp(1, MAX_SLOTS);
        let slots = (1..=slots).rfind(|slots| cycle % slots == 0).unwrap_or(1);
        Self {
            means: [0.0; 3],
            step_millis: step.millis(),
            slot_millis: cycle / slots,
            slots: vec![[0; 2]; slots as usize],
            start: i64::MIN / 2,
            row: 0,
            peak: 0.0,
            usual_peak: 0.0,
            closed: 0,
            habit: 0.0,
        }
    }

    /// The logarithm of the mean absolute error in the long run.
    pub(super) fn level(&self) -> f32 {
        log(self.means[2])
    }

    /// Moves on to a step, and gives its conditions.
    #[inline(always)]
    pub(super) fn volatility(&mut self, local_step: i64) -> Volatility {
        let time = local_step * self.step_millis;
        if !(0..self.slot_millis).contains(&(time - self.start)) {
            self.enter(time);
        }
        let [newest, lately, usual] = self.means;
        let logs: [f32; 4] = each(|span| log([newest, lately, usual, usual][span] + CALM * usual));
        let [stir, recent] = each(|span| smaller(logs[span] - logs[2], 1.75));
        Volatility { stir, recent, habit: self.habit }
    }

    /// Learns the size of an error. It counts as no more than `limit`, but for the time of day.
    #[inline(always)]
    pub(super) fn learn(&mut self, size: f64, limit: f64, youth: f64) {
        self.peak = larger(self.peak, size);
        for (mean, rate) in self.means.iter_mut().zip(RATES) {
            *mean += larger(rate, youth) * (smaller(size, limit) - *mean);
        }
    }

    /// Forgets a calm that belonged to an outage.
    pub(super) fn resume(&mut self) {
        self.means = self.means.map(|mean| larger(mean, self.means[2]));
    }

    fn enter(&mut self, time: i64) {
        let peak = std::mem::take(&mut self.peak);
        if self.means[2] > 0.0 {
            let peak = log(peak + 0.1 * self.means[2]);
            self.closed = smaller(self.closed + 1, 100);
            self.usual_peak += (peak - self.usual_peak) / f32::from(self.closed);
            self.slots[self.row] = [((peak - self.usual_peak) * PER_UNIT) as i8, self.slots[self.row][0]];
        }
        if (0..self.slot_millis).contains(&(time - self.start - self.slot_millis)) {
            (self.start, self.row) = (self.start + self.slot_millis, (self.row + 1) % self.slots.len());
        } else {
            let slot = time.div_euclid(self.slot_millis);
            (self.start, self.row) = (slot * self.slot_millis, slot.rem_euclid(self.slots.len() as i64) as usize);
        }
        let [last, before] = self.slots[self.row];
        self.habit = f32::from(last.min(before).max(0)) / PER_UNIT;
    }
}
