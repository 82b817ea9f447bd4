//! The shape of a series about an onset, by which two are found alike.

use watchfire_state::{Persist, v2};
use watchfire_types::Time;

/// It has so many steps before the onset, and up to so many from there on.
const BEFORE: usize = 12;
const AFTER: usize = 36;
const FEWEST: usize = 3;

/// For each step, how far the series was from its normal level. The way that it has moved counts as up.
#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::Course)]
pub struct Course {
    first: Time,
    step_millis: i64,
    excess: Vec<f32>,
}

impl Course {
    /// `values` has one for each step, NaN for none, and the one at `onset` is of the step that begins at `start`.
    pub fn new(values: &[f64], onset: usize, (start, step_millis): (Time, i64), [normal, level]: [f64; 2]) -> Self {
        let (from, unit) = (onset.saturating_sub(BEFORE), if level == normal { 1.0 } else { level - normal });
        let excess = |value: &f64| if value.is_nan() { 0.0 } else { ((value - normal) / unit).clamp(-1e9, 1e9) as f32 };
        Self {
            first: Time(start.0 - (onset - from) as i64 * step_millis),
            step_millis,
            excess: values.iter().take(onset + AFTER).skip(from).map(excess).collect(),
        }
    }

    /// The correlation of the two where they overlap, at the longer of their steps. `None` if they hardly do.
    pub fn likeness(&self, other: &Self) -> Option<f64> {
        let [coarse, fine] = if self.step_millis >= other.step_millis { [self, other] } else { [other, self] };
        let (mut count, mut sums, mut squares, mut product) = (0, [0.0; 2], [0.0; 2], 0.0);
        for (step, &own) in (0..).zip(&coarse.excess) {
            let middle = coarse.first.0 + step * coarse.step_millis + coarse.step_millis / 2;
            let place = (middle - fine.first.0).checked_div_euclid(fine.step_millis)?;
            if let Some(&beside) = usize::try_from(place).ok().and_then(|place| fine.excess.get(place)) {
                let [a, b] = [own, beside].map(f64::from);
                (sums, squares) = ([sums[0] + a, sums[1] + b], [squares[0] + a * a, squares[1] + b * b]);
                (count, product) = (count + 1, product + a * b);
            }
        }
        let [a, b] = [0, 1].map(|side| squares[side] - sums[side] * sums[side] / count as f64);
        let covariance = product - sums[0] * sums[1] / count as f64;
        (count >= FEWEST).then(|| if a > 0.0 && b > 0.0 { (covariance / (a * b).sqrt()).min(1.0) } else { 0.0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step_at(onset: usize, step_millis: i64, [normal, level]: [f64; 2]) -> Course {
        let values = Vec::from_iter((0..onset + 4).map(|at| if at < onset { normal } else { level }));
        Course::new(&values, onset, (Time(onset as i64 * step_millis), step_millis), [normal, level])
    }

    #[test]
    fn moves_at_the_same_time_are_alike_whatever_their_size_way_and_step() {
        let rise = step_at(20, 60, [1.0, 5.0]);
        assert!(rise.likeness(&step_at(20, 60, [100.0, 99.0])).unwrap() > 0.999);
        assert!(rise.likeness(&step_at(10, 120, [0.0, 2.0])).unwrap() > 0.999);
        assert!(rise.likeness(&step_at(23, 60, [1.0, 5.0])).unwrap() < 0.5);
        assert_eq!([step_at(90, 60, [1.0, 5.0]), Course::default()].map(|far| rise.likeness(&far)), [None; 2]);
    }
}
