//! Donut as a model. Its error is a growing function of its negative reconstruction probability, on the scale of a
//! Gaussian's deviations: 0.67 for the median step that training did not see.

use serde::{Deserialize, Serialize};
use watchfire_networks_core::donut::{Donut as Network, Reconstruction};
use watchfire_networks_core::{Schedule, train};

use super::neural::{LEAST_WINDOWS, MAX_PAST, scale};
use super::{Fit, Forecast, GoesOn, Model, Table};
use crate::fitted::linear::{Scale, sorted};
use crate::fitted::{ModelSettings, Scaling};

/// Standardised values are cut off here as inputs, as the authors' are.
const MAX_INPUT: f64 = 10.0;
/// The median of a standard Gaussian's square.
const MEDIAN_SQUARE: f64 = 0.455;

#[derive(Clone, Serialize, Deserialize)]
pub struct Donut {
    network: Network,
    scale: Scale,
    /// The latest window, standardised.
    recent: Vec<f32>,
    /// Twice the negative log probability that counts as an error of 0.
    origin: f64,
}

impl Donut {
    pub(super) fn step(&mut self, value: f64) -> Forecast {
        self.recent.rotate_left(1);
        self.recent.pop();
        self.recent.push(self.scale.apply(value).clamp(-MAX_INPUT, MAX_INPUT) as f32);
        if value.is_nan() {
            return Forecast::NONE;
        }
        let Reconstruction { mean, deviation, least } = self.network.reconstruct(&self.recent);
        Forecast {
            expected: self.scale.undo(mean.into()),
            spread: self.scale.unit * f64::from(deviation),
            doubt: 2.0 * f64::from(least) - self.origin,
        }
    }
}

pub(super) fn fit(settings: &ModelSettings, table: &Table, goes_on: GoesOn<'_>) -> Result<Fit, String> {
    let (values, window) = (&table.targets[0], settings.window.unwrap_or(120));
    let known = Vec::from_iter((window - 1..values.len()).filter(|&at| !values[at].is_nan()));
    if known.len() < LEAST_WINDOWS {
        return Err(format!("it takes {} steps before the change", window + LEAST_WINDOWS));
    }
    let scale = scale(values, Scaling::Standard);
    let inputs = Vec::from_iter(values.iter().map(|&value| scale.apply(value).clamp(-MAX_INPUT, MAX_INPUT) as f32));
    let schedule = Schedule {
        epochs: settings.epochs.unwrap_or(20),
        seed: settings.seed.into(),
        batch: settings.batch.unwrap_or(256),
        rate: settings.learning_rate.unwrap_or(1e-3),
        goes_on,
    };
    let latent = settings.latent.unwrap_or(5);
    let network = train::donut(&inputs, [window, latent], &schedule).ok_or("training went astray")?;
    let description =
        format!("Donut with {latent} latent values on windows of {window} steps, from epoch {}", network.epoch);
    let first = known[(known.len() * 7 / 10).max(known.len().saturating_sub(MAX_PAST))];
    let mut model = Donut { network, scale, recent: inputs[first - window..first].to_vec(), origin: 0.0 };
    let mut past = Vec::from_iter(values[first..].iter().map(|&value| vec![model.step(value)]));
    let surprise =
        |(all, value): (&Vec<Forecast>, &f64)| ((value - all[0].expected) / all[0].spread).powi(2) + all[0].doubt;
    let surprises = sorted(past.iter().zip(&values[first..]).map(surprise));
    model.origin = surprises.get(surprises.len() / 2).ok_or("training went astray")? - MEDIAN_SQUARE;
    past.iter_mut().for_each(|all| all[0].doubt -= model.origin);
    Ok(Fit { model: Model::Donut(model), description, past })
}
