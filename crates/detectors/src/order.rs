//! Medians. NaN stands for a missing value and is left out.

use serde::{Deserialize, Serialize};

/// The median of the values that are present, or NaN if none is. `scratch` is working space.
pub(crate) fn median(values: impl IntoIterator<Item = f64>, scratch: &mut Vec<i64>) -> f64 {
    scratch.clear();
    scratch.extend(values.into_iter().filter(|value| !value.is_nan()).map(|value| flip(value.to_bits() as i64)));
    let count = scratch.len();
    if count == 0 {
        return f64::NAN;
    }
    let (below, &mut upper, _) = scratch.select_nth_unstable(count / 2);
    let lower = if count % 2 == 1 { upper } else { below.iter().copied().max().unwrap_or(upper) };
    (f64::from_bits(flip(lower) as u64) + f64::from_bits(flip(upper) as u64)) / 2.0
}

/// Maps a float's bits to an integer of the same order, and back. Integers compare faster.
fn flip(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

/// The values of a sliding window in order, for a rolling median.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct SortedWindow(Vec<f64>);

impl SortedWindow {
    /// Takes out `leaving` and puts in `entering`.
    pub(crate) fn slide(&mut self, leaving: f64, entering: f64) {
        if !leaving.is_nan() {
            let place = self.0.partition_point(|&value| value < leaving);
            if place < self.0.len() {
                self.0.remove(place);
            }
        }
        if !entering.is_nan() {
            self.0.insert(self.0.partition_point(|&value| value < entering), entering);
        }
    }

    pub(crate) fn median(&self) -> f64 {
        match self.0.len() {
            0 => f64::NAN,
            count => (self.0[(count - 1) / 2] + self.0[count / 2]) / 2.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn median_handles_signs_gaps_and_even_counts() {
        let of = |values: &[f64]| median(values.iter().copied(), &mut Vec::new());
        assert_eq!(of(&[3.0, -1.0, -7.0]), -1.0);
        assert_eq!(of(&[4.0, f64::NAN, -2.0, 1.0, 9.0]), 2.5);
        assert!(of(&[f64::NAN]).is_nan());
    }

    #[test]
    fn rolling_median_equals_the_median_of_each_window() {
        let mut random = fastrand::Rng::with_seed(1);
        let values: Vec<f64> =
            (0..500).map(|_| if random.u8(..9) == 0 { f64::NAN } else { f64::from(random.i8(-9..9)) }).collect();
        let mut window = SortedWindow::default();
        for (at, &value) in values.iter().enumerate() {
            window.slide(if at >= 8 { values[at - 8] } else { f64::NAN }, value);
            let wanted = median(values[at.saturating_sub(7)..=at].iter().copied(), &mut Vec::new());
            assert!(window.median() == wanted || wanted.is_nan());
        }
    }
}
