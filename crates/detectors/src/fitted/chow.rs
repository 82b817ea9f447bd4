//! Chow's test for a changed linear relation (section 4.3.8), corrected for autocorrelation.
//!
//! The test assumes independent errors. So both periods get the Cochrane-Orcutt transform, and the statistic is
//! divided by what is left of the errors' long-run variance.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

use crate::Direction;
use crate::fitted::linear::{Gram, Scale, dot, mean};
use crate::fitted::models::Table;

/// What makes a change count.
pub struct Criteria {
    pub significance: f64,
    /// As a share of the expected value.
    pub min_effect: f64,
    pub direction: Direction,
}

/// The relation before the change.
#[derive(Clone, Serialize, Deserialize)]
pub struct Chow {
    /// The context's, and then the target's.
    scales: Vec<Scale>,
    weights: Vec<f64>,
    pub autocorrelation: f64,
    inflation: f64,
    before: Gram,
    /// The residuals' standard deviation, in the target's unit.
    pub spread: f64,
}

pub struct Outcome {
    pub p_value: f64,
    /// Over 1 if the change is both significant and large enough.
    pub score: f64,
}

fn gram(rows: &[Vec<f64>], width: usize, autocorrelation: f64) -> Gram {
    let mut gram = Gram::new(width);
    for pair in rows.windows(2) {
        gram.add(&Vec::from_iter(pair[1].iter().zip(&pair[0]).map(|(now, then)| now - autocorrelation * then)));
    }
    gram
}

impl Chow {
    pub fn fit(table: &Table) -> Self {
        let columns = || table.context.iter().chain(&table.targets);
        // A constant target keeps a unit, so that it can still move.
        let mut scales: Vec<Scale> = columns().map(|column| Scale::standard(column)).collect();
        scales
            .last_mut()
            .filter(|scale| scale.unit == 0.0)
            .into_iter()
            .for_each(|scale| scale.unit = 1e-6 * scale.origin.abs().max(1e-30));
        let width = scales.len() + 1;
        let mut chow = Self {
            scales,
            weights: Vec::new(),
            autocorrelation: 0.0,
            inflation: 1.0,
            before: Gram::new(width),
            spread: 0.0,
        };
        let rows = chow.rows(table);
        rows.iter().for_each(|row| chow.before.add(row));
        chow.weights = chow.before.solve().weights;
        let residuals: Vec<f64> = rows.iter().map(|row| row[width - 1] - dot(row, &chow.weights)).collect();
        let variance = mean(residuals.iter().map(|r| r * r));
        let covariance = mean(residuals.windows(2).map(|pair| pair[0] * pair[1]));
        chow.autocorrelation = if covariance > 0.0 { (covariance / variance).min(0.999) } else { 0.0 };
        let white: Vec<f64> = residuals.windows(2).map(|pair| pair[1] - chow.autocorrelation * pair[0]).collect();
        // By the means of twenty batches.
        let size = (white.len() / 20).max(1);
        let long_run = size as f64 * mean(white.chunks_exact(size).map(|batch| mean(batch.iter().copied()).powi(2)));
        chow.inflation = (long_run / mean(white.iter().map(|w| w * w))).max(1.0);
        (chow.before, chow.spread) =
            (gram(&rows, width, chow.autocorrelation), variance.sqrt() * chow.scales[width - 2].unit);
        chow
    }

    fn rows(&self, table: &Table) -> Vec<Vec<f64>> {
        let columns = || table.context.iter().chain(&table.targets).zip(&self.scales);
        (0..table.len())
            .map(|at| [1.0].into_iter().chain(columns().map(|(c, scale)| scale.apply(c[at]))).collect())
            .collect()
    }

    /// What the earlier relation gives for each step.
    pub fn expected(&self, table: &Table) -> Vec<f64> {
        self.rows(table).iter().map(|row| self.scales[self.scales.len() - 1].undo(dot(row, &self.weights))).collect()
    }

    /// `None` if there are too few steps in a row.
    pub fn test(&self, after: &Table, criteria: &Criteria) -> Option<Outcome> {
        let (rows, weights) = (self.rows(after), self.weights.len());
        let later = gram(&rows, weights + 1, self.autocorrelation);
        let (both, own) = (self.before.joined(&later), later.solve());
        let (apart, freedom) = (self.before.solve().squares + own.squares, both.rows as f64 - 2.0 * weights as f64);
        let distribution = FisherSnedecor::new(weights as f64, freedom).ok().filter(|_| later.rows > 2 * weights)?;
        let statistic = (both.solve().squares - apart).max(0.0) / weights as f64 / (apart.max(1e-12) / freedom);
        let p_value = distribution.sf(statistic / self.inflation);
        let known = || rows.iter().filter(|row| !row[weights].is_nan());
        let moves =
            || known().map(|row| (dot(row, &own.weights) - dot(row, &self.weights)) * self.scales[weights - 1].unit);
        let effect = mean(moves().map(f64::abs)) / (criteria.min_effect * mean(self.expected(after)).abs()).max(1e-300);
        let surprise = (p_value.max(1e-300).ln() / criteria.significance.ln()).sqrt();
        Some(Outcome {
            p_value,
            score: if criteria.direction.heeds(mean(moves())) { effect.min(surprise) } else { 0.0 },
        })
    }
}
