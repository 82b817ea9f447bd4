//! Sums with three times the digits of a float. Their rounded results do not depend on the order of the terms in
//! practice, and a variance survives a large offset.

use watchfire_state::{Persist, v2};

/// A sum, what rounding has cost it, and what rounding has cost that.
#[derive(Clone, Copy, Default, Persist)]
#[persist(v2::Sum)]
pub(crate) struct Sum(f64, f64, f64);

/// Knuth's two-sum: the rounded sum, and its exact error.
#[inline]
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let part = sum - a;
    (sum, (a - (sum - part)) + (b - part))
}

impl Sum {
    #[inline]
    pub(crate) fn add(&mut self, x: f64) {
        let error;
        (self.0, error) = two_sum(self.0, x);
        self.add_small(error);
    }

    #[inline]
    fn add_small(&mut self, x: f64) {
        let (sum, error) = two_sum(self.1, x);
        (self.1, self.2) = (sum, self.2 + error);
    }

    /// Dekker's exact product. A fused multiply-add would be a library call on a plain x86-64 build.
    #[inline]
    fn add_product(&mut self, a: f64, b: f64) {
        let split = |x: f64| {
            let scaled = x * 134_217_729.0;
            let high = scaled - (scaled - x);
            (high, x - high)
        };
        let (product, (a_high, a_low), (b_high, b_low)) = (a * b, split(a), split(b));
        self.add(product);
        self.add_small(((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.add(other.0);
        self.add_small(other.1);
        self.2 += other.2;
    }

    pub(crate) fn value(self) -> f64 {
        let (sum, error) = two_sum(self.0, self.1);
        sum + (error + self.2)
    }
}

#[derive(Clone, Copy, Persist)]
#[persist(v2::Moments)]
pub(crate) struct Moments {
    pub(crate) count: u64,
    pub(crate) least: f64,
    pub(crate) most: f64,
    sum: Sum,
    squares: Sum,
}

impl Default for Moments {
    fn default() -> Self {
        Self { count: 0, least: f64::MAX, most: f64::MIN, sum: Sum::default(), squares: Sum::default() }
    }
}

impl Moments {
    #[inline]
    pub(crate) fn add(&mut self, x: f64) {
        (self.count, self.least, self.most) = (self.count + 1, self.least.min(x), self.most.max(x));
        self.sum.add(x);
        self.squares.add_product(x, x);
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        (self.count, self.least, self.most) =
            (self.count + other.count, self.least.min(other.least), self.most.max(other.most));
        self.sum.merge(other.sum);
        self.squares.merge(other.squares);
    }

    pub(crate) fn varies(&self) -> bool {
        self.least < self.most
    }

    /// There must be a value.
    pub(crate) fn mean(&self) -> f64 {
        if self.varies() { self.sum.value() / self.count as f64 } else { self.least }
    }

    /// Of the population, as NumPy's default is.
    pub(crate) fn deviation(&self) -> f64 {
        let (mean, count, mut squares, mut rest) = (self.mean(), self.count as f64, self.squares, self.sum);
        rest.add_product(-mean, count);
        [self.sum.0, self.sum.1, self.sum.2, rest.value()]
            .into_iter()
            .for_each(|term| squares.add_product(-mean, term));
        if self.varies() { (squares.value() / count - (rest.value() / count).powi(2)).max(0.0).sqrt() } else { 0.0 }
    }
}

/// The standard error of a share of that many requests. It is Agresti and Coull's, which is not 0 for a share of 0 or
/// 1.
pub fn share_error(share: f64, requests: f64) -> f64 {
    let drawn = (share.clamp(0.0, 1.0) * requests + 2.0) / (requests + 4.0);
    (drawn * (1.0 - drawn) / requests).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn order_and_merging_change_no_digit_and_an_offset_costs_none() {
        let mut random = fastrand::Rng::with_seed(1);
        let of = |values: &[f64]| {
            let mut moments = Moments::default();
            values.iter().for_each(|&x| moments.add(x));
            moments
        };
        for (offset, powers) in [(0.0, 20.0), (1.7e12, 7.0)] {
            let mut values: Vec<f64> =
                (0..5000).map(|_| offset + (powers * random.f64()).exp() * (random.f64() - 0.5)).collect();
            let whole = of(&values);
            random.shuffle(&mut values);
            let mut merged = of(&values[..1234]);
            merged.merge(&of(&values[1234..]));
            assert_eq!((merged.mean(), merged.deviation()), (whole.mean(), whole.deviation()));
        }

        let far = of(&[2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0].map(|x| x + 1.7e12));
        assert_eq!((far.mean(), far.deviation()), (1.7e12 + 5.0, 2.0));
    }
}
