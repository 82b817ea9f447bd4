//! Taylor and Letham's Prophet (section 4.3.4), with its default priors: a trend with changepoints, daily and weekly
//! seasons, and regressors.
//!
//! The model is linear in its weights, so the posterior's mode comes from reweighted least squares and needs no Stan.
//! The interval is the closed form of what Prophet simulates.

use serde::{Deserialize, Serialize};

use super::{Fit, Forecast, Model, Row, Table};
use crate::fitted::linear::{DAY, Gram, Scale, dot, fourier};
use crate::fitted::{ModelSettings, Season, Trend};

/// They lie evenly in the first four fifths of the history.
const CHANGEPOINTS: usize = 25;
/// The scales of the priors: on the changes of slope, on the first slope and level, on all else, and on the noise.
const CHANGE_SCALE: f64 = 0.05;
const TREND_SCALE: f64 = 5.0;
const SEASON_SCALE: f64 = 10.0;
const NOISE_SCALE: f64 = 0.5;
const ROUNDS: usize = 300;

#[derive(Clone, Serialize, Deserialize)]
pub struct Prophet {
    /// The history runs from 0 to 1, and the largest value is 1.
    time: Scale,
    unit: f64,
    /// The first is 0, for the first slope. A flat trend has none.
    changepoints: Vec<f64>,
    seasons: Vec<(i64, usize)>,
    context: Vec<Scale>,
    weights: Vec<f64>,
    noise: f64,
}

impl Prophet {
    fn regressors(&self, row: &Row) -> Vec<f64> {
        let time = self.time.apply(row.time as f64);
        let slopes = self.changepoints.iter().map(|point| (time - point).max(0.0));
        let waves = self.seasons.iter().flat_map(|&(period, terms)| fourier(row.time, period, 1..=terms));
        let context = self.context.iter().zip(&row.context).map(|(scale, &value)| scale.apply(value));
        [1.0].into_iter().chain(slopes).chain(waves).chain(context).collect()
    }

    /// Past the history, the slope goes on changing as often and as much as it did, by Laplace's distribution.
    pub(super) fn forecast(&self, row: &Row) -> Forecast {
        let changes = self.weights.get(2..=self.changepoints.len()).unwrap_or_default();
        let sum: f64 = changes.iter().map(|change| change.abs()).sum();
        let ahead = (self.time.apply(row.time as f64) - 1.0).max(0.0);
        let drift = 2.0 * sum * sum / changes.len().max(1) as f64 * ahead.powi(3) / 3.0;
        Forecast {
            doubt: 0.0,
            expected: self.unit * dot(&self.regressors(row), &self.weights),
            spread: self.unit * (self.noise + drift).sqrt(),
        }
    }
}

pub(super) fn fit(settings: &ModelSettings, table: &Table) -> Fit {
    let rows: Vec<Row> = (0..table.len()).map(|at| table.row(at)).collect();
    let known: Vec<&Row> =
        rows.iter().filter(|row| !row.targets.iter().chain(&row.context).any(|x| x.is_nan())).collect();
    let [first, last] = [known.first(), known.last()].map(|row| row.map_or(0.0, |row| row.time as f64));
    let (time, early) = (Scale { origin: first, unit: last - first }, (known.len() * 4 / 5).saturating_sub(1));
    let count = CHANGEPOINTS.min(early);
    let changepoint =
        |at: usize| time.apply(known[(at as f64 * early as f64 / count as f64).round() as usize].time as f64);
    let seasons = table.seasons().filter(|_| settings.season != Some(Season::None));
    let mut model = Prophet {
        time,
        unit: known.iter().map(|row| row.targets[0].abs()).fold(f64::MIN_POSITIVE, f64::max),
        changepoints: (0..=count)
            .filter(|_| count > 0 && settings.trend != Some(Trend::None))
            .map(changepoint)
            .collect(),
        seasons: seasons
            .map(|period| (period, settings.fourier_terms.unwrap_or(if period == DAY { 4 } else { 3 })))
            .collect(),
        context: table.context.iter().map(|column| Scale::standard(column)).collect(),
        weights: Vec::new(),
        noise: 1e-2,
    };
    model.weights = vec![CHANGE_SCALE; model.regressors(&rows[0]).len()];
    let mut gram = Gram::new(model.weights.len() + 1);
    known.iter().for_each(|row| gram.add(&[model.regressors(row), vec![row.targets[0] / model.unit]].concat()));
    for _ in 0..ROUNDS {
        // A square that touches a change's absolute value where it now stands takes its place.
        let variance = |at: usize| match at {
            _ if at > model.changepoints.len() => SEASON_SCALE.powi(2),
            0 | 1 => TREND_SCALE.powi(2),
            _ => CHANGE_SCALE * model.weights[at].abs().max(1e-12),
        };
        let (solution, count, prior) =
            (gram.solve_with(|at| model.noise / variance(at)), gram.rows as f64, NOISE_SCALE.powi(2));
        let noise = 2.0 * solution.squares / (count + (count * count + 4.0 * solution.squares / prior).sqrt());
        let is_settled = solution.weights.iter().zip(&model.weights).all(|(new, old)| (new - old).abs() < 1e-5);
        (model.weights, model.noise) = (solution.weights, noise.max(1e-14));
        if is_settled {
            break;
        }
    }
    let kept =
        model.weights.iter().take(model.changepoints.len() + 1).skip(2).filter(|change| change.abs() >= 0.01).count();
    let description = format!(
        "Prophet with {kept} changes of trend, {} seasons and {} regressors",
        model.seasons.len(),
        model.context.len()
    );
    Fit { past: rows.iter().map(|row| vec![model.forecast(row)]).collect(), model: Model::Prophet(model), description }
}
