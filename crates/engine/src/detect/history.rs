//! A series' latest steps with their bands, for the plot in a mail.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use watchfire_detectors::Verdict;
use watchfire_events::{Chart, ChartPoint, Time};

use crate::grid::Grid;

const STEPS: usize = 128;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct History {
    /// The first value. Entries are relative to it, so that `f32` is precise enough at any offset.
    origin: f64,
    newest_step: i64,
    entries: VecDeque<Entry>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    /// The steps since the entry before.
    gap: u32,
    /// The value, then the lower edge, the expected value and the upper edge, which are NaN during warm-up.
    numbers: [f32; 4],
}

impl History {
    pub(super) fn push(&mut self, step: i64, value: f64, verdict: Option<Verdict>) {
        if self.entries.is_empty() {
            (self.origin, self.newest_step) = (value, step);
        } else if self.entries.len() == STEPS {
            self.entries.pop_front();
        }
        let [lower, expected, upper] = verdict.map_or([f64::NAN; 3], |v| [v.lower, v.expected, v.upper]);
        let gap = (step - std::mem::replace(&mut self.newest_step, step)).try_into().unwrap_or(u32::MAX);
        let numbers = [value, lower, expected, upper].map(|number| (number - self.origin) as f32);
        self.entries.push_back(Entry { gap, numbers });
    }

    pub(super) fn chart(&self, metric: &str, grid: &Grid) -> Chart {
        let mut step = self.newest_step;
        let mut points = Vec::with_capacity(self.entries.len());
        for entry in self.entries.iter().rev() {
            let [value, lower, expected, upper] = entry.numbers.map(|number| self.origin + f64::from(number));
            let band = (upper - lower).is_finite().then_some([lower, expected, upper]);
            if value.is_finite() {
                points.push(ChartPoint { time: Time(grid.start(step)), value, band });
            }
            step -= i64::from(entry.gap);
        }
        points.reverse();
        Chart { metric: metric.into(), step_millis: grid.step.millis(), points }
    }
}
