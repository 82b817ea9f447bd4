//! The least that an error must be, to be flagged. The usual peak is that of a day or two, so after a calm weekend it
//! would make news of Monday's noise. This follows the median peak of weeks.

use serde::{Deserialize, Serialize};

use super::numeric::{NOTHING, larger};
use super::weights::weights;

/// There is no floor before this many blocks.
const FEWEST: u8 = 6;
/// In the end, a block moves the median by one part in this many.
const MEMORY: u8 = 50;
/// A peak that is nearer to the median than this moves it by less.
const NEAR: f32 = 0.1;
/// A median that is this far from the usual peak is of a time when the series was another.
const STALE: f32 = 3.0;

/// Sizes are logarithms. Pairs are below normal, then above.
#[derive(Serialize, Deserialize)]
pub(super) struct ErrorFloor {
    medians: [f32; 2],
    peaks: [f32; 2],
    blocks: u8,
}

impl Default for ErrorFloor {
    fn default() -> Self {
        Self { medians: [NOTHING; 2], peaks: [NOTHING; 2], blocks: 0 }
    }
}

impl ErrorFloor {
    #[inline(always)]
    pub(super) fn limit(&self, side: usize) -> f32 {
        self.medians[side] + weights().floor_margin
    }

    #[inline(always)]
    pub(super) fn note(&mut self, errors: [f32; 2]) {
        self.peaks = [larger(self.peaks[0], errors[0]), larger(self.peaks[1], errors[1])];
    }

    /// It starts from the `usual` peaks.
    pub(super) fn end_block(&mut self, usual: [f32; 2]) {
        let peaks = std::mem::replace(&mut self.peaks, [NOTHING; 2]);
        self.blocks = self.blocks.min(MEMORY - 1) + 1;
        if self.blocks < FEWEST {
            return;
        }
        for ((median, peak), usual) in self.medians.iter_mut().zip(peaks).zip(usual) {
            let step = ((peak - *median) / NEAR).clamp(-1.0, 1.0) / f32::from(self.blocks);
            *median = if (*median - usual).abs() > STALE { usual } else { *median + step };
        }
    }
}
