//! Donut (Xu et al., 2018): a variational autoencoder on windows of one series, in which NaN is a missing value.
//!
//! It is trained on the modified ELBO with missing data injected. It judges a window's last value by its
//! reconstruction probability, after the missing values have been imputed by MCMC.

use std::f32::consts::TAU;

use fastrand::Rng;
use ndarray::{Array2, ArrayView1, Axis, concatenate, s};
use serde::{Deserialize, Serialize};

use crate::matrix::{Matrix, gaussian};

pub(crate) const LEAST_DEVIATION: f32 = 1e-4;
const IMPUTATIONS: usize = 10;
/// The latent values drawn for a score. The authors draw 1,024; these come in opposite pairs, which lowers the noise.
pub(crate) const DRAWS: usize = 16;

/// A trained network.
#[derive(Clone, Serialize, Deserialize)]
pub struct Donut {
    /// Two hidden layers, the means and the deviations; for the encoder, and then for the decoder.
    pub(crate) layers: Vec<[Array2<f32>; 2]>,
    /// The epoch whose weights these are, from 1.
    pub epoch: usize,
}

/// The mean over the draws of -log p(x | z) for a window's last value x is `((x - mean) / deviation)² / 2 + least`.
#[derive(Clone, Copy, Debug)]
pub struct Reconstruction {
    pub mean: f32,
    pub deviation: f32,
    pub least: f32,
}

/// What Donut needs of a matrix besides.
pub(crate) trait Rectified: Matrix {
    fn relu(self) -> Self;
    /// Softplus, plus the least deviation.
    fn deviation(self) -> Self;
}

impl Rectified for Array2<f32> {
    fn relu(self) -> Self {
        self.mapv_into(|x| x.max(0.0))
    }

    fn deviation(self) -> Self {
        self.mapv_into(|x| x.max(0.0) + (-x.abs()).exp().ln_1p() + LEAST_DEVIATION)
    }
}

/// The encoder or the decoder: the means and the deviations of a Gaussian for each row.
pub(crate) fn half<M: Rectified>(layers: &[[M; 2]], input: &M) -> [M; 2] {
    let hidden = input.affine(&layers[0]).relu().affine(&layers[1]).relu();
    [hidden.affine(&layers[2]), hidden.affine(&layers[3]).deviation()]
}

fn draw([mean, deviation]: [Array2<f32>; 2], random: &mut Rng) -> Array2<f32> {
    gaussian(mean.dim(), random) * deviation + mean
}

impl Donut {
    /// Judges the last of a window's values, which are standardised. Equal windows give equal results.
    pub fn reconstruct(&self, window: &[f32]) -> Reconstruction {
        let ((encoder, decoder), mut random) = (self.layers.split_at(4), Rng::with_seed(0));
        let mut x = ArrayView1::from(window).mapv(|x| if x.is_nan() { 0.0 } else { x }).insert_axis(Axis(0));
        for _ in 0..if window.iter().any(|x| x.is_nan()) { IMPUTATIONS } else { 0 } {
            let drawn = draw(half(decoder, &draw(half(encoder, &x), &mut random)), &mut random);
            for (at, _) in window.iter().enumerate().filter(|(_, x)| x.is_nan()) {
                x[(0, at)] = drawn[(0, at)];
            }
        }
        let [mean, deviation] = half(encoder, &x);
        let noise = gaussian((DRAWS / 2, mean.ncols()), &mut random) * deviation;
        let z = concatenate![Axis(0), &mean + &noise, &mean - &noise];
        let hidden = z.affine(&decoder[0]).relu().affine(&decoder[1]).relu();
        let last =
            |[weights, bias]: &[Array2<f32>; 2]| hidden.dot(&weights.slice(s![.., -1..])) + bias.slice(s![.., -1..]);
        let (means, deviations) = (last(&decoder[2]), last(&decoder[3]).deviation());
        let precisions = deviations.powi(-2) / DRAWS as f32;
        let mean = (&means * &precisions).sum() / precisions.sum();
        let least = ((means - mean).pow2() * &precisions).sum() / 2.0 + deviations.ln().sum() / DRAWS as f32;
        Reconstruction { mean, deviation: precisions.sum().sqrt().recip(), least: least + TAU.ln() / 2.0 }
    }
}
