//! The last seven cycles of a series, coarsened. A cycle is a day, or a week for steps of over six hours.

use serde::{Deserialize, Serialize};

use crate::Step;

pub(super) const CYCLES: usize = 7;
/// Five minutes a slot, at the finest.
const MAX_SLOTS: i64 = 288;

/// The values at this time in each earlier cycle, the latest first. NaN where there was none.
pub(super) type Past = [f64; CYCLES];

/// One column more than is read, for the cycle being written.
const COLUMNS: usize = CYCLES + 1;

#[derive(Serialize, Deserialize)]
pub(super) struct Cycles {
    step_millis: i64,
    slot_millis: i64,
    /// A row for each slot of a cycle, so that a forecast reads one or two cache lines.
    means: Vec<[f32; COLUMNS]>,
    /// The slot being filled, counted from the epoch, and its place in `means`.
    slot: i64,
    row: usize,
    column: usize,
    sum: f64,
    count: u32,
}

impl Cycles {
    pub(super) fn new(step: Step) -> Self {
        let cycle = if step.per_day() >= 4 { Step::DAY.millis() } else { 7 * Step::DAY.millis() };
        let mut slots = (cycle / step.millis()).clamp(1, MAX_SLOTS);
        while cycle % slots != 0 {
            slots -= 1;
        }
        Self {
            step_millis: step.millis(),
            slot_millis: cycle / slots,
            means: vec![[f32::NAN; COLUMNS]; slots as usize],
            slot: 0,
            row: 0,
            column: 0,
            sum: 0.0,
            count: 0,
        }
    }

    /// Records `x`, and gives what earlier cycles held at this time.
    #[inline]
    pub(super) fn advance(&mut self, local_step: i64, x: f64) -> Past {
        let middle = local_step * self.step_millis + self.step_millis / 2;
        let past_slot = middle - (self.slot + 1) * self.slot_millis;
        if self.count > 0 && (0..self.slot_millis).contains(&past_slot) && self.row + 1 < self.means.len() {
            // The usual move, to the next slot, needs none of the divisions below.
            self.store();
            (self.slot, self.row) = (self.slot + 1, self.row + 1);
        } else if self.count == 0 || !(-self.slot_millis..0).contains(&past_slot) {
            self.enter(middle.div_euclid(self.slot_millis));
        }
        self.sum += x;
        self.count += 1;

        // A slot's mean stands at its middle; between middles, interpolate.
        let offset = (middle - self.slot * self.slot_millis) as f64 / self.slot_millis as f64 - 0.5;
        let here = self.read(self.row, self.column);
        if offset == 0.0 {
            return here;
        }
        let rows = self.means.len();
        let beside = match (offset > 0.0, self.row) {
            (true, row) if row + 1 == rows => self.read(0, self.column + 1),
            (true, row) => self.read(row + 1, self.column),
            (false, 0) => self.read(rows - 1, self.column + COLUMNS - 1),
            (false, row) => self.read(row - 1, self.column),
        };
        std::array::from_fn(|lag| {
            if beside[lag].is_nan() { here[lag] } else { here[lag] + offset.abs() * (beside[lag] - here[lag]) }
        })
    }

    fn read(&self, row: usize, column: usize) -> Past {
        let means = &self.means[row];
        std::array::from_fn(|lag| f64::from(means[(column + COLUMNS - 1 - lag) % COLUMNS]))
    }

    fn place(&self, slot: i64) -> (usize, usize) {
        let rows = self.means.len() as i64;
        (slot.rem_euclid(rows) as usize, slot.div_euclid(rows).rem_euclid(COLUMNS as i64) as usize)
    }

    fn store(&mut self) {
        self.means[self.row][self.column] = (self.sum / f64::from(self.count)) as f32;
        (self.sum, self.count) = (0.0, 0);
    }

    fn enter(&mut self, slot: i64) {
        if self.count > 0 {
            self.store();
            for skipped in (self.slot + 1..slot).take(self.means.len() * COLUMNS) {
                let (row, column) = self.place(skipped);
                self.means[row][column] = f32::NAN;
            }
        }
        (self.row, self.column) = self.place(slot);
        self.slot = slot;
    }
}
