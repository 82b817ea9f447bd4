//! Trains a [`Donut`].

use std::f32::consts::TAU;

use burn::tensor::{Device, Tensor};
use fastrand::Rng;
use ndarray::{Array2, Axis};

use super::weights::{Weights, adam, array, data, glorot};
use crate::Schedule;
use crate::donut::{Donut, half};
use crate::matrix::gaussian;

/// The authors' sizes and rates: the hidden units, the least deviation, the share of values injected as missing, the
/// weight decay, and the share of the windows that is held out.
const HIDDEN: usize = 100;
const INJECTED: f32 = 0.01;
const DECAY: f32 = 1e-3;
const HELD: f64 = 0.3;
/// The learning rate is multiplied by 0.75 every 10 epochs.
const ANNEALING: (f64, usize) = (0.75, 10);
const VALIDATED: usize = 512;

/// Trains on the windows of standardised values. `None` if they are too few, or training goes astray or is stopped.
pub fn donut(values: &[f32], [window, latent]: [usize; 2], schedule: &Schedule<'_>) -> Option<Donut> {
    let starts =
        Vec::from_iter((0..(values.len() + 1).saturating_sub(window)).filter(|at| !values[at + window - 1].is_nan()));
    let (taught, held) = starts.split_at(((1.0 - HELD) * starts.len() as f64) as usize);
    let held = Vec::from_iter(held.iter().copied().step_by(held.len().div_ceil(VALIDATED).max(1)));
    taught.first()?;
    let (mut random, device, mut taught) = (Rng::with_seed(schedule.seed), Device::flex().autodiff(), taught.to_vec());
    let sizes = |[from, to]: [usize; 2]| [[from, HIDDEN], [HIDDEN, HIDDEN], [HIDDEN, to], [HIDDEN, to]];
    let untrained = glorot([[window, latent], [latent, window]].map(sizes).concat(), &mut random);
    let (mut model, mut adam, mut best, mut least) =
        (Weights::new(&untrained, &device), adam(10.0), None, f32::INFINITY);
    let batch = |values: &[f32], starts: &[usize]| {
        Array2::from_shape_fn((starts.len(), window), |(row, column)| values[starts[row] + column])
    };
    for epoch in 1..=schedule.epochs {
        let injected = Vec::from_iter(values.iter().map(|&x| if random.f32() < INJECTED { f32::NAN } else { x }));
        let rate = schedule.rate * ANNEALING.0.powi(((epoch - 1) / ANNEALING.1) as i32);
        random.shuffle(&mut taught);
        for starts in taught.chunks(schedule.batch) {
            (schedule.goes_on)().then_some(())?;
            let (layers, noise) = (model.pairs(|layer| layer), gaussian((starts.len(), latent), &mut random));
            let decay = |sum, at: usize| sum + (layers[at][0].clone() * layers[at][0].clone()).sum() * DECAY;
            let loss = [0, 1, 4, 5].into_iter().fold(loss(&layers, &batch(&injected, starts), &noise, &device), decay);
            model = model.descend(&mut adam, rate, &loss);
        }
        let noise = gaussian((held.len(), latent), &mut Rng::with_seed(0));
        let error =
            array(loss(&model.pairs(|layer| layer), &batch(values, &held), &noise, &device).unsqueeze())[(0, 0)];
        if error < least {
            (least, best) = (error, Some(Donut { layers: model.pairs(array), epoch }));
        }
    }
    best
}

