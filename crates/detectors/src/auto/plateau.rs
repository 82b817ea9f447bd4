//! A limit for a distance that holds for three steps. The views' own limits allow a series whatever it has done three
//! times, so past incidents or a noisy night hide a fault from them. This one goes by ranks, and an eighth of the blocks
//! can be as wild as they like.

use serde::{Deserialize, Serialize};

use super::numeric::{NOTHING, larger, smaller};
use super::weights::weights;

/// It takes this many blocks to rank them, and this many are kept.
const FEWEST: usize = 8;
const BLOCKS: usize = 40;
/// A peak is kept as a logarithm, in these units.
const PER_UNIT: f32 = 32.0;
/// Caution for few blocks, which is divided by their number.
const YOUTH: f32 = 2.0;
/// No limit is lower than this against the mean error.
const CHANCE: f32 = 1.5;

#[derive(Serialize, Deserialize)]
pub(super) struct Plateau {
    /// Of each block, the oldest first.
    peaks: Vec<i16>,
    peak: f32,
    /// Infinite while there is none.
    limit: f32,
}

impl Default for Plateau {
    fn default() -> Self {
        Self { peaks: Vec::new(), peak: NOTHING, limit: f32::INFINITY }
    }
}

impl Plateau {
    pub(super) fn limit(&self) -> f32 {
        self.limit
    }

    #[inline(always)]
    pub(super) fn note(&mut self, held: f32) {
        self.peak = larger(self.peak, held);
    }

    /// `noise` is the logarithm of the mean absolute error.
    pub(super) fn end_block(&mut self, noise: f32) {
        self.peaks.drain(..self.peaks.len().saturating_sub(BLOCKS - 1));
        self.peaks.reserve_exact(BLOCKS - self.peaks.len());
        self.peaks.push((std::mem::replace(&mut self.peak, NOTHING) * PER_UNIT).round() as i16);
        let (mut ranked, count) = (self.peaks.clone(), self.peaks.len());
        ranked.sort_unstable_by(|a, b| b.cmp(a));
        let [high, median] = [8, 2].map(|share| f32::from(ranked[count / share]) / PER_UNIT);
        // Where the peaks spread widely, the next may well be further out. A series that has hardly moved has no limit.
        let limit = high + weights().plateau_margin + smaller(high - median, 1.0) + YOUTH / count as f32;
        self.limit = if count >= FEWEST && high > NOTHING { larger(limit, noise + CHANCE) } else { f32::INFINITY };
    }
}
