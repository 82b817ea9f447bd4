//! The last seven cycles of a series, coarsened. A cycle is a day, or a week for steps of over six hours.

use serde::{Deserialize, Serialize};
use watchfire_types::Step;

use super::numeric::{each, larger, median_of_three};
use super::scale::{MISSING, Scale};

pub(super) const CYCLES: usize = 7;

/// The values at this time in each earlier cycle, the latest first. NaN where there was none.
pub(super) type CycleValues = [f64; CYCLES];

/// The length of a cycle in milliseconds.
pub(super) fn cycle_millis(step: Step) -> i64 {
    if step.per_day() >= 4 { Step::DAY.millis() } else { 7 * Step::DAY.millis() }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Cycles {
    step_millis: i64,
    slot_millis: i64,
    /// The share of a slot that a millisecond is.
    per_milli: f64,
    /// A row for each slot of a cycle. The cycle being written takes the column of the oldest.
    #[serde(with = "super::packed")]
    means: Vec<[i16; CYCLES]>,
    scales: [Scale; CYCLES],
    /// The slot being filled, counted from the epoch, and its place in `means`.
    slot: i64,
    row: usize,
    column: usize,
    sum: f64,
    count: u32,
    /// The past of the slot before, of this one and of the next.
    around: [CycleValues; 3],
    /// How sharply the past bends at the slot before, and at this one.
    bends: [f64; 2],
}

impl Cycles {
    pub(super) fn new(step: Step) -> Self {
        let cycle = cycle_millis(step);
        // A slot for each step, or else ten minutes a slot.
        let mut slots = Some((cycle / step.millis()).max(1)).filter(|&steps| steps <= 288).unwrap_or(144);
        while cycle % slots != 0 {
            slots -= 1;
        }
        Self {
            step_millis: step.millis(),
            slot_millis: cycle / slots,
            per_milli: slots as f64 / cycle as f64,
            means: vec![[MISSING; CYCLES]; slots as usize],
            scales: Default::default(),
            slot: 0,
            row: 0,
            column: 0,
            sum: 0.0,
            count: 0,
            around: [[f64::NAN; CYCLES]; 3],
            bends: [0.0; 2],
        }
    }

    /// Records `x`, and gives what earlier cycles held at this time.
    #[inline(always)]
    pub(super) fn advance(&mut self, local_step: i64, x: f64) -> CycleValues {
        let middle = local_step * self.step_millis + self.step_millis / 2;
        let past_slot = middle - (self.slot + 1) * self.slot_millis;
        if self.count > 0 && (0..self.slot_millis).contains(&past_slot) && self.row + 2 < self.means.len() {
            // The usual move, to the next slot, needs none of the divisions in `enter`.
            self.store();
            (self.slot, self.row) = (self.slot + 1, self.row + 1);
            self.around = [self.around[1], self.around[2], self.read((self.row + 1, self.column))];
        } else if self.count == 0 || !(-self.slot_millis..0).contains(&past_slot) {
            self.enter(middle.div_euclid(self.slot_millis));
        }
        if self.count == 0 && self.slot_millis > self.step_millis {
            let [before, here, after] = &self.around;
            let [a, b, c] = [0, 1, 2].map(|lag| (before[lag] - 2.0 * here[lag] + after[lag]).abs());
            self.bends = [self.bends[1], larger(if (b + c).is_nan() { a } else { median_of_three(a, b, c) }, 0.0)];
        }
        self.sum += x;
        self.count += 1;

        let here = self.around[1];
        if self.slot_millis == self.step_millis {
            return here;
        }
        // A slot's mean stands at its middle; between middles, interpolate.
        let offset = (middle - self.slot * self.slot_millis) as f64 * self.per_milli - 0.5;
        let [beside, opposite] = if offset > 0.0 { [2, 0] } else { [0, 2] }.map(|side| &self.around[side]);
        each(|lag| {
            // Where the past begins or ends, its slope goes on.
            let slope = if beside[lag].is_nan() { here[lag] - opposite[lag] } else { beside[lag] - here[lag] };
            if slope.is_nan() { here[lag] } else { here[lag] + offset.abs() * slope }
        })
    }

    /// Records the latest step's value as that much higher.
    pub(super) fn raise_latest(&mut self, by: f64) {
        self.sum += by;
    }

    /// What earlier cycles held in the latest step's slot.
    pub(super) fn here(&self) -> &CycleValues {
        &self.around[1]
    }

    /// The past of each slot that is within that many milliseconds of the latest step's, in order of time. It leaves out
    /// the oldest cycle, whose place today's values have taken.
    pub(super) fn near(&self, millis: i64) -> impl Iterator<Item = [f64; CYCLES - 1]> {
        let reach = millis / self.slot_millis;
        (self.slot - reach..=self.slot + reach).map(|slot| self.read(self.place(slot))).map(|[past @ .., _]| past)
    }

    /// What the oldest cycle held in the latest step's slot, and beside it if a slot has several steps and so hides
    /// where in it an edge lies.
    pub(super) fn oldest(&self) -> impl Iterator<Item = f64> {
        let sides = if self.slot_millis == self.step_millis { 1..2 } else { 0..3 };
        self.around[sides].iter().map(|past| past[CYCLES - 1]).filter(|value| !value.is_nan())
    }

    /// How wrong the past may be here, because a slot of several steps does not show where in it an edge lies.
    pub(super) fn blur(&self) -> f64 {
        1.5 * larger(self.bends[0], self.bends[1])
    }

    #[inline(always)]
    fn read(&self, (row, column): (usize, usize)) -> CycleValues {
        let means = &self.means[row];
        each(|lag| {
            let column = if column > lag { column - 1 - lag } else { column + CYCLES - 1 - lag };
            self.scales[column].decode(means[column])
        })
    }

    fn place(&self, slot: i64) -> (usize, usize) {
        let rows = self.means.len() as i64;
        (slot.rem_euclid(rows) as usize, slot.div_euclid(rows).rem_euclid(CYCLES as i64) as usize)
    }

    fn store(&mut self) {
        let (mean, scale) = (self.sum / f64::from(self.count), &mut self.scales[self.column]);
        // At a cycle's end the scale narrows again, if an outlier of the week before had widened it.
        let code = scale.encode(mean).filter(|_| self.row + 1 < self.means.len());
        self.means[self.row][self.column] = code.unwrap_or_else(|| scale.refit(&mut self.means, self.column, mean));
        (self.sum, self.count) = (0.0, 0);
    }

    fn enter(&mut self, slot: i64) {
        let before = if slot == self.slot + 1 { self.around[1] } else { [f64::NAN; CYCLES] };
        if self.count > 0 {
            self.store();
            for skipped in (self.slot + 1..slot).take(self.means.len() * CYCLES) {
                let (row, column) = self.place(skipped);
                self.means[row][column] = MISSING;
            }
        }
        ((self.row, self.column), self.slot) = (self.place(slot), slot);
        self.around = [before, self.read((self.row, self.column)), self.read(self.place(slot + 1))];
    }
}
