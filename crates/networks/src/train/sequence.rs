//! Seeded training with Adam, which stops when the newest fifth of the windows stops gaining.

use burn::tensor::{Device, Tensor};
use fastrand::Rng;
use ndarray::{Array2, ArrayView2, Axis};

use super::weights::{Weights, adam, array, data, glorot};
use crate::Schedule;
use crate::matrix::gaussian;
use crate::sequence::layers::forward;
use crate::sequence::{Architecture, Design, Network};

/// An epoch draws this many batches, however long the history, and is judged on this many windows.
const BATCHES: usize = 16;
const VALIDATED: usize = 256;
/// Training stops after this many epochs that gain less than this share.
const PATIENCE: usize = 5;
const LEAST_GAIN: f32 = 0.01;
/// The variance that a variational network takes a reconstruction's errors to have.
const ERROR_VARIANCE: f32 = 0.005;

/// `inputs` has a row for each step, and a forecaster's `targets` the value for the window that ends there.
/// `ends` are the last steps of the windows to use, in order. `None` if there are too few, or training goes astray or
/// is stopped.
pub fn sequence(
    design: Design,
    inputs: ArrayView2<'_, f32>,
    targets: &[f32],
    ends: &[usize],
    schedule: &Schedule<'_>,
) -> Option<Network> {
    let (taught, held) = ends.split_at(ends.len() * 4 / 5);
    let held: Vec<usize> = held.iter().copied().step_by(held.len().div_ceil(VALIDATED).max(1)).collect();
    taught.first()?;
    let batch = |ends: &[usize]| {
        let step = |back: usize| inputs.select(Axis(0), &Vec::from_iter(ends.iter().map(|end| end - back)));
        let steps: Vec<Array2<f32>> = (0..design.window).rev().map(step).collect();
        let wanted = match design.architecture {
            Architecture::Forecaster => vec![Array2::from_shape_fn((ends.len(), 1), |(at, _)| targets[ends[at]])],
            _ => steps.clone(),
        };
        (steps, wanted)
    };
    let (mut random, device) = (Rng::with_seed(schedule.seed), Device::flex().autodiff());
    let (mut model, mut adam) = (Weights::new(&glorot(design.sizes(), &mut random), &device), adam(1.0));
    let (mut best, mut least, mut gained) = (None, f32::INFINITY, 0);
    for epoch in 1..=schedule.epochs {
        for _ in 0..BATCHES.min(taught.len().div_ceil(BATCHES)) {
            (schedule.goes_on)().then_some(())?;
            let (steps, wanted) =
                batch(&Vec::from_iter((0..schedule.batch).map(|_| taught[random.usize(..taught.len())])));
            let loss = loss(&design, &model, [steps, wanted], &mut random, &device);
            model =
                model.descend(&mut adam, schedule.rate * (1.0 - 0.9 * epoch as f64 / schedule.epochs as f64), &loss);
        }
        let (weights, (steps, wanted)) = (model.pairs(array), batch(&held));
        let given = forward(&design, &weights, steps, None).steps;
        let error: f32 = given.iter().zip(&wanted).map(|(given, wanted)| (given - wanted).pow2().sum()).sum();
        if error < least * (1.0 - LEAST_GAIN) {
            gained = epoch;
        }
        if error < least {
            (least, best) = (error, Some(Network { design: design.clone(), weights, epoch }));
        }
        if epoch - gained >= PATIENCE {
            break;
        }
    }
    best
}

/// The mean squared error; for a variational network, the negative evidence lower bound on the same scale.
fn loss(
    design: &Design,
    model: &Weights,
    batch: [Vec<Array2<f32>>; 2],
    random: &mut Rng,
    device: &Device,
) -> Tensor<1> {
    let [steps, wanted] = batch.map(|all| Vec::from_iter(all.iter().map(|one| Tensor::from_data(data(one), device))));
    let mut draw = |[mean, log_variance]: &[Tensor<2>; 2]| {
        let noise = Tensor::from_data(data(&gaussian(mean.dims().into(), random)), device);
        mean.clone() + noise * (log_variance.clone() / 2.0).exp()
    };
    let output = forward(design, &model.pairs(|weights| weights), steps, Some(&mut draw));
    let errors = Tensor::cat(output.steps, 1) - Tensor::cat(wanted, 1);
    let count = errors.dims().iter().product::<usize>() as f32;
    let divergence = |[mean, log_variance]: [Tensor<2>; 2]| {
        (mean.clone() * mean + log_variance.clone().exp() - log_variance - 1.0).sum() * ERROR_VARIANCE
    };
    output.latent.into_iter().map(divergence).fold((errors.clone() * errors).sum(), |sum, term| sum + term) / count
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_served_forward_pass_equals_burns_for_every_architecture() {
        let both = [false, true].map(|is_variational| {
            [Architecture::Lstm { is_variational }, Architecture::Convolutional { is_variational }]
        });
        for architecture in both.into_iter().flatten().chain([Architecture::Forecaster]) {
            let (design, mut random) =
                (Design { architecture, window: 8, metrics: 3, units: vec![5, 2] }, Rng::with_seed(1));
            let (weights, window) =
                (glorot(design.sizes(), &mut random), Array2::from_shape_simple_fn((8, 3), || random.f32()));
            let tensor = |array: &Array2<f32>| Tensor::<2>::from_data(data(array), &Device::flex());
            let steps = (0..8).map(|at| tensor(&window.select(Axis(0), &[at]))).collect();
            let tensors = Vec::from_iter(weights.iter().map(|pair| pair.each_ref().map(tensor)));
            let mut by_burn = forward(&design, &tensors, steps, None).steps;
            assert_eq!(by_burn.len(), if architecture == Architecture::Forecaster { 1 } else { 8 });
            let (served, by_burn) =
                (Network { design, weights, epoch: 0 }.run(window.view()), array(by_burn.pop().unwrap()));
            assert!(
                served.len() == by_burn.len()
                    && served.iter().zip(&by_burn).all(|(a, b)| (a - b).abs() < 1e-5 && *a != 0.0)
            );
        }
    }
}
