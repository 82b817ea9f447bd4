//! What a number has been in calm steps.

/// Of some values, without those that are not known.
#[derive(Clone, Copy)]
pub(super) struct Usual {
    pub(super) count: usize,
    pub(super) least: f64,
    pub(super) median: f64,
    pub(super) most: f64,
    /// A standard deviation that a few odd values do not move.
    pub(super) scale: f64,
}

fn middle(sorted: &[f64]) -> f64 {
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

impl Usual {
    pub(super) fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let mut values = Vec::from_iter(values.filter(|x| x.is_finite()));
        values.sort_unstable_by(f64::total_cmp);
        let (least, most, median) = (*values.first()?, *values.last()?, middle(&values));
        values.iter_mut().for_each(|x| *x = (*x - median).abs());
        values.sort_unstable_by(f64::total_cmp);
        Some(Self { count: values.len(), least, median, most, scale: 1.4826 * middle(&values) })
    }

    pub(super) fn width(&self) -> f64 {
        self.most - self.least
    }

    /// How far a value is outside of all; 0 or less within them.
    pub(super) fn beyond(&self, value: f64) -> f64 {
        (self.least - value).max(value - self.most)
    }

    /// How much further a value must be for so few.
    pub(super) fn caution(&self) -> f64 {
        1.0 + 6.0 / self.count as f64
    }
}
