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
use crate::linear::DAY;
use crate::{Kind, Monitor};

/// Metrics over some steps, with NaN where a value is missing.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Table {
    /// The first step's time, and a step's length, in milliseconds.
    pub(crate) start: i64,
    pub(crate) step: i64,
    pub(crate) targets: Vec<Vec<f64>>,
    pub(crate) context: Vec<Vec<f64>>,
}

impl Table {
    pub(crate) fn len(&self) -> usize {
        self.targets[0].len()
    }

    pub(crate) fn time(&self, index: usize) -> i64 {
        self.start + index as i64 * self.step
    }

    pub(crate) fn part(&self, range: std::ops::Range<usize>) -> Self {
        let cut = |columns: &[Vec<f64>]| columns.iter().map(|column| column[range.clone()].to_vec()).collect();
        Self {
            start: self.time(range.start),
            step: self.step,
            targets: cut(&self.targets),
            context: cut(&self.context),
        }
    }

    pub(crate) fn row(&self, index: usize) -> Row {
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
pub(crate) struct Row {
    pub(crate) time: i64,
    pub(crate) targets: Vec<f64>,
    pub(crate) context: Vec<f64>,
}

/// What a model expects of one target, and the unit in which its error counts. NaN if it cannot say.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Forecast {
    pub(crate) expected: f64,
    pub(crate) spread: f64,
    /// What it adds to the error's square whatever the value is.
    pub(crate) doubt: f64,
}

impl Forecast {
    const NONE: Self = Self { expected: f64::NAN, spread: f64::NAN, doubt: 0.0 };

    pub(crate) fn error(self, value: f64) -> f64 {
        let distance = (value - self.expected).abs();
        // Rounding is no move, and a constant that moves needs a finite error.
        let error = if distance <= 1e-10 * value.abs() { 0.0 } else { distance / self.spread.max(1e-6 * distance) };
        if self.doubt == 0.0 { error } else { (error * error + self.doubt).clamp(0.0, f64::MAX).sqrt() }
    }

    /// The distance at which the error reaches that limit.
    pub(crate) fn reach(self, limit: f64) -> f64 {
        self.spread * if self.doubt == 0.0 { limit } else { (limit * limit - self.doubt).max(0.0).sqrt() }
    }
}

/// The Euclidean length of a step's errors; NaN if a target or its forecast is missing.
pub(crate) fn error(forecasts: &[Forecast], values: &[f64]) -> f64 {
    forecasts.iter().zip(values).map(|(forecast, &value)| forecast.error(value).powi(2)).sum::<f64>().sqrt()
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Model {
    HoltWinters(HoltWinters),
    Arima(Arima),
    Prophet(Prophet),
    Neural(Neural),
    Donut(Donut),
}

/// Asked while a network is trained. If it says no, the fit fails.
pub(crate) type GoesOn<'a> = &'a dyn Fn() -> bool;

/// A model at the end of its table.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Fit {
    pub(crate) model: Model,
    pub(crate) description: String,
    /// Its forecasts for the table's last steps, by which a threshold is set.
    pub(crate) past: Vec<Vec<Forecast>>,
}

impl Fit {
    /// The error says what the table lacks.
    pub(crate) fn new(monitor: &Monitor, table: &Table) -> Result<Self, String> {
        Self::unless_stopped(monitor, table, &|| true)
    }

    pub(crate) fn unless_stopped(monitor: &Monitor, table: &Table, goes_on: GoesOn<'_>) -> Result<Self, String> {
        match monitor.name {
            Kind::HoltWinters => holt_winters::fit(monitor, table),
            Kind::Arima => arima::fit(monitor, table),
            Kind::Prophet => Ok(prophet::fit(monitor, table)),
            Kind::Donut => donut::fit(monitor, table, goes_on),
            _ => neural::fit(monitor, table, goes_on),
        }
    }

    /// The errors of `past`.
    pub(crate) fn errors(&self, table: &Table) -> Vec<f64> {
        (table.len() - self.past.len()..)
            .zip(&self.past)
            .map(|(at, past)| error(past, &table.row(at).targets))
            .collect()
    }
}

impl Model {
    /// Forecasts the next step. Unless it `follows` the target, it forecasts from further and further back.
    pub(crate) fn step(&mut self, row: &Row, follows: bool) -> Vec<Forecast> {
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
