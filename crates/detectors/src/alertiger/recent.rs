//! A series' latest values, with its clear anomalies set aside.
//!
//! The paper only omits the three newest values. One anomaly then widens the band for four weeks, and a level shift
//! stops being flagged on its fourth day.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use watchfire_networks_core::alertiger::{History, OMITTED, WEEK};

const KEPT: usize = History::Long.steps();
/// After this many anomalous values in a row, they are the new level.
const LASTING: usize = WEEK;
/// A series that has this many separate anomalies in its history is just like that.
const HABITUAL: usize = 3;
/// For this many steps after a shift, going back is no anomaly.
const SHIFT_MEMORY: i64 = 90;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct RecentValues {
    entries: VecDeque<Entry>,
    /// The step and the size of the last level shift.
    shift: Option<(i64, f64)>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    step: i64,
    value: f64,
    is_flagged: bool,
    /// If it is set aside, how far it was from what was expected.
    deviation: Option<f64>,
}

impl RecentValues {
    /// Drops what does not lie before `step`, which happens when the clocks go back.
    pub(super) fn go_to(&mut self, step: i64) {
        while self.entries.pop_back_if(|entry| entry.step >= step).is_some() {}
        self.shift.take_if(|(then, _)| step - *then > SHIFT_MEMORY);
    }

    pub(super) fn age(&self, step: i64) -> i64 {
        self.entries.front().map_or(0, |first| step - first.step)
    }

    pub(super) fn is_shifted(&self) -> bool {
        self.shift.is_some()
    }

    /// The steps and values that are not set aside.
    fn normal(&self) -> impl Iterator<Item = (i64, f64)> + Clone {
        self.entries.iter().filter(|entry| entry.deviation.is_none()).map(|entry| (entry.step, entry.value))
    }

    /// Those for a young series' band. It cannot spare all of the newest values, so it omits the flagged ones.
    pub(super) fn unflagged_of_late(&self, step: i64) -> impl Iterator<Item = (i64, f64)> + Clone {
        let is_omitted = move |entry: &Entry| entry.is_flagged && step - entry.step <= OMITTED as i64;
        let kept = self.entries.iter().filter(move |entry| entry.deviation.is_none() && !is_omitted(entry));
        kept.map(|entry| (entry.step, entry.value))
    }

    /// Those of the steps just before `step`, with NaN for the others.
    pub(super) fn values_before(&self, step: i64) -> [f64; KEPT] {
        let mut values = [f64::NAN; KEPT];
        for (then, value) in self.normal().filter(|(then, _)| step - then <= KEPT as i64) {
            values[KEPT - (step - then) as usize] = value;
        }
        values
    }

    /// Looks for a harmless reason for a value that is that far out. True if it found one, and changed the past.
    pub(super) fn reconsider(&mut self, step: i64, value: f64, deviation: f64) -> bool {
        if self.shift.take_if(|(_, size)| (deviation + *size).abs() < size.abs() / 4.0).is_some() {
            // It is back. What it did in between, such as staying at 0, says little of what it will do now.
            self.entries.clear();
            return true;
        }
        // In a second week, what was so a week ago and not since is the weekly pattern.
        let is_young = self.age(step) < History::Short.steps() as i64 + 2;
        let was_over = self.normal().any(|(then, _)| then > step - WEEK as i64);
        let is_like = |entry: &&mut Entry| {
            entry.step == step - WEEK as i64 && (entry.value - value).abs() < deviation.abs() / 4.0
        };
        is_young && was_over && self.entries.iter_mut().find(is_like).and_then(|entry| entry.deviation.take()).is_some()
    }

    /// Adds a value. One with a `deviation` is set aside.
    pub(super) fn push(&mut self, step: i64, value: f64, is_flagged: bool, deviation: Option<f64>) {
        if self.entries.len() == KEPT {
            self.entries.pop_front();
        }
        self.entries.push_back(Entry { step, value, is_flagged, deviation });
        if deviation.is_none() {
            return;
        }
        let mut run: Vec<f64> = self.entries.iter().rev().map_while(|entry| entry.deviation).collect();
        let pairs = self.entries.iter().zip(self.entries.iter().skip(1));
        let starts = pairs.filter(|(a, b)| a.deviation.is_none() && b.deviation.is_some()).count();
        if run.len() >= LASTING {
            run.sort_by(f64::total_cmp);
            let (size, earlier) = (run[run.len() / 2], self.entries.len() - run.len());
            self.entries.range_mut(..earlier).for_each(|entry| entry.value += size);
            self.entries.range_mut(earlier..).for_each(|entry| entry.deviation = None);
            self.shift = Some((step, size));
        } else if starts >= HABITUAL {
            self.entries.iter_mut().for_each(|entry| entry.deviation = None);
        }
    }
}
