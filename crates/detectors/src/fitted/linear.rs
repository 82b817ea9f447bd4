//! Least squares from sums of products, and the few statistics that every model needs.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

pub const DAY: i64 = 86_400_000;

/// The sums of the products of some columns, of which the last is the one to explain.
#[derive(Clone, Serialize, Deserialize)]
pub struct Gram {
    width: usize,
    /// The lower triangle, in rows of the full width.
    sums: Vec<f64>,
    pub rows: usize,
}

pub struct Solution {
    /// One for each column but the last; 0 for those that were left out.
    pub weights: Vec<f64>,
    /// The residuals' sum of squares.
    pub squares: f64,
    /// The weights' covariance, for residuals with a variance of 1.
    pub covariance: DMatrix<f64>,
    pub log_determinant: f64,
}

impl Gram {
    pub fn new(width: usize) -> Self {
        Self { width, sums: vec![0.0; width * width], rows: 0 }
    }

    /// A row with a NaN is left out.
    pub fn add(&mut self, row: &[f64]) {
        if !row.iter().sum::<f64>().is_nan() {
            self.rows += 1;
            for (at, (sums, x)) in self.sums.chunks_exact_mut(self.width).zip(row).enumerate() {
                sums[..=at].iter_mut().zip(row).for_each(|(sum, y)| *sum += x * y);
            }
        }
    }

    pub(crate) fn joined(&self, other: &Self) -> Self {
        let sums = self.sums.iter().zip(&other.sums).map(|(a, b)| a + b).collect();
        Self { width: self.width, sums, rows: self.rows + other.rows }
    }

    pub fn solve(&self) -> Solution {
        self.solve_with(|_| 0.0)
    }

    /// `penalty` weighs each column's squared weight; an infinite one leaves the column out.
    pub fn solve_with(&self, penalty: impl Fn(usize) -> f64) -> Solution {
        let (last, sum) = (self.width - 1, |a: usize, b: usize| self.sums[a.max(b) * self.width + a.min(b)]);
        let used: Vec<usize> = (0..last).filter(|&at| penalty(at).is_finite() && sum(at, at) > 0.0).collect();
        // The tiny ridge lets columns be copies of each other.
        let entry = |a: usize, b: usize| sum(a, b) + if a == b { penalty(a) + 1e-10 * sum(a, a) } else { 0.0 };
        let mut solution = Solution {
            weights: vec![0.0; last],
            squares: sum(last, last),
            covariance: DMatrix::zeros(last, last),
            log_determinant: 0.0,
        };
        let Some(factor) = DMatrix::from_fn(used.len(), used.len(), |a, b| entry(used[a], used[b])).cholesky() else {
            return solution;
        };
        let (weights, inverse) =
            (factor.solve(&DVector::from_fn(used.len(), |at, _| sum(used[at], last))), factor.inverse());
        for (a, &column) in used.iter().enumerate() {
            solution.weights[column] = weights[a];
            solution.squares -= weights[a] * (sum(column, last) + penalty(column) * weights[a]);
            used.iter().enumerate().for_each(|(b, &other)| solution.covariance[(column, other)] = inverse[(a, b)]);
        }
        Solution { squares: solution.squares.max(0.0), log_determinant: factor.ln_determinant(), ..solution }
    }
}

/// Over the length of the shorter.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Of the values that are not NaN; NaN if there are none.
pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let known = values.into_iter().filter(|value| !value.is_nan());
    let (sum, count) = known.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// The values that are not NaN, in order.
pub fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut known: Vec<f64> = values.into_iter().filter(|value| !value.is_nan()).collect();
    known.sort_unstable_by(f64::total_cmp);
    known
}

/// Maps a metric to a usual size, and back.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scale {
    pub origin: f64,
    /// 0 for a constant.
    pub unit: f64,
}

impl Scale {
    /// By the mean and the standard deviation.
    pub fn standard(values: &[f64]) -> Self {
        let origin = mean(values.iter().copied());
        let unit = mean(values.iter().map(|value| (value - origin).powi(2))).sqrt();
        Self { origin, unit: if unit > 1e-11 * origin.abs() { unit } else { 0.0 } }
    }

    pub fn apply(self, value: f64) -> f64 {
        if self.unit > 0.0 { (value - self.origin) / self.unit } else { 0.0 * value }
    }

    pub fn undo(self, scaled: f64) -> f64 {
        self.origin + scaled * self.unit
    }
}

/// The sine and the cosine of each of those harmonics. `time` and `period` have one unit.
pub fn fourier(time: i64, period: i64, harmonics: std::ops::RangeInclusive<usize>) -> impl Iterator<Item = f64> {
    let angle = TAU * time.rem_euclid(period) as f64 / period as f64;
    harmonics.flat_map(move |harmonic| <[f64; 2]>::from((harmonic as f64 * angle).sin_cos()))
}
