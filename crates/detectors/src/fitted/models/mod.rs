//! The thesis's forecasters and autoencoders. Each is fitted to a [`Table`], and then goes on a step at a time.

mod arima;
mod donut;
mod holt_winters;
mod neural;
mod prophet;
mod simplex;

use serde::{Deserialize, Serialize};

use self::arima::Arima;
use self::donut::Donut;
use self::holt_winters::HoltWinters;
use self::neural::Neural;
use self::prophet::Prophet;
use crate::fitted::linear::DAY;
use crate::fitted::{Family, ModelSettings};

/// Metrics over some steps, with NaN where a value is missing.
#[derive(Clone, Serialize, Deserialize)]
pub struct Table {
    /// The first step's time, and a step's length, in milliseconds.
    pub start: i64,
    pub step: i64,
    pub targets: Vec<Vec<f64>>,
    pub context: Vec<Vec<f64>>,
}

impl Table {
    #[expect(clippy::len_without_is_empty, reason = "callers count steps")]
    pub fn len(&self) -> usize {
        self.targets[0].len()
    }

    pub fn time(&self, index: usize) -> i64 {
        self.start + index as i64 * self.step
    }

    pub fn part(&self, range: std::ops::Range<usize>) -> Self {
        let cut = |columns: &[Vec<f64>]| columns.iter().map(|column| column[range.clone()].to_vec()).collect();
        Self {
            start: self.time(range.start),
            step: self.step,
            targets: cut(&self.targets),
            context: cut(&self.context),
        }
    }

    pub fn row(&self, index: usize) -> Row {
        let [targets, context] =
            [&self.targets, &self.context].map(|columns| columns.iter().map(|c| c[index]).collect());
        Row { time: self.time(index), targets, context }
    }

    /// The day and the week in milliseconds, where the table has two rounds of at least four steps.
    fn seasons(&self) -> impl Iterator<Item = i64> {
        [DAY, 7 * DAY].into_iter().filter(|period| (4 * self.step..=self.len() as i64 * self.step / 2).contains(period))
    }
}

#[derive(Clone)]
pub struct Row {
    pub time: i64,
    pub targets: Vec<f64>,
    pub context: Vec<f64>,
}

/// What a model expects of one target, and the unit in which its error counts. NaN if it cannot say.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Forecast {
    pub expected: f64,
    pub spread: f64,
    /// What it adds to the error's square whatever the value is.
    pub doubt: f64,
}

impl Forecast {
    const NONE: Self = Self { expected: f64::NAN, spread: f64::NAN, doubt: 0.0 };

    pub fn error(self, value: f64) -> f64 {
        let distance = (value - self.expected).abs();
        // Rounding is no move, and a constant that moves needs a finite error.
        let error = if distance <= 1e-10 * value.abs() { 0.0 } else { distance / self.spread.max(1e-6 * distance) };
        if self.doubt == 0.0 { error } else { (error * error + self.doubt).clamp(0.0, f64::MAX).sqrt() }
    }

    /// The distance at which the error reaches that limit.
    pub fn reach(self, limit: f64) -> f64 {
        self.spread * if self.doubt == 0.0 { limit } else { (limit * limit - self.doubt).max(0.0).sqrt() }
    }
}

/// The Euclidean length of a step's errors; NaN if a target or its forecast is missing.
pub fn error(forecasts: &[Forecast], values: &[f64]) -> f64 {
    forecasts.iter().zip(values).map(|(forecast, &value)| forecast.error(value).powi(2)).sum::<f64>().sqrt()
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Model {
    HoltWinters(HoltWinters),
    Arima(Arima),
    Prophet(Prophet),
    Neural(Neural),
    Donut(Donut),
}

/// Asked while a network is trained. If it says no, the fit fails.
pub(super) type GoesOn<'a> = &'a dyn Fn() -> bool;

/// A model at the end of its table.
#[derive(Clone, Serialize, Deserialize)]
pub struct Fit {
    pub model: Model,
    pub description: String,
    /// Its forecasts for the table's last steps, by which a threshold is set.
    pub past: Vec<Vec<Forecast>>,
}

impl Fit {
    /// The error says what the table lacks.
    pub fn new(settings: &ModelSettings, table: &Table) -> Result<Self, String> {
        Self::unless_stopped(settings, table, &|| true)
    }

    pub(super) fn unless_stopped(settings: &ModelSettings, table: &Table, goes_on: GoesOn<'_>) -> Result<Self, String> {
        match settings.family {
            Family::HoltWinters => holt_winters::fit(settings, table),
            Family::Arima => arima::fit(settings, table),
            Family::Prophet => Ok(prophet::fit(settings, table)),
            Family::Donut => donut::fit(settings, table, goes_on),
            _ => neural::fit(settings, table, goes_on),
        }
    }

    /// The errors of `past`.
    pub(super) fn errors(&self, table: &Table) -> Vec<f64> {
        (table.len() - self.past.len()..)
            .zip(&self.past)
            .map(|(at, past)| error(past, &table.row(at).targets))
            .collect()
    }
}

impl Model {
    /// Forecasts the next step. Unless it `follows` the target, it forecasts from further and further back.
    pub fn step(&mut self, row: &Row, follows: bool) -> Vec<Forecast> {
        let value = if follows { row.targets[0] } else { f64::NAN };
        match self {
            Self::HoltWinters(model) => vec![model.step(value)],
            Self::Arima(model) => vec![model.step(row, value)],
            Self::Prophet(model) => vec![model.forecast(row)],
            Self::Neural(model) => model.step(row),
            Self::Donut(model) => vec![model.step(row.targets[0])],
        }
    }
}
