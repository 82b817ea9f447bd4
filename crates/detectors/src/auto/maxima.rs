//! How high a measure has gone in each block of the last weeks, and the limits that follow from their ranks.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use watchfire_types::Step;

/// A block is four hours, within these numbers of steps.
const BLOCK_STEPS: [i64; 2] = [12, 1440];
/// It takes this many blocks to rank them, and this many are kept.
const BLOCKS: [usize; 2] = [8, 400];

pub(super) fn block_steps(step: Step) -> u32 {
    (step.per_day() / 6).clamp(BLOCK_STEPS[0], BLOCK_STEPS[1]) as u32
}

#[derive(Serialize, Deserialize)]
pub(super) struct BlockMaxima {
    peaks: VecDeque<f64>,
    peak: f64,
    /// The share of blocks whose peak is above `rare`.
    share: f64,
    /// The median peak and the rare one; `None` while the blocks are few.
    pub(super) ranks: Option<[f64; 2]>,
}

impl BlockMaxima {
    pub(super) fn new(share: f64) -> Self {
        Self { peaks: VecDeque::new(), peak: 0.0, share, ranks: None }
    }

    pub(super) fn note(&mut self, size: f64) {
        self.peak = self.peak.max(size);
    }

    pub(super) fn end_block(&mut self) {
        if self.peaks.len() == BLOCKS[1] {
            self.peaks.pop_front();
        }
        self.peaks.push_back(std::mem::take(&mut self.peak));
        let mut peaks = Vec::from(self.peaks.clone());
        let mut rank = |share: f64| {
            let place = share * peaks.len() as f64 - 1.0;
            let (_, &mut peak, lower) = peaks.select_nth_unstable_by(place as usize, |a, b| b.total_cmp(a));
            let next = lower.iter().copied().fold(0.0, f64::max);
            // A rarer peak than there are blocks for lies somewhat above the highest.
            if place < 0.0 { peak * (1.0 - place / 2.0) } else { peak + place.fract() * (next - peak) }
        };
        self.ranks = (self.peaks.len() >= BLOCKS[0]).then(|| [rank(0.5), rank(self.share)]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_come_after_eight_blocks_and_forget_the_oldest() {
        let mut maxima = BlockMaxima::new(0.05);
        let mut after = |peaks: std::ops::RangeInclusive<u32>| {
            for peak in peaks {
                maxima.note(peak.into());
                maxima.end_block();
            }
            maxima.ranks
        };
        assert_eq!([after(1..=7), after(8..=10)], [None, Some([6.0, 12.5])]);
        assert_eq!([after(11..=100), after(101..=1000)], [Some([51.0, 96.0]), Some([801.0, 981.0])]);
    }
}
