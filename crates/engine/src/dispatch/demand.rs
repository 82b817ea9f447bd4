//! Saves a busy route's budget for high ranks. First come, first served would spend it all by dawn.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};

use super::state::MAX_DAYS;

const DAYS: i64 = 3;

/// For the latest local days, the highest ranks that were on offer: one more than the budget, the highest first.
#[derive(Default, Persist)]
#[persist(v2::Demand)]
pub(super) struct Demand(BTreeMap<i64, Vec<f64>>);

impl Demand {
    pub(super) fn note(&mut self, day: i64, rank: f64, budget: u32) {
        let ranks = self.0.entry(day).or_default();
        ranks.insert(ranks.partition_point(|&other| other >= rank), rank);
        ranks.truncate(budget as usize + 1);
        // Sources may be read at very different speeds, so days well ahead of this one stay too.
        self.0.retain(|&other, _| !(day - 10 * DAYS..day - DAYS).contains(&other));
        if self.0.len() > MAX_DAYS {
            self.0.pop_first();
        }
    }

    /// The highest rank that would not have made the budget, as the median of the three days before. `None` unless
    /// two of them had more than the budget, so one bad day changes nothing.
    pub(super) fn bar(&self, day: i64, budget: u32) -> Option<f64> {
        let mut bars: Vec<f64> =
            self.0.range(day - DAYS..day).filter_map(|(_, ranks)| ranks.get(budget as usize).copied()).collect();
        bars.sort_by(|a, b| b.total_cmp(a));
        bars.get(1).copied()
    }
}
