//! Follows an anomaly to its end, so that it is one anomaly: a new level is learned, the views that still see it
//! rest until they no longer do, and a return to the old level is no news.

use serde::{Deserialize, Serialize};
use watchfire_types::Step;

use super::numeric::larger;
use super::views::{DISTANCE, FLATLINE, LONG_MEAN, PerView, SHORT_MEAN, STEP, VIEWS, is_distance};

/// After this many outliers in a row, the forecast starts from them.
pub(super) const OUTLIERS: u8 = 4;
/// A resting view wakes after this many steps well under its limit, which is a logarithm of the score.
const REST_STEPS: u8 = 24;
const WELL_UNDER: f32 = -0.5;
/// For how many steps, at the least, a level is remembered after the series has left it.
const MEMORY_STEPS: i64 = 2016;
/// For how many steps after a shift a value that merely stays put is normal.
const UNSETTLED_STEPS: u32 = 150;

#[derive(Serialize, Deserialize)]
pub(super) struct ShiftTracker {
    /// The longest run of flags, and for how long a former level is remembered.
    longest_run: u8,
    memory_steps: u32,
    outliers: u8,
    run: u8,
    /// For each view, the steps of calm that it takes to wake it.
    resting: PerView<u8>,
    previous: Option<PreviousLevel>,
}

/// A level that the series has left and not come back to.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct PreviousLevel {
    pub(super) level: f64,
    /// How far it has shifted in all, and the steps since it last did.
    pub(super) shift: f64,
    steps: u32,
}

impl ShiftTracker {
    pub(super) fn new(step: Step) -> Self {
        let (longest_run, memory_steps) = match step.per_day() {
            0..4 => (5, 28),
            per_day => (15, (4 * per_day).clamp(MEMORY_STEPS.min(14 * per_day), 1 << 20) as u32),
        };
        Self { longest_run, memory_steps, outliers: 0, run: 0, resting: [0; VIEWS], previous: None }
    }

    pub(super) fn is_resting(&self, view: usize) -> bool {
        self.resting[view] > 0
    }

    /// Whether a view's values belong to a level shift, and are not to be learned.
    pub(super) fn withholds(&self, view: usize) -> bool {
        is_distance(view) && self.is_resting(view) && self.previous.is_some()
    }

    pub(super) fn previous(&self) -> Option<PreviousLevel> {
        self.previous
    }

    pub(super) fn is_unsettled(&self) -> bool {
        self.previous.is_some_and(|previous| previous.steps < UNSETTLED_STEPS)
    }

    /// The series is back where it was. If it `jumped` there, the views that span several steps will see that.
    pub(super) fn come_back(&mut self, jumped: bool) {
        self.previous = None;
        if jumped {
            self.outliers = 0;
            self.rest();
        }
    }

    /// Counts outliers in a row. True if they are the new level; `expected` is the old one.
    pub(super) fn count_outlier(&mut self, is_outlier: bool, expected: f64, error: f64) -> bool {
        if !is_outlier && self.outliers > 1 {
            // The way back from a short burst looks like a step.
            self.resting[STEP] = self.resting[STEP].max(6);
        }
        self.outliers = if is_outlier { self.outliers + 1 } else { 0 };
        if self.outliers < OUTLIERS {
            return false;
        }
        let (level, shift) = self.previous.map_or((expected, 0.0), |previous| (previous.level, previous.shift));
        (self.outliers, self.previous) = (0, Some(PreviousLevel { level, shift: shift + error, steps: 0 }));
        true
    }

    pub(super) fn is_any_resting(&self) -> bool {
        self.resting != [0; VIEWS]
    }

    /// Ends a step. `excess` is the logarithm of each view's score.
    #[inline(always)]
    pub(super) fn follow(&mut self, is_flagged: bool, excess: &PerView<f32>) {
        // The three distances see one thing at different speeds, so they rest together.
        let furthest = larger(excess[DISTANCE], larger(excess[SHORT_MEAN], excess[LONG_MEAN]));
        let resting = if self.is_any_resting() { VIEWS } else { 0 };
        for (view, left) in self.resting[..resting].iter_mut().enumerate() {
            let excess = if is_distance(view) { furthest } else { excess[view] };
            *left = if *left > 0 && excess > WELL_UNDER { REST_STEPS } else { left.saturating_sub(1) };
        }
        if let Some(previous) = &mut self.previous {
            previous.steps += 1;
            self.previous.take_if(|previous| previous.steps >= self.memory_steps);
        }
        let run = std::mem::take(&mut self.run);
        if is_flagged && run + 1 < self.longest_run {
            self.run = run + 1;
        } else if run >= OUTLIERS - 1 {
            let flatline = self.resting[FLATLINE];
            self.rest();
            // A few flags may be all that the other views make of a value that has stuck, and that one takes longer.
            if !is_flagged && self.previous.is_none() && excess[FLATLINE] < furthest {
                self.resting[FLATLINE] = flatline;
            }
        }
    }

    fn rest(&mut self) {
        self.resting[DISTANCE..].fill(REST_STEPS);
    }
}
