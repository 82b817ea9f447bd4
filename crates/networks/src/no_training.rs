//! Stands in for `train` in a build without the `training` feature. Nothing can be trained.

use ndarray::ArrayView2;

use crate::alertiger::{Epoch, Labelled, Plan, TrainError};
use crate::donut::Donut;
use crate::sequence::{Design, Network};
use crate::{NO_TRAINING, Schedule, alertiger};

pub fn alertiger(_: &[Labelled], _: &Plan<'_>, _: impl FnMut(Epoch)) -> Result<alertiger::Network, TrainError> {
    Err(TrainError(NO_TRAINING.into()))
}

pub fn donut(_: &[f32], _: [usize; 2], _: &Schedule<'_>) -> Option<Donut> {
    None
}

pub fn sequence(_: Design, _: ArrayView2<'_, f32>, _: &[f32], _: &[usize], _: &Schedule<'_>) -> Option<Network> {
    None
}
