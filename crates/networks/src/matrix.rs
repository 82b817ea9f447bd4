//! What the layers need of a matrix, which has a row for each window of a batch.

use fastrand::Rng;
use ndarray::{Array2, Axis, s};

pub(crate) trait Matrix: Clone {
    fn affine(&self, weights: &[Self; 2]) -> Self;
    fn tanh(self) -> Self;
    fn sigmoid(self) -> Self;
    fn times(self, other: Self) -> Self;
    fn plus(self, other: Self) -> Self;
    fn width(&self) -> usize;
    fn columns(&self, start: usize, count: usize) -> Self;
    /// As many rows, with that many zeros each.
    fn zeros(&self, width: usize) -> Self;
    fn side_by_side(parts: &[&Self]) -> Self;
}

impl Matrix for Array2<f32> {
    fn affine(&self, [weights, bias]: &[Self; 2]) -> Self {
        let (Some(inputs), Some(flat), 1) = (self.as_slice(), weights.as_slice(), self.nrows()) else {
            return self.dot(weights) + bias;
        };
        // For one row, packing the matrices for a general product would cost more than the product.
        let mut sums: Vec<f32> = bias.iter().copied().collect();
        for (input, row) in inputs.iter().zip(flat.chunks_exact(sums.len())) {
            sums.iter_mut().zip(row).for_each(|(sum, weight)| *sum += input * weight);
        }
        ndarray::Array1::from(sums).insert_axis(Axis(0))
    }

    fn tanh(self) -> Self {
        self.mapv_into(|x| 1.0 - 2.0 / (1.0 + (2.0 * x).exp()))
    }

    fn sigmoid(self) -> Self {
        self.mapv_into(|x| 1.0 / (1.0 + (-x).exp()))
    }

    fn times(self, other: Self) -> Self {
        self * other
    }

    fn plus(self, other: Self) -> Self {
        self + other
    }

    fn width(&self) -> usize {
        self.ncols()
    }

    fn columns(&self, start: usize, count: usize) -> Self {
        self.slice(s![.., start..start + count]).to_owned()
    }

    fn zeros(&self, width: usize) -> Self {
        Self::zeros((self.nrows(), width))
    }

    fn side_by_side(parts: &[&Self]) -> Self {
        let (rows, width) = (parts[0].nrows(), parts.iter().map(|part| part.ncols()).sum());
        let mut all = Vec::with_capacity(rows * width);
        for row in 0..rows {
            for part in parts {
                match part.row(row).to_slice() {
                    Some(values) => all.extend_from_slice(values),
                    None => all.extend(part.row(row)),
                }
            }
        }
        Self::from_shape_vec((rows, width), all).expect("the parts have as many rows each")
    }
}

/// Standard normal draws.
pub(crate) fn gaussian(shape: (usize, usize), random: &mut Rng) -> Array2<f32> {
    let one = || (-2.0 * (1.0 - random.f32()).ln()).sqrt() * (std::f32::consts::TAU * random.f32()).cos();
    Array2::from_shape_simple_fn(shape, one)
}
