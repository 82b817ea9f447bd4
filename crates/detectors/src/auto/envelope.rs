//! Keeps the score up for a while after large distances, so that it ranks the whole of an incident above calm steps.
//! It raises no flag.

use serde::{Deserialize, Serialize};

use super::numeric::{larger, smaller};

/// In standard deviations: the most that a distance counts as, and the mean from which it shows.
const LARGEST: f64 = 60.0;
const CALM: f64 = 3.0;
/// The mean rises and falls at these rates.
const RISE: f64 = 0.7;
const FALL: f64 = 0.03;
/// The standard deviation is that of about this many steps, and is known after this many.
const MEMORY: u16 = 20_000;
const FEWEST: u16 = 60;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct ScoreEnvelope(f64);

impl ScoreEnvelope {
    /// Takes the size of a distance in standard deviations, and gives a score from 0 to under 1.
    #[inline(always)]
    pub(super) fn follow(&mut self, size: f64) -> f64 {
        let change = smaller(size, LARGEST) - self.0;
        self.0 += larger(RISE * change, FALL * change);
        let excess = self.0 - CALM;
        if excess > 0.0 { 0.95 * excess / (1.0 + excess) } else { 0.0 }
    }
}

/// Of the distances in the long run.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct MeanSquare {
    mean: f64,
    count: u16,
}

impl MeanSquare {
    /// Gives the size of a distance in standard deviations, which are no less than `least`, and then learns it.
    #[inline(always)]
    pub(super) fn standardize(&mut self, distance: f64, least: f64) -> f64 {
        let size = distance.abs() / larger(self.mean.sqrt(), least + 1e-300);
        self.count = smaller(self.count, MEMORY - 1) + 1;
        self.mean += (distance * distance - self.mean) / f64::from(self.count);
        if self.count < FEWEST { 0.0 } else { size }
    }
}
