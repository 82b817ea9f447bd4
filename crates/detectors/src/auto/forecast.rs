//! Several simple forecasts side by side; the one with the smallest error of late is used.
//!
//! Each earlier cycle forecasts its own value at this time, plus the amount by which the series has lately run
//! above that cycle. The seasonal forecast is the median of those, so an incident or a level shift in one cycle
//! is outvoted and has no echo in the next.

use serde::{Deserialize, Serialize};

use super::cycles::{CYCLES, Past};

/// How fast each of the levels that ignore seasons follows the series.
const LEVEL_RATES: [f64; 3] = [0.02, 0.2, 0.7];
/// How fast the offset from each earlier cycle follows.
const OFFSET_RATE: f64 = 0.05;
/// The share of its last error that a corrected seasonal forecast expects again.
const CARRY: f64 = 0.7;
/// The three levels, then the median of all cycles and the oldest cycle alone, each plain and corrected.
/// With a cycle of a day, the oldest is the same day of last week.
const CANDIDATES: usize = 7;
const RANKING_STEPS: f64 = 1000.0;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Forecaster {
    levels: [f64; 3],
    offsets: [f64; CYCLES],
    /// The last errors of the two plain seasonal forecasts.
    carried: [f64; 2],
    losses: [f64; CANDIDATES],
    ranked: f64,
}

pub(super) struct Forecasts {
    all: [f64; CANDIDATES],
    pub(super) best: f64,
}

impl Forecasts {
    /// The forecast that follows the latest values and knows no season.
    pub(super) fn flat(&self) -> f64 {
        self.all[2]
    }
}

impl Forecaster {
    #[inline]
    pub(super) fn predict(&self, past: &Past) -> Forecasts {
        let [slow, medium, fast] = self.levels;
        let cycles: Past = std::array::from_fn(|lag| past[lag] + self.offsets[lag]);
        let seasonal = vote(&cycles, medium);
        let oldest = if cycles[CYCLES - 1].is_nan() { seasonal } else { cycles[CYCLES - 1] };
        let corrected = [seasonal + CARRY * self.carried[0], oldest + CARRY * self.carried[1]];
        let all = [slow, medium, fast, seasonal, corrected[0], oldest, corrected[1]];
        let (mut least, mut best) = (self.losses[0], slow);
        for (loss, forecast) in self.losses.into_iter().zip(all) {
            (least, best) = if loss < least { (loss, forecast) } else { (least, best) };
        }
        Forecasts { all, best }
    }

    /// Charges each forecast its squared error. No error counts as more than `limit`.
    pub(super) fn rank(&mut self, forecasts: &Forecasts, x: f64, limit: f64) {
        self.ranked = (self.ranked + 1.0).min(RANKING_STEPS);
        let rate = (2.0 / self.ranked).min(1.0);
        for (loss, forecast) in self.losses.iter_mut().zip(forecasts.all) {
            *loss += rate * ((x - forecast).abs().min(limit).powi(2) - *loss);
        }
    }

    /// Follows a normal value. A cycle that misses it by more than `reach` had an incident or a shift here.
    #[inline]
    pub(super) fn learn(&mut self, forecasts: &Forecasts, x: f64, past: &Past, reach: f64) {
        let young = 1.0 / self.ranked;
        for (level, rate) in self.levels.iter_mut().zip(LEVEL_RATES) {
            *level += rate.max(young) * (x - *level);
        }
        for (offset, earlier) in self.offsets.iter_mut().zip(past) {
            let error = x - earlier - *offset;
            let rate = if error.abs() > reach { 0.5 } else { OFFSET_RATE };
            *offset += if error.is_nan() { 0.0 } else { rate * error };
        }
        self.carried = [x - forecasts.all[3], x - forecasts.all[5]];
    }

    /// Takes `x` as the new level.
    pub(super) fn restart_at(&mut self, x: f64, past: &Past) {
        let shift = x - self.levels[1];
        for (offset, earlier) in self.offsets.iter_mut().zip(past) {
            *offset = if earlier.is_nan() { *offset + shift } else { x - earlier };
        }
        self.levels = [x; 3];
        self.carried = [0.0; 2];
    }
}

/// The median of the cycles that have a value. `level` breaks a tie, and stands in when none has.
fn vote(cycles: &Past, level: f64) -> f64 {
    let present = cycles.iter().filter(|value| !value.is_nan()).count();
    let mut votes = [if present % 2 == 0 { level } else { f64::INFINITY }; 8];
    for (vote, &value) in votes.iter_mut().zip(cycles) {
        *vote = if value.is_nan() { f64::INFINITY } else { value };
    }
    // A sorting network for eight values. Written out, it stays in registers and has no branch to mispredict.
    macro_rules! order {
($($low:literal $high:literal),*) => {$(
let (a, b) = (votes[$low], votes[$high]);
(votes[$low], votes[$high]) = (if a < b { a } else { b }, if a > b { a } else { b });
)*};
}
    order!(0 2, 1 3, 4 6, 5 7, 0 4, 1 5, 2 6, 3 7, 0 1, 2 3, 4 5, 6 7, 2 4, 3 5, 1 4, 3 6, 1 2, 3 4, 5 6);
    votes[present / 2]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vote_is_the_median_of_what_is_present() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let cycles: Past = std::array::from_fn(|_| if random.u8(..3) == 0 { f64::NAN } else { random.f64() });
            let mut present: Vec<f64> = cycles.into_iter().filter(|value| !value.is_nan()).collect();
            if present.len().is_multiple_of(2) {
                present.push(0.5);
            }
            assert_eq!(vote(&cycles, 0.5), crate::order::median(present, &mut Vec::new()));
        }
    }
}
