//! A fitted model that judges step after step against a threshold.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use watchfire_types::Step;

use crate::fitted::linear::Scale;
use crate::fitted::models::{Fit, GoesOn, Model, Row, Table, error};
use crate::fitted::{Family, MAX_SCORE, ModelSettings, online, threshold};
use crate::space::Tuning;
use crate::{DetectorKind, Evidence, Verdict};

/// The fixed threshold, in deviations of the errors.
const Z: f64 = 6.0;
/// A model's errors count from their level over about this many steps, so that a lasting change is learned.
const ADAPTING: f64 = 240.0;
/// A dynamic threshold comes of this many of the latest errors, and is set anew after this many.
const TRAILING: [usize; 2] = [2100, 70];

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Scorer {
    model: Model,
    /// The limit for errors, and the tuning's factor for it.
    limit: f64,
    factor: f64,
    /// How far the model has been off of late, for each target.
    biases: Vec<f64>,
    /// For a dynamic threshold: the latest errors.
    trailing: Option<VecDeque<f64>>,
}

pub(crate) fn verdict(expected: f64, reach: f64, score: f64, evidence: Evidence) -> Option<Verdict> {
    let (lower, upper, score) = (expected - reach, expected + reach, score.clamp(0.0, MAX_SCORE));
    (lower + upper + score).is_finite().then_some(Verdict {
        expected,
        lower,
        upper,
        score,
        evidence,
        is_displaced: false,
    })
}

impl Scorer {
    pub(crate) fn fit(
        family: Family,
        tuning: Option<&Tuning>,
        table: &Table,
        goes_on: GoesOn<'_>,
    ) -> Result<Self, String> {
        let plain = ModelSettings { family, ..ModelSettings::default() };
        let settings = tuning.map_or(plain, |tuning| ModelSettings::chosen(family, &tuning.settings));
        let fit = Fit::unless_stopped(&settings, table, goes_on)?;
        let errors = fit.errors(table);
        let known =
            || errors[errors.len().saturating_sub(TRAILING[0])..].iter().copied().filter(|error| !error.is_nan());
        Ok(Self {
            model: fit.model,
            limit: threshold::fixed(Scale::standard(&errors), Z),
            factor: tuning.map_or(1.0, |tuning| tuning.threshold),
            biases: vec![0.0; table.targets.len()],
            trailing: (family == Family::Lstm && tuning.is_some()).then(|| known().collect()),
        })
    }

    pub(crate) fn judge(&mut self, row: &Row) -> Option<Vec<Verdict>> {
        let mut forecasts = self.model.step(row, true);
        // Donut's score is its reconstruction probability as it stands.
        let adapting = if matches!(self.model, Model::Donut(_)) { f64::INFINITY } else { ADAPTING };
        for ((forecast, bias), value) in forecasts.iter_mut().zip(&mut self.biases).zip(&row.targets) {
            forecast.expected += *bias;
            let reach = self.limit * forecast.spread;
            if !(value + forecast.expected + reach).is_nan() {
                *bias += (value - forecast.expected).clamp(-reach, reach) / adapting;
            }
        }
        let (limit, whole) = (self.limit * self.factor, error(&forecasts, &row.targets));
        self.follow(whole);
        let errors = || forecasts.iter().zip(&row.targets).map(|(forecast, &value)| forecast.error(value));
        // Of several metrics, each has the joint score as far as it carries the error.
        let joint = whole / limit / errors().fold(f64::MIN_POSITIVE, f64::max);
        let evidence = if forecasts.len() > 1 { Evidence::Shape } else { Evidence::Outlier };
        let each = forecasts.iter().zip(errors()).zip(&row.targets).map(|((forecast, own), value)| {
            let reach = forecast.reach(limit).max((value - forecast.expected).abs() / MAX_SCORE);
            verdict(forecast.expected, reach, joint * own, evidence)
        });
        each.collect()
    }

    /// Hundman's threshold looks at the window that it judges. This one is for the steps after its window, and so has
    /// no pruning.
    fn follow(&mut self, error: f64) {
        let Some(trailing) = self.trailing.as_mut().filter(|_| !error.is_nan()) else { return };
        trailing.push_back(error);
        if trailing.len() % TRAILING[1] == 0 {
            trailing.drain(..trailing.len().saturating_sub(TRAILING[0]));
            let errors = trailing.make_contiguous();
            self.limit = threshold::dynamic(errors, Scale::standard(errors));
        }
    }
}

/// What a fitted detector of one metric is between two fits. A copy goes on from where it was made.
#[derive(Clone)]
pub struct Trained {
    scorer: Scorer,
    row: Row,
    step: i64,
}

impl Trained {
    /// Fits on as many of the values as a fitted detector keeps. NaN is a missing one, and `next` is the step after the
    /// last.
    /// `goes_on` is asked during training, which is given up if it says no.
    pub fn new(
        family: Family,
        tuning: Option<&Tuning>,
        (step, next): (Step, i64),
        values: &[f64],
        goes_on: &dyn Fn() -> bool,
    ) -> Result<Self, String> {
        if !family.is_single() {
            return Err(format!("{} is not one model of one metric", DetectorKind::from(family).name()));
        }
        let (values, step) = (&values[values.len().saturating_sub(online::kept(step.millis()))..], step.millis());
        let start = (next - values.len() as i64) * step;
        let table = Table { start, step, targets: vec![values.to_vec()], context: Vec::new() };
        let row = Row { time: next * step, targets: vec![0.0], context: Vec::new() };
        Ok(Self { scorer: Scorer::fit(family, tuning, &table, goes_on)?, row, step })
    }

    /// Judges the next step's value, or NaN.
    pub fn observe(&mut self, value: f64) -> Option<Verdict> {
        self.row.targets[0] = value;
        let verdicts = self.scorer.judge(&self.row);
        self.row.time += self.step;
        verdicts?.pop()
    }
}
