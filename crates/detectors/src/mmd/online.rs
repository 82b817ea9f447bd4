//! MMD over a rolling window.
//!
//! The paper decomposes a short daily series afresh for each new value, and so does this while the window is
//! short. A long window is decomposed again each time a 32nd of it is new; in between only the trend moves.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use watchfire_state::StateError;
use watchfire_types::Step;

use super::decomposition::Fit;
use super::{decompose, find_period};
use crate::space::{Chosen, Dimension, Range, Space};
use crate::{Detector, Verdict};

pub(crate) const SPACE: Space = Space(&[
    Dimension { name: "days", range: Range::Whole([2, 28, 56]) },
    Dimension { name: "season", range: Range::Words(&["found", "none"]) },
]);

/// The paper's series are about 210 days long.
const MIN_WINDOW: i64 = 210;
/// Two weeks of minutes.
const MAX_WINDOW: i64 = 20_160;
/// Windows up to this length are decomposed at every step.
const EXACT_UP_TO: usize = 256;
const WARM_UP: usize = 28;

#[derive(Serialize, Deserialize)]
pub(crate) struct Mmd {
    step: Step,
    days: i64,
    /// One value a step, NaN where there was none.
    window: VecDeque<f64>,
    newest_step: i64,
    seen: usize,
    period: usize,
    /// The period is estimated again when `seen` reaches this.
    period_due: usize,
    fit: Option<Fit>,
    /// The newest value's index, counted from the first value of the window that `fit` was made on.
    index: usize,
    since_fit: usize,
}

impl Mmd {
    pub(crate) fn new(step: Step, chosen: &Chosen) -> Self {
        let (window, days) = (VecDeque::new(), SPACE.number(chosen, "days").unwrap_or(0.0) as i64);
        let period_due = if SPACE.says(chosen, "season", "none") { usize::MAX } else { 0 };
        Self { step, days, window, newest_step: 0, seen: 0, period: 1, period_due, fit: None, index: 0, since_fit: 0 }
    }

    fn capacity(&self) -> usize {
        (self.days * self.step.per_day()).clamp(MIN_WINDOW, MAX_WINDOW) as usize
    }

    /// Puts the value at its step, keeping the rolling median of the current fit in line.
    fn append(&mut self, local_step: i64, value: f64) {
        let ahead = if self.window.is_empty() { 1 } else { local_step - self.newest_step };
        self.newest_step = local_step;
        if ahead < 1 {
            // The clocks went back: the repeated hour replaces the first.
            self.window.truncate(self.window.len().saturating_sub((1 - ahead) as usize));
            self.fit = None;
        }
        // Whole periods of a long gap are left out, so that it cannot push the history out of the window.
        let missing = (ahead - 1).max(0) as usize;
        let missing = if missing > self.capacity() / 4 { missing % self.period } else { missing };
        for entering in std::iter::repeat_n(f64::NAN, missing).chain([value]) {
            self.window.push_back(entering);
            self.index += 1;
            self.since_fit += 1;
            if let Some(fit) = &mut self.fit {
                let width = fit.trend_steps();
                let leaving = match self.window.len().checked_sub(width + 1) {
                    Some(place) => self.window[place] - fit.season_at(self.index - width),
                    None => f64::NAN,
                };
                fit.recent.slide(leaving, entering - fit.season_at(self.index));
            }
            if self.window.len() > self.capacity() {
                self.window.pop_front();
            }
        }
    }

    fn refit(&mut self) -> Fit {
        let capacity = self.capacity();
        let values = self.window.make_contiguous();
        // The paper estimates the period once, on a full history. A stream has to start on a short one.
        if self.seen >= self.period_due {
            let day = self.step.per_day() as usize;
            self.period = find_period(values, &[day, 7 * day]).unwrap_or(1);
            self.period_due = self.seen + (self.seen / 4).min(capacity);
        }
        (self.index, self.since_fit) = (values.len() - 1, 0);
        decompose(values, self.period).fit
    }
}

impl Detector for Mmd {
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        self.append(local_step, value);
        self.seen += 1;
        if self.seen < WARM_UP {
            return None;
        }
        let length = self.window.len();
        let fit = match self.fit.take() {
            Some(fit) if length > EXACT_UP_TO && self.since_fit < length / 32 => fit,
            _ => self.refit(),
        };
        let verdict = fit.judge(value, fit.recent.median() + fit.bias, self.index);
        self.fit = Some(fit);
        Some(verdict)
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        Ok(postcard::to_stdvec(self)?)
    }
}
