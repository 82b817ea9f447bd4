//! Every public item of `watchfire-networks`.

use std::error::Error;
use std::fmt::Debug;

use ndarray::ArrayView2;
use serde::Serialize;
use serde::de::DeserializeOwned;
use watchfire_detectors::alertiger::{History, Network};
use watchfire_networks::Schedule;
use watchfire_networks::alertiger::{Epoch, Labelled, Plan, TrainError};
use watchfire_networks::donut::{Donut, Reconstruction};
use watchfire_networks::sequence::{Architecture, Design};

structs! {
    closed Labelled {
        first_step: i64, values: Vec<f64>, labels: Vec<bool>,
    }
    closed Plan<'static> {
        seed: u64, epochs: usize, start: Option<&'static Network>,
    }
    closed Epoch {
        history: History, stage: &'static str, number: usize, examples: usize, loss: f32,
    }
    open Donut {
        epoch: usize,
    }
    closed Reconstruction {
        mean: f32, deviation: f32, least: f32,
    }
    closed Design {
        architecture: Architecture, window: usize, metrics: usize, units: Vec<usize>,
    }
    open watchfire_networks::sequence::Network {
        design: Design, epoch: usize,
    }
    closed Schedule<'static> {
        epochs: usize, seed: u64, batch: usize, rate: f64, goes_on: &'static dyn Fn() -> bool,
    }
}

enums! {
    Architecture {
        Forecaster, Lstm { is_variational: bool }, Convolutional { is_variational: bool },
    }
}

bounds! {
    [Clone]
        Labelled;
    [Sized]
        Plan<'static>, Epoch;
    [Debug + Error]
        TrainError;
    [Clone + Serialize + DeserializeOwned]
        Donut, watchfire_networks::sequence::Network;
    [Clone + Copy + Debug]
        Reconstruction;
    [Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned]
        Architecture;
    [Clone + Debug + Serialize + DeserializeOwned]
        Design;
    [Clone + Copy]
        Schedule<'static>;
}

const _: fn(usize, u64) -> Vec<Labelled> = watchfire_networks::alertiger::generate;
const _: fn(&Donut, &[f32]) -> Reconstruction = Donut::reconstruct;
const _: fn(&[f32], [usize; 2], &Schedule<'_>) -> Option<Donut> = Donut::train;
const _: fn(&watchfire_networks::sequence::Network, ArrayView2<'_, f32>) -> Vec<f32> =
    watchfire_networks::sequence::Network::run;
const _: fn(
    Design,
    ArrayView2<'_, f32>,
    &[f32],
    &[usize],
    &Schedule<'_>,
) -> Option<watchfire_networks::sequence::Network> = watchfire_networks::sequence::train;

fn train(series: &[Labelled], plan: &Plan<'_>, progress: impl FnMut(Epoch)) -> Result<Network, TrainError> {
    watchfire_networks::alertiger::train(series, plan, progress)
}
