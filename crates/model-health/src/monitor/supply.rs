//! Labels that stop, or that no longer find their inferences.

use watchfire_state::{Persist, v2};
use watchfire_types::{Evidence, words};

use super::symptoms::percent;
use super::{DAY, Review};
use crate::checks::Finding;

/// Labels must have come in this many steps, and this many must be missed or unmatched.
const LEAST_STEPS: u32 = 3;
const LEAST_LABELS: f64 = 20.0;
/// The share of labels that is unmatched must be this much more than usual.
const LEAST_RISE: f64 = 0.3;

#[derive(Default, Persist)]
#[persist(v2::LabelSupply)]
pub(super) struct Supply {
    /// The steps that had labels; and as running means, the labels for each inference and the share that is unmatched.
    steps: u32,
    rate: f64,
    unmatched: f64,
    /// The time of the last step with labels, and the longest pause of late.
    last: i64,
    pause: f64,
    /// Since the trouble began: its start, its steps, and the labels that were missed or unmatched.
    trouble: Option<(i64, u32, f64)>,
}

impl Supply {
    /// Takes a step, and gives what is wrong. `is_early` says that labels may be for inferences from before its first.
    pub(super) fn take(&mut self, review: &Review, step_millis: i64, is_early: bool) -> Option<Finding> {
        let ([count, unmatched], [start, newest]) = (review.labels, review.times);
        // A model with no past must match some of its labels, once those for earlier inferences are through.
        let usual = if self.steps == 0 { 0.6 } else { self.unmatched };
        let is_unmatched = unmatched / count >= usual + LEAST_RISE;
        if count > 0.0 && !is_unmatched {
            let weight = (1.0 / f64::from(self.steps + 1)).max(0.1);
            let pause = if self.steps == 0 { 0.0 } else { (newest - self.last) as f64 };
            self.rate += weight * (count / review.inferences.max(count) - self.rate);
            self.unmatched += weight * (unmatched / count - self.unmatched);
            (self.steps, self.last, self.trouble) = (self.steps.saturating_add(1), newest, None);
            self.pause = pause.min(30.0 * DAY as f64).max(self.pause * (-pause / (60 * DAY) as f64).exp2());
            return None;
        }
        let (start, steps, lost) = self.trouble.get_or_insert((start, 0, 0.0));
        (*steps, *lost) = (*steps + 1, *lost + if is_unmatched { unmatched } else { self.rate * review.inferences });
        let finding = |statistic, value, expected, note| Finding {
            evidence: Evidence::Shift,
            statistic,
            start: *start,
            steps: *steps,
            value,
            expected: Some(expected),
            note,
        };
        if *lost < LEAST_LABELS || (self.steps < LEAST_STEPS && (is_early || !is_unmatched)) {
            return None;
        } else if is_unmatched {
            let note = format!(
                "Its labels no longer match: {} of them found no inference. Check their ids, and the source's label_window.",
                percent(unmatched / count)
            );
            return Some(finding("unmatched_labels", unmatched, self.unmatched * count, note));
        }
        // In its first days it has not seen a night or a weekend without labels.
        let patience =
            (1.5 * self.pause).max(if i64::from(self.steps) * step_millis < 7 * DAY { 2.5 * DAY as f64 } else { 0.0 });
        (*steps >= 2 && (newest - self.last) as f64 > patience).then(|| {
            let pause = words::duration(i64::from(*steps) * step_millis);
            let note =
                format!("Its labels have stopped. None has come for {pause}, so its performance is not measured.");
            finding("labels", 0.0, self.rate * review.inferences, note)
        })
    }
}
