//! The thesis's networks over windows of several metrics (sections 4.3.5 and 4.3.6): an LSTM forecaster and four
//! autoencoders.
//!
//! Their `layers` are written once, over any matrix. Training runs them on burn's, and a [`Network`] on ndarray's.

pub(crate) mod layers;

use ndarray::{Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

/// How a network is built.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Architecture {
    /// Gives one value for a window.
    Forecaster,
    /// These give the window again.
    Lstm {
        is_variational: bool,
    },
    Convolutional {
        is_variational: bool,
    },
}

/// A network without its weights.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Design {
    pub architecture: Architecture,
    /// The steps in a window. For a convolutional one, a multiple of 2 for each layer.
    pub window: usize,
    pub metrics: usize,
    /// The size of each layer; of the encoder's, in an autoencoder.
    pub units: Vec<usize>,
}

/// A trained network.
#[derive(Clone, Serialize, Deserialize)]
pub struct Network {
    pub design: Design,
    /// For each layer its weights, with a row for each input, and its bias.
    pub(crate) weights: Vec<[Array2<f32>; 2]>,
    /// The epoch whose weights these are, from 1.
    pub epoch: usize,
}

impl Network {
    /// Takes a window, with a row for each step. Gives the forecast, or else the last step as reconstructed.
    pub fn run(&self, window: ArrayView2<'_, f32>) -> Vec<f32> {
        let steps = window.rows().into_iter().map(|row| row.insert_axis(Axis(0)).to_owned()).collect();
        let last = layers::forward(&self.design, &self.weights, steps, None).steps.pop();
        last.into_iter().flatten().collect()
    }
}
