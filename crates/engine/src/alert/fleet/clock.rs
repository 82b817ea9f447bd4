//! A fleet's latest steps. All that keeps a value for each of them does so in a ring, at the places given here.

use watchfire_state::{Persist, v2};

pub(super) const RECENT: usize = 16;

#[derive(Default, Persist)]
#[persist(v2::FleetClock)]
pub(super) struct Clock {
    pub(super) first: Option<i64>,
    /// How many steps have had data.
    pub(super) ticks: u64,
    steps: [i64; RECENT],
}

impl Clock {
    pub(super) fn tick(&mut self, step: i64) {
        self.first.get_or_insert(step);
        self.ticks += 1;
        self.steps[self.place(0)] = step;
    }

    /// The place of the step that is that many before the latest.
    pub(super) fn place(&self, back: usize) -> usize {
        (self.ticks as usize + RECENT - back) % RECENT
    }

    pub(super) fn step(&self, back: usize) -> i64 {
        self.steps[self.place(back)]
    }

    pub(super) fn now(&self) -> Option<i64> {
        self.first.map(|_| self.step(0))
    }

    /// How many steps the rings hold.
    pub(super) fn known(&self) -> usize {
        RECENT.min(self.ticks as usize)
    }

    /// Whether a member that is first heard now was there before Watchfire looked.
    pub(super) fn is_founding(&self) -> bool {
        self.ticks <= 3
    }
}
