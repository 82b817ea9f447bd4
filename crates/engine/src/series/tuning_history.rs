//! The last weeks of a series that is to be tuned, in four bytes a step.

use std::collections::VecDeque;

use watchfire_detectors_core::tuning::History;
use watchfire_state::{Persist, v2};
use watchfire_types::Step;

/// It keeps four weeks, and tuning begins after one, each within these numbers of steps.
const KEPT: [i64; 2] = [1600, 20_160];
const WEEK: [i64; 2] = [History::LEAST_VALUES as i64, 10_080];

#[derive(Persist)]
#[persist(v2::TuningHistory)]
pub(crate) struct TuningHistory {
    step: Step,
    /// The local step after the last move.
    pub(crate) next: i64,
    /// Each value less the one before, so that an offset costs no precision; NaN where there was none.
    moves: VecDeque<f32>,
    /// What the moves start from, and what they add up to.
    ends: [f64; 2],
    known: u32,
}

impl TuningHistory {
    pub(crate) fn new(step: Step) -> Self {
        Self { step, next: 0, moves: VecDeque::new(), ends: [0.0; 2], known: 0 }
    }

    fn steps(&self, days: i64, [least, most]: [i64; 2]) -> i64 {
        (days * Step::DAY.millis() / self.step.millis()).clamp(least, most)
    }

    pub(crate) fn week(&self) -> i64 {
        self.steps(7, WEEK)
    }

    /// Whether it spans a week, and has values enough.
    pub(crate) fn is_enough(&self) -> bool {
        self.moves.len() as i64 >= self.week() && self.known as usize >= History::LEAST_VALUES
    }

    /// A value for a step that has passed is left out.
    pub(crate) fn push(&mut self, local_step: i64, value: f64) {
        let kept = self.steps(28, KEPT);
        if self.known == 0 || local_step - self.next >= kept {
            *self = Self { next: local_step, ends: [value; 2], ..Self::new(self.step) };
        }
        while self.next <= local_step {
            if self.moves.len() as i64 == kept
                && let Some(oldest) = self.moves.pop_front().filter(|oldest| oldest.is_finite())
            {
                (self.ends[0], self.known) = (self.ends[0] + f64::from(oldest), self.known - 1);
            } else if self.moves.len() == self.moves.capacity() {
                self.moves.reserve_exact((64 + self.moves.len() / 4).min(kept as usize - self.moves.len()));
            }
            let moved = if self.next == local_step { (value - self.ends[1]) as f32 } else { f32::NAN };
            if moved.is_finite() {
                (self.ends[1], self.known) = (self.ends[1] + f64::from(moved), self.known + 1);
            }
            self.moves.push_back(moved);
            self.next += 1;
        }
    }

    pub(crate) fn history(&self) -> History {
        let mut sum = self.ends[0];
        let value = |&moved: &f32| {
            sum += if moved.is_finite() { f64::from(moved) } else { return f64::NAN };
            sum
        };
        let first = self.next - self.moves.len() as i64;
        History { step: self.step, first, values: self.moves.iter().map(value).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_the_latest_steps_with_their_gaps_and_small_moves_at_a_large_offset() {
        let (mut past, value) = (TuningHistory::new(Step::DAY), |step: i64| 1e12 + (step % 7) as f64 / 8.0);
        for step in (0..2000).filter(|step| step % 100 != 50).chain([1990]) {
            past.push(step, if step == 1800 { 1e90 } else { value(step) });
            assert_eq!(past.is_enough(), step >= 403);
        }
        let History { first, values, .. } = past.history();
        assert_eq!((first, values.len(), past.moves.capacity()), (400, 1600, 1600));
        for (step, kept) in (first..).zip(values) {
            assert!(if step % 100 == 50 || step == 1800 { kept.is_nan() } else { kept == value(step) }, "{step}");
        }
    }
}
