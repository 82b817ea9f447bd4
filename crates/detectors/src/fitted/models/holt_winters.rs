//! Holt-Winters exponential smoothing (section 4.3.2), with statsmodels' recursions and bounds.
//!
//! The first states come from a classical decomposition and are not searched for. A missing step is passed over, so
//! an erased incident does not cut the history short as it does in the thesis.

use serde::{Deserialize, Serialize};

use super::simplex::minimise;
use super::{Fit, Forecast, Model, Table};
use crate::fitted::linear::mean;
use crate::fitted::{ModelSettings, Season, Start, Trend};

#[derive(Clone, Serialize, Deserialize)]
pub struct HoltWinters {
    /// α, β and γ; and φ, which is 1 for a linear trend and 0 for none.
    gains: [f64; 3],
    damping: f64,
    is_multiplicative: bool,
    level: f64,
    slope: f64,
    season: Vec<f64>,
    phase: usize,
    /// The spread of a forecast one step ahead.
    spread: f64,
    /// For the steps since the last value: their number, the sum of the powers of φ, and the variance they add.
    ahead: (usize, f64, f64),
}

impl HoltWinters {
    #[inline]
    fn advance(&mut self, value: f64) -> f64 {
        let ([alpha, beta, gamma], slope, season) =
            (self.gains, self.damping * self.slope, &mut self.season[self.phase]);
        let base = self.level + slope;
        let expected = if self.is_multiplicative { base * *season } else { base + *season };
        let error = if value.is_nan() { 0.0 } else { value - expected };
        let (for_level, for_season) =
            if self.is_multiplicative { (error / *season, error / base) } else { (error, error) };
        *season += gamma * for_season;
        (self.level, self.slope) = (base + alpha * for_level, slope + alpha * beta * for_level);
        self.phase = if self.phase + 1 == self.season.len() { 0 } else { self.phase + 1 };
        expected
    }

    /// The spread is Hyndman's for the additive form.
    pub(super) fn step(&mut self, value: f64) -> Forecast {
        let ([alpha, beta, gamma], (steps, powers, variance)) = (self.gains, self.ahead);
        let powers = self.damping * (1.0 + powers);
        let weight = alpha * (1.0 + beta * powers) + if (steps + 1) % self.season.len() == 0 { gamma } else { 0.0 };
        self.ahead = if value.is_nan() { (steps + 1, powers, variance + weight * weight) } else { (0, 0.0, 0.0) };
        Forecast { expected: self.advance(value), spread: self.spread * (1.0 + variance).sqrt(), doubt: 0.0 }
    }

    /// Each phase's mean distance from its round's mean, and the first round's mean as the level.
    fn first_states(values: &[f64], season: Season, period: usize) -> Self {
        let is_multiplicative = season == Season::Multiplicative;
        let rounds: Vec<(&[f64], f64)> =
            values.chunks_exact(period).map(|round| (round, mean(round.iter().copied()))).collect();
        let phase = |at: usize| {
            let usual = mean(
                rounds.iter().map(|(round, mean)| if is_multiplicative { round[at] / mean } else { round[at] - mean }),
            );
            if usual.is_nan() { f64::from(is_multiplicative) } else { usual }
        };
        let level = rounds.iter().map(|round| round.1).find(|mean| !mean.is_nan()).unwrap_or(0.0);
        let season = (0..period).map(phase).collect();
        Self {
            gains: [0.0; 3],
            damping: 0.0,
            is_multiplicative,
            level,
            slope: 0.0,
            season,
            phase: 0,
            spread: 0.0,
            ahead: (0, 0.0, 0.0),
        }
    }

    /// From unbounded numbers, with β ≤ α, γ ≤ 1 − α, and φ from 0.8 to 0.995.
    fn with(&self, point: &[f64], trend: Trend) -> Self {
        let mut shares = point.iter().map(|x| x.sin().powi(2));
        let mut next = |is_used: bool| if is_used { shares.next().unwrap_or(0.0) } else { 0.0 };
        let alpha = next(true);
        let gains = [alpha, alpha * next(trend != Trend::None), (1.0 - alpha) * next(self.season.len() > 1)];
        let damping = [0.0, 1.0, 0.8 + 0.195 * next(trend == Trend::Damped)][trend as usize];
        Self { gains, damping, ..self.clone() }
    }
}

/// Tries each trend, season and period that the settings leave open, and takes the lowest AIC.
pub(super) fn fit(settings: &ModelSettings, table: &Table) -> Result<Fit, String> {
    let values = &table.targets[0];
    let periods: Vec<usize> = match settings.period {
        Some(period) => [period].into_iter().filter(|period| 2 * period <= values.len()).collect(),
        None => table.seasons().map(|period| (period / table.step) as usize).collect(),
    };
    let seasonal = periods.iter().flat_map(|&period| [(Season::Additive, period), (Season::Multiplicative, period)]);
    let (is_positive, count) =
        (!values.iter().any(|&x| x <= 0.0), values.iter().filter(|x| !x.is_nan()).count() as f64);
    let mut best: Option<(f64, HoltWinters, String)> = None;
    for (season, period) in [(Season::None, 1)].into_iter().chain(seasonal) {
        if settings.season.is_some_and(|wanted| wanted != season) || (season == Season::Multiplicative && !is_positive)
        {
            continue;
        }
        let rounds = if settings.start == Start::First { &values[..values.len().min(2 * period)] } else { values };
        let first = HoltWinters::first_states(rounds, season, period);
        for trend in [Trend::None, Trend::Linear, Trend::Damped]
            .into_iter()
            .filter(|&t| settings.trend.is_none_or(|wanted| wanted == t))
        {
            let squares = |point: &[f64]| {
                let mut model = first.with(point, trend);
                values
                    .iter()
                    .map(|&value| (value, model.advance(value)))
                    .filter(|pair| !pair.0.is_nan())
                    .map(|(a, b)| (a - b).powi(2))
                    .sum()
            };
            // A trend that is much damped has no say, so a search that starts there stays there.
            let start = [(0.5, true), (0.15, trend != Trend::None), (0.15, period > 1), (1.4, trend == Trend::Damped)];
            let start: Vec<f64> = start.into_iter().filter_map(|(value, is_used)| is_used.then_some(value)).collect();
            let (point, squares) = minimise(&start[..], 0.25, squares);
            let fitted = (start.len() + usize::from(trend != Trend::None) + period) as f64;
            let criterion = count * (squares / count).max(1e-300).ln() + 2.0 * fitted;
            if count > fitted && best.as_ref().is_none_or(|best| criterion < best.0) {
                let model = HoltWinters { spread: (squares / (count - fitted)).sqrt(), ..first.with(&point, trend) };
                let season =
                    if period > 1 { format!("{season:?} season of {period} steps") } else { "no season".into() };
                let trend = ["no", "a linear", "a damped"][trend as usize];
                best =
                    Some((criterion, model, format!("Holt-Winters with {trend} trend and {}", season.to_lowercase())));
            }
        }
    }
    let (_, mut model, description) =
        best.ok_or("that season takes two rounds before the change, and values over 0 if multiplicative")?;
    let past = values.iter().map(|&value| vec![model.step(value)]).collect();
    Ok(Fit { model: Model::HoltWinters(model), description, past })
}
