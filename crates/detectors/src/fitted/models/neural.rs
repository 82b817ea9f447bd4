//! The LSTM forecaster and the autoencoders as models: their scaling, their windows, and their default sizes.
//!
//! The forecaster goes from the context up to a step to the target in it, or with no context from the target's own
//! past. An autoencoder's expectation is the last step of its window, so that it needs no later values.

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};
use watchfire_networks_core::sequence::{Architecture, Design, Network};
use watchfire_networks_core::{Schedule, train};

use super::{Fit, Forecast, GoesOn, Model, Row, Table};
use crate::fitted::linear::Scale;
use crate::fitted::{Family, ModelSettings, Scaling};

const EPOCHS: usize = 25;
pub(super) const LEAST_WINDOWS: usize = 50;
/// The threshold is set on the newest fifth, which training did not see, up to this many steps.
pub(super) const MAX_PAST: usize = 5000;
/// Scaled inputs are cut off here, so that a wild value does not wreck the windows after it.
const MAX_INPUT: f64 = 5.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Neural {
    network: Network,
    scaler: Scaler,
    /// The latest inputs, a window at most.
    recent: Vec<f32>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Scaler {
    is_forecaster: bool,
    targets: Vec<Scale>,
    context: Vec<Scale>,
    last_target: f64,
}

impl Scaler {
    fn inputs(&mut self, row: &Row) -> Vec<f32> {
        let earlier = [std::mem::replace(&mut self.last_target, row.targets[0])];
        let (scales, values): (_, &[f64]) = match (self.is_forecaster, row.context.is_empty()) {
            (true, true) => (&self.targets, &earlier),
            (true, false) => (&self.context, &row.context),
            (false, _) => (&self.targets, &row.targets),
        };
        let limit = |scale: &Scale| if scale.origin == 0.0 && scale.unit == 1.0 { 1e30 } else { MAX_INPUT };
        scales.iter().zip(values).map(|(scale, &x)| scale.apply(x).clamp(-limit(scale), limit(scale)) as f32).collect()
    }
}

pub(super) fn scale(values: &[f64], scaling: Scaling) -> Scale {
    let standard = Scale::standard(values);
    let range = values.iter().copied().fold(f64::MIN, f64::max) - values.iter().copied().fold(f64::MAX, f64::min);
    match scaling {
        Scaling::None => Scale { origin: 0.0, unit: 1.0 },
        // A constant has no other size to go by.
        _ if standard.unit == 0.0 => {
            Scale { unit: if standard.origin == 0.0 { 1.0 } else { standard.origin.abs() }, ..standard }
        }
        Scaling::Standard => standard,
        Scaling::Minmax => Scale { unit: range, ..standard },
    }
}

impl Neural {
    pub(super) fn step(&mut self, row: &Row) -> Vec<Forecast> {
        let (inputs, Design { window, metrics, .. }) = (self.scaler.inputs(row), &self.network.design);
        let is_whole = !inputs.iter().any(|input| input.is_nan());
        // A missing value is taken to be the one before, so that a gap does not cost a whole window.
        for input in inputs {
            let earlier = self.recent.len().checked_sub(*metrics).map_or(0.0, |at| self.recent[at]);
            self.recent.push(if input.is_nan() { earlier } else { input });
        }
        self.recent.drain(..self.recent.len().saturating_sub(window * metrics));
        let Some(window) = ArrayView2::from_shape((*window, *metrics), &self.recent).ok().filter(|_| is_whole) else {
            return vec![Forecast::NONE; row.targets.len()];
        };
        let forecast = |(given, scale): (f32, &Scale)| Forecast {
            expected: scale.undo(given.into()),
            spread: scale.unit,
            doubt: 0.0,
        };
        self.network.run(window).into_iter().zip(&self.scaler.targets).map(forecast).collect()
    }
}

fn design(settings: &ModelSettings, table: &Table) -> Design {
    let (is_variational, count) = (matches!(settings.family, Family::LstmVae | Family::ConvVae), table.targets.len());
    // A convolutional one keeps half of a window's numbers at most, as the thesis's do.
    let (architecture, window, metrics, units) = match settings.family {
        Family::Lstm => (Architecture::Forecaster, 16, table.context.len().max(1), vec![20, 10]),
        Family::LstmAe | Family::LstmVae => {
            (Architecture::Lstm { is_variational }, 16, count, vec![16, (2 * count).min(8)])
        }
        _ => (Architecture::Convolutional { is_variational }, 32, count, vec![16, (2 * count).min(8)]),
    };
    let units = if settings.units.is_empty() { units } else { settings.units.clone() };
    let stride = if matches!(architecture, Architecture::Convolutional { .. }) { 1 << units.len() } else { 1 };
    Design { architecture, window: settings.window.unwrap_or(window).next_multiple_of(stride), metrics, units }
}

pub(super) fn fit(settings: &ModelSettings, table: &Table, goes_on: GoesOn<'_>) -> Result<Fit, String> {
    let (design, length) = (design(settings, table), table.len());
    let [targets, context] =
        [&table.targets, &table.context].map(|all| all.iter().map(|c| scale(c, settings.scaling)).collect());
    let mut scaler = Scaler { is_forecaster: settings.family == Family::Lstm, targets, context, last_target: f64::NAN };
    let rows: Vec<Vec<f32>> = (0..length).map(|at| scaler.inputs(&table.row(at))).collect();
    let wanted: Vec<f32> = table.targets[0].iter().map(|&value| scaler.targets[0].apply(value) as f32).collect();
    let is_whole = |&end: &usize| {
        !wanted[end].is_nan() && !rows[end + 1 - design.window..=end].iter().flatten().any(|x| x.is_nan())
    };
    let ends: Vec<usize> = (design.window - 1..length).filter(is_whole).collect();
    if ends.len() < LEAST_WINDOWS {
        return Err(format!("it takes {} steps in a row before the change", design.window + LEAST_WINDOWS));
    }
    let inputs = Array2::from_shape_fn((length, design.metrics), |(row, column)| rows[row][column]);
    let schedule = Schedule {
        epochs: settings.epochs.unwrap_or(EPOCHS),
        seed: settings.seed.into(),
        batch: settings.batch.unwrap_or(64),
        rate: settings.learning_rate.unwrap_or(0.01),
        goes_on,
    };
    let window = design.window;
    let network = train::sequence(design, inputs.view(), &wanted, &ends, &schedule)
        .ok_or("training went astray; try another `scaling`")?;
    let description =
        format!("Layers of {:?} on windows of {window} steps, from epoch {}", network.design.units, network.epoch);
    let first = ends[(ends.len() * 4 / 5).max(ends.len().saturating_sub(MAX_PAST))];
    let mut model = Neural { network, scaler, recent: Vec::new() };
    let mut past: Vec<_> = (first.saturating_sub(window)..length).map(|at| model.step(&table.row(at))).collect();
    past.drain(..past.len() - (length - first));
    Ok(Fit { model: Model::Neural(model), description, past })
}
