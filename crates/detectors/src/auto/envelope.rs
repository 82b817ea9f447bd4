//! Keeps the score up for a while after large errors, so that it ranks the whole of an incident above calm steps.
//! It raises no flag.

use serde::{Deserialize, Serialize};

use super::numeric::{larger, smaller};

/// In usual peaks: the most that an error counts as, and the mean from which it shows.
const LARGEST: f64 = 30.0;
const CALM: f64 = 1.5;
/// The mean rises and falls at these rates.
const RISE: f64 = 0.7;
const FALL: f64 = 0.035;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct ScoreEnvelope(f64);

impl ScoreEnvelope {
    /// Takes the size of an error and of the usual peak, and gives a score from 0 to under 1.
    #[inline(always)]
    pub(super) fn follow(&mut self, size: f64, usual_peak: f64) -> f64 {
        let size = smaller(size / usual_peak, LARGEST);
        self.0 += larger(RISE * (size - self.0), FALL * (size - self.0));
        let excess = 4.0 * (self.0 - CALM);
        if excess > 0.0 { 0.95 * excess / (1.0 + excess) } else { 0.0 }
    }
}
