//! One series' past: a value for each step of the local clock.

use watchfire_types::Step;

/// A series to tune.
#[derive(Clone, Debug, PartialEq)]
pub struct History {
    pub step: Step,
    /// The step of the first value, as a detector counts them.
    pub first: i64,
    /// NaN where there was none.
    pub values: Vec<f64>,
}

impl History {
    /// It takes this many values to tune, and no more than this many of the latest steps are used.
    pub const LEAST_VALUES: usize = 400;
    const MAX_STEPS: usize = 200_000;

    /// One with no values.
    pub fn new(step: Step) -> Self {
        Self { step, first: 0, values: Vec::new() }
    }

    /// Adds a value. One for a step that has passed, as when the clocks go back, is left out.
    pub fn push(&mut self, local_step: i64, value: f64) {
        if self.values.is_empty() || local_step - self.next() > Self::MAX_STEPS as i64 {
            (self.first, self.values) = (local_step, Vec::new());
        }
        if local_step >= self.next() {
            self.values.resize((local_step - self.first) as usize, f64::NAN);
            self.values.push(value);
        }
        if self.values.len() > Self::MAX_STEPS + Self::MAX_STEPS / 4 {
            self.first += self.values.drain(..self.values.len() - Self::MAX_STEPS).len() as i64;
        }
    }

    /// The step after the last value.
    pub fn next(&self) -> i64 {
        self.first + self.values.len() as i64
    }

    /// How many steps a day has, and at least 1.
    pub fn per_day(&self) -> usize {
        (Step::DAY.millis() / self.step.millis()).max(1) as usize
    }

    /// The values of the last week, within those numbers of steps.
    pub fn last_week(&self, [least, most]: [usize; 2]) -> &[f64] {
        &self.values[self.values.len().saturating_sub((7 * self.per_day()).clamp(least, most))..]
    }
}

/// The values with each gap bridged by a line; zeros if there are none.
pub fn filled(values: &[f64]) -> Vec<f64> {
    let mut filled = values.to_vec();
    for gap in crate::quality::runs(values, |value| value.is_nan()) {
        let (before, after) = (gap.start.checked_sub(1).map(|at| values[at]), values.get(gap.end).copied());
        let (from, to) = (before.or(after).unwrap_or(0.0), after.or(before).unwrap_or(0.0));
        let steps = (gap.len() + 1) as f64;
        (1..).zip(&mut filled[gap]).for_each(|(at, value)| *value = from + (to - from) * f64::from(at) / steps);
    }
    filled
}

/// The value that this share of them is under, without NaN; 0 if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut known = Vec::from_iter(values.into_iter().filter(|value| !value.is_nan()));
    let Some(last) = known.len().checked_sub(1) else { return 0.0 };
    *known.select_nth_unstable_by((share * last as f64).round() as usize, f64::total_cmp).1
}

/// The mean and the standard deviation.
pub fn moments(values: &[f64]) -> [f64; 2] {
    let count = values.len().max(1) as f64;
    let mean = values.iter().sum::<f64>() / count;
    [mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_kept_and_bridged_and_a_repeated_step_is_left_out() {
        let mut history = History::new(Step::MINUTE);
        [(7, 1.0), (10, 4.0), (9, 9.0), (11, 0.0)].into_iter().for_each(|(step, value)| history.push(step, value));
        assert_eq!((history.first, filled(&history.values)), (7, vec![1.0, 2.0, 3.0, 4.0, 0.0]));
        history.push(1 << 40, 5.0);
        assert_eq!((history.first, history.values), (1 << 40, vec![5.0]));
    }
}