/// The negative modified ELBO: the mean of `Σ α log p(x | z) + β log p(z) - log q(z | x)`, where α is 0 for a value
/// that is missing and β is the mean of α. `noise` draws z.
fn loss(layers: &[[Tensor<2>; 2]], windows: &Array2<f32>, noise: &Array2<f32>, device: &Device) -> Tensor<1> {
    let alpha = windows.mapv(|x| f32::from(!x.is_nan()));
    let beta = alpha.sum_axis(Axis(1)).insert_axis(Axis(1)) / windows.ncols() as f32;
    let x = windows.mapv(|x| if x.is_nan() { 0.0 } else { x });
    let [x, alpha, beta, noise] = [&x, &alpha, &beta, noise].map(|array| Tensor::<2>::from_data(data(array), device));
    let surprise = |distance: Tensor<2>| distance.clone() * distance / 2.0 + TAU.ln() / 2.0;
    let [z_mean, z_deviation] = half(&layers[..4], &x);
    let z = z_mean + noise.clone() * z_deviation.clone();
    let [mean, deviation] = half(&layers[4..], &z);
    let of_x = (surprise((x - mean) / deviation.clone()) + deviation.log()) * alpha;
    let of_z = surprise(z) * beta - surprise(noise) - z_deviation.log();
    (of_x.sum() + of_z.sum()) / windows.nrows() as f32
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use statrs::distribution::{Continuous, Normal};

    use ndarray::concatenate;

    use super::*;
    use crate::donut::{DRAWS, Reconstruction};

    fn untrained() -> Donut {
        let sizes = [[3, 6], [6, 6], [6, 2], [6, 2], [2, 6], [6, 6], [6, 3], [6, 3]];
        Donut { layers: glorot(sizes.into(), &mut Rng::with_seed(5)), epoch: 0 }
    }

    fn log_density(x: f32, mean: f32, deviation: f32) -> f32 {
        Normal::new(mean.into(), deviation.into()).unwrap().ln_pdf(x.into()) as f32
    }

    #[test]
    fn the_loss_is_the_modified_elbo() {
        let (layers, device, noise) = (untrained().layers, Device::flex(), array![[0.7, -1.2]]);
        let [z_mean, z_deviation] = half(&layers[..4], &array![[0.5, 0.0, -2.0]]);
        let z = &z_mean + &noise * &z_deviation;
        let [mean, deviation] = half(&layers[4..], &z);
        let of_x: f32 =
            [(0, 0.5), (2, -2.0)].map(|(at, x)| log_density(x, mean[(0, at)], deviation[(0, at)])).iter().sum();
        let of_z = |at| 2.0 / 3.0 * log_density(z[at], 0.0, 1.0) - log_density(z[at], z_mean[at], z_deviation[at]);
        let layers = Weights::new(&layers, &device).pairs(|layer| layer);
        let given = array(loss(&layers, &array![[0.5, f32::NAN, -2.0]], &noise, &device).unsqueeze())[(0, 0)];
        assert!((given + of_x + of_z((0, 0)) + of_z((0, 1))).abs() < 1e-4, "{given}");
    }

    #[test]
    fn the_reconstruction_gives_the_mean_log_density_of_the_draws() {
        let donut = untrained();
        let [z_mean, z_deviation] = half(&donut.layers[..4], &array![[0.5, 1.0, -2.0]]);
        let noise = gaussian((DRAWS / 2, 2), &mut Rng::with_seed(0)) * z_deviation;
        let [means, deviations] = half(&donut.layers[4..], &concatenate![Axis(0), &z_mean + &noise, &z_mean - &noise]);
        let wanted: f32 =
            (0..DRAWS).map(|at| -log_density(-2.0, means[(at, 2)], deviations[(at, 2)]) / DRAWS as f32).sum();
        let Reconstruction { mean, deviation, least } = donut.reconstruct(&[0.5, 1.0, -2.0]);
        assert!((((-2.0 - mean) / deviation).powi(2) / 2.0 + least - wanted).abs() < 1e-4 * wanted);
    }

    #[test]
    fn it_learns_a_wave_and_imputation_does_better_than_zeros_for_a_gap() {
        let mut random = Rng::with_seed(1);
        let wave = Vec::from_iter((0..260).map(|at| 1.4 * (at as f32 * TAU / 26.0).sin() + 0.1 * (random.f32() - 0.5)));
        let schedule = Schedule { epochs: 14, seed: 1, batch: 16, rate: 0.004, goes_on: &|| true };
        let donut = donut(&wave, [8, 2], &schedule).unwrap();
        let error = |gap: Option<f32>| {
            let of = |window: &[f32]| {
                let mut given = window.to_vec();
                gap.into_iter().for_each(|gap| given[5..7].fill(gap));
                (donut.reconstruct(&given).mean - window[7]).abs()
            };
            wave[200..233].windows(8).map(of).sum::<f32>() / 26.0
        };
        let [whole, imputed, zeros] = [None, Some(f32::NAN), Some(0.0)].map(error);
        assert!(whole < 0.25 && imputed < 0.8 * zeros, "{whole} {imputed} {zeros}");
        assert!(super::donut(&wave, [8, 2], &Schedule { goes_on: &|| false, ..schedule }).is_none());
    }
}
