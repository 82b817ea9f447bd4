//! Runs one monitor on one table, and gives a band and a score for each step.

use watchfire_detectors_core::DetectorKind;
use watchfire_detectors_core::fitted::chow::{Chow, Criteria};
use watchfire_detectors_core::fitted::linear::{Scale, sorted};
use watchfire_detectors_core::fitted::models::{Table, error};
use watchfire_detectors_core::fitted::threshold::fixed;
use watchfire_detectors_core::fitted::{Family, MAX_SCORE, MIN_EFFECT};
use watchfire_types::{Step, words};

use crate::{Fits, Monitor, relation, threshold};

/// No model learns from more than this many of the newest steps before the change.
const MAX_LEARNED: usize = 30_240;
/// Of Chow's test.
const SIGNIFICANCE: f64 = 0.001;

#[derive(Default)]
pub(crate) struct Reading {
    pub(crate) model: String,
    /// For each target and each step of both periods: the lower edge, the expected value and the upper edge, or NaN.
    pub(crate) bands: Vec<Vec<[f64; 3]>>,
    /// For each step after the change: over 1 if it is flagged, and NaN if it could not be judged.
    pub(crate) scores: Vec<f64>,
    pub(crate) p_value: Option<f64>,
}

impl Reading {
    /// With only the flags that the other has too, if there is one.
    pub(crate) fn confirmed_by(mut self, other: Option<Self>) -> Self {
        for (score, other) in self.scores.iter_mut().zip(other.iter().flat_map(|other| &other.scores)) {
            if *score > 1.0 && *other <= 1.0 {
                *score = 1.0;
            }
        }
        self
    }
}

pub(crate) fn band(expected: f64, reach: f64) -> [f64; 3] {
    [expected - reach, expected, expected + reach]
}

/// `change` is the index of the first step after it. The error says what is missing.
pub(crate) fn read(monitor: &Monitor, table: &Table, change: usize, fits: &Fits) -> Result<Reading, String> {
    match monitor.name.family() {
        None if monitor.name == DetectorKind::AUTO => Ok(relation::read(monitor, table, change)),
        None => online(monitor, table, change),
        Some(Family::Chow) => chow(monitor, table, change),
        Some(Family::Ensemble) => ensemble(monitor, table, change, fits),
        Some(family) => forecast(monitor, family, table, change, fits),
    }
}

fn online(monitor: &Monitor, table: &Table, change: usize) -> Result<Reading, String> {
    let step = Step::from_millis(table.step).ok_or("the step is too long")?;
    let mut detector = monitor.name.build(step);
    let (mut bands, mut scores) = (Vec::new(), Vec::new());
    for (at, &value) in table.targets[0].iter().enumerate() {
        let verdict =
            (!value.is_nan()).then(|| detector.observe(table.time(at).div_euclid(table.step), value)).flatten();
        bands.push(verdict.map_or([f64::NAN; 3], |verdict| [verdict.lower, verdict.expected, verdict.upper]));
        scores.push(verdict.map_or(f64::NAN, |verdict| heeded(monitor, value, verdict.expected, verdict.score)));
    }
    let model = format!("The online detector {}", monitor.name.name());
    Ok(Reading { model, bands: vec![bands], scores: scores.split_off(change), p_value: None })
}

/// A move that goes the harmless way, or is too small, is not flagged.
fn heeded(monitor: &Monitor, value: f64, expected: f64, score: f64) -> f64 {
    let matters = monitor.heeds(value - expected) && (value - expected).abs() >= monitor.least_effect(expected);
    score.clamp(0.0, if matters { MAX_SCORE } else { 1.0 })
}

fn chow(monitor: &Monitor, table: &Table, change: usize) -> Result<Reading, String> {
    let (chow, after) =
        (Chow::fit(&table.part(change.saturating_sub(MAX_LEARNED)..change)), table.part(change..table.len()));
    let criteria = Criteria {
        significance: monitor.significance.unwrap_or(SIGNIFICANCE),
        min_effect: monitor.min_effect.unwrap_or(MIN_EFFECT),
        direction: monitor.direction,
    };
    let outcome = chow.test(&after, &criteria).ok_or("it takes more steps in a row after the change")?;
    let bands: Vec<_> = chow.expected(table).into_iter().map(|expected| band(expected, 3.0 * chow.spread)).collect();
    Ok(Reading {
        model: format!("Chow's test, for an autocorrelation of {}", words::number(chow.autocorrelation)),
        scores: after.targets[0]
            .iter()
            .zip(&bands[change..])
            .map(|(x, band)| outcome.score + 0.0 * (x + band[1]))
            .collect(),
        bands: vec![bands],
        p_value: Some(outcome.p_value),
    })
}

