//! A burn tensor as a [`Matrix`], so that training runs the same layers as a trained network does.

use burn::tensor::Tensor;
use burn::tensor::activation::{relu, sigmoid, tanh};

use crate::donut::{LEAST_DEVIATION, Rectified};
use crate::matrix::Matrix;

impl Matrix for Tensor<2> {
    fn affine(&self, [weights, bias]: &[Self; 2]) -> Self {
        self.clone().matmul(weights.clone()) + bias.clone()
    }

    fn tanh(self) -> Self {
        tanh(self)
    }

    fn sigmoid(self) -> Self {
        sigmoid(self)
    }

    fn times(self, other: Self) -> Self {
        self * other
    }

    fn plus(self, other: Self) -> Self {
        self + other
    }

    fn width(&self) -> usize {
        self.dims()[1]
    }

    fn columns(&self, start: usize, count: usize) -> Self {
        self.clone().narrow(1, start, count)
    }

    fn zeros(&self, width: usize) -> Self {
        Self::zeros([self.dims()[0], width], &self.device())
    }

    fn side_by_side(parts: &[&Self]) -> Self {
        Self::cat(parts.iter().map(|&part| part.clone()).collect(), 1)
    }
}

impl Rectified for Tensor<2> {
    fn relu(self) -> Self {
        relu(self)
    }

    fn deviation(self) -> Self {
        relu(self.clone()) + (-self.abs()).exp().log1p() + LEAST_DEVIATION
    }
}