/// Section 4.3.9: a step is flagged where the stretches of most members overlap.
fn ensemble(monitor: &Monitor, table: &Table, change: usize, fits: &Fits) -> Result<Reading, String> {
    let usual = [DetectorKind::AUTO, Family::Arima.into(), Family::Prophet.into()]
        .map(|name| Monitor { name, ..monitor.clone() });
    let members = if monitor.members.is_empty() { &usual[..] } else { &monitor.members };
    let mut readings = Vec::new();
    for member in members {
        let member = Monitor {
            direction: monitor.direction,
            min_effect: member.min_effect.or(monitor.min_effect),
            ..member.clone()
        };
        let mut table = table.clone();
        if member.name.is_joint() {
            table.targets.append(&mut table.context);
        }
        readings.push(read(&member, &table, change, fits).map_err(|cause| format!("{}: {cause}", member.name.name()))?);
    }
    let vote = |at: usize| {
        let scores = sorted(readings.iter().map(|reading| reading.scores[at]));
        scores.len().checked_sub(members.len() / 2 + 1).map_or(f64::NAN, |last_of_majority| scores[last_of_majority])
    };
    let middle = |at: usize, edge: usize| {
        let edges = sorted(readings.iter().map(|reading| reading.bands[0][at][edge]));
        edges.get(edges.len() / 2).copied().unwrap_or(f64::NAN)
    };
    let names: Vec<&str> = members.iter().map(|member| member.name.name()).collect();
    Ok(Reading {
        model: format!("A majority of {}", names.join(", ")),
        bands: vec![(0..table.len()).map(|at| [0, 1, 2].map(|edge| middle(at, edge))).collect()],
        scores: (0..table.len() - change).map(vote).collect(),
        p_value: None,
    })
}

/// The model does not see the target after the change, except as a network's input.
fn forecast(monitor: &Monitor, family: Family, table: &Table, change: usize, fits: &Fits) -> Result<Reading, String> {
    let before = table.part(change.saturating_sub(MAX_LEARNED)..change);
    let fit = fits.of(&monitor.model_settings(family), &before)?;
    let (mut model, first) = (fit.model.clone(), change - fit.past.len());
    let (mut rows, mut forecasts) = (Vec::from_iter((first..table.len()).map(|at| table.row(at))), fit.past.clone());
    forecasts.extend(rows[change - first..].iter().map(|row| model.step(row, false)));
    for (target, steps) in (0..table.targets.len()).filter_map(|target| Some((target, monitor.adapt?))) {
        let residuals =
            Vec::from_iter(rows.iter().zip(&forecasts).map(|(row, all)| row.targets[target] - all[target].expected));
        forecasts
            .iter_mut()
            .zip(threshold::trailing_medians(&residuals, steps))
            .for_each(|(all, usual)| all[target].expected += usual);
    }
    if monitor.name.is_joint() {
        // A metric that moves the harmless way must not hide another.
        for (value, forecast) in rows.iter_mut().flat_map(|row| &mut row.targets).zip(forecasts.iter().flatten()) {
            if !value.is_nan() && !monitor.heeds(*value - forecast.expected) {
                *value = forecast.expected;
            }
        }
    }
    let errors = Vec::from_iter(forecasts.iter().zip(&rows).map(|(all, row)| error(all, &row.targets)));
    let (floor, errors) = (threshold::floor(&errors[..change - first], monitor), threshold::smooth(&errors, monitor));
    let mut limits = threshold::limits(&errors[..change - first], &errors[change - first..], floor, monitor);
    limits.splice(..0, vec![limits.first().copied().unwrap_or(0.0); change - first]);
    let usual = fixed(Scale::standard(&errors[..change - first]), 0.0);
    let score = |at: usize| {
        let pairs = forecasts[at].iter().zip(&rows[at].targets);
        let worst = pairs.max_by(|a, b| a.0.error(*a.1).total_cmp(&b.0.error(*b.1)));
        let score = worst
            .map_or(f64::NAN, |(forecast, &value)| heeded(monitor, value, forecast.expected, errors[at] / limits[at]));
        // Dynamic limits differ from window to window, so the scores under them go by the error alone.
        if monitor.z.is_none() && score <= 1.0 { errors[at] / (errors[at] + usual) } else { score }
    };
    let bands = |target: usize| {
        let known =
            forecasts.iter().zip(&limits).map(|(all, limit)| band(all[target].expected, all[target].reach(*limit)));
        std::iter::repeat_n([f64::NAN; 3], first).chain(known).collect()
    };
    let (bands, scores) =
        ((0..table.targets.len()).map(bands).collect(), (change - first..rows.len()).map(score).collect());
    Ok(Reading { model: fit.description.clone(), bands, scores, p_value: None })
}
