//! How high each view goes when all is well, from its highest value in each block of steps.
//!
//! All sizes are natural logarithms, so that an `f32` serves any unit and a ratio is a difference. A value is
//! learned one or two batches after it came, so that an anomaly does not raise the limit that judges its own start.

use serde::{Deserialize, Serialize};
use watchfire_types::Step;

use super::numeric::{NOTHING, each, exp, larger, log, smaller};
use super::views::{ERROR, PerView, VIEWS};

const BATCHES_PER_BLOCK: u32 = 12;
/// The usual peak is a mean over about this many blocks.
const BLOCKS: u32 = 16;
/// By how much the highest peaks and the recent peak fade in a batch.
const FADING: f32 = 0.002;
const RECENT_FADING: f32 = 0.12;
/// Until it has come three times, no block counts as more than this multiple of the mean.
const INCIDENT: f64 = 8.0;
/// No peak is kept as more than this far above the highest so far.
const LARGEST_LOG: f32 = 5.0;
/// A peak that is this far above all earlier ones counts as no more in the usual one.
const UNPRECEDENTED: f32 = 1.2;

/// A high peak after one batch. The further it stands above the mean, the faster it fades.
fn fade(peak: f32, mean: f32) -> f32 {
    larger(peak - FADING * (1.0 + larger(peak - mean - 1.0, 0.0) / 4.0), NOTHING)
}

/// The peaks on one side of normal.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Side {
    /// The highest value in this batch, in the last, and in the block so far.
    batch: PerView<f32>,
    last_batch: PerView<f32>,
    pub(super) block: PerView<f32>,
    /// The arithmetic and the geometric mean of the blocks' peaks.
    pub(super) mean: PerView<f32>,
    pub(super) usual: PerView<f32>,
    /// The four highest peaks of blocks, the highest first.
    pub(super) highest: [PerView<f32>; 4],
    pub(super) recent: PerView<f32>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Peaks {
    /// Below normal, then above.
    pub(super) sides: [Side; 2],
    pub(super) batch_steps: u8,
    left: u8,
    /// The batches of all finished blocks, and of this one.
    batches: u32,
    block_batches: u32,
    /// Those of this block in which the forecast erred at all.
    busy_batches: u32,
}

impl Peaks {
    pub(super) fn new(step: Step) -> Self {
        let none = [NOTHING; VIEWS];
        let side = Side {
            batch: none,
            last_batch: none,
            block: none,
            mean: none,
            usual: none,
            highest: [none; 4],
            recent: none,
        };
        // A batch is an hour, within limits. A series of long steps has far fewer chances to raise a false alarm, and
        // would else have an incident in most of its few blocks.
        let batch_steps = if step.per_day() >= 4 { (step.per_day() / 24).clamp(2, 12) as u8 } else { 3 };
        Self { sides: [side.clone(), side], batch_steps, left: 12, batches: 0, block_batches: 0, busy_batches: 0 }
    }

    /// Whether there is a usual peak yet.
    pub(super) fn are_known(&self) -> bool {
        self.batches > 0
    }

    /// 1 at first, and near 0 after some blocks.
    pub(super) fn youth(&self) -> f32 {
        4.0 / (3 + self.batches.max(1)) as f32
    }

    /// A view's usual peak, on the side where that is higher.
    pub(super) fn usual(&self, view: usize) -> f32 {
        larger(self.sides[0].usual[view], self.sides[1].usual[view])
    }

    /// Forgets that a view ever went above `highest`.
    pub(super) fn lower(&mut self, view: usize, highest: f32) {
        for Side { block, mean, usual, highest: ranks, .. } in &mut self.sides {
            // The steps by which the ranked peaks of Gaussian noise fall.
            let ranked = ranks.iter_mut().zip([0.0, 0.05, 0.1, 0.1]);
            for (peaks, under) in ranked.chain([(block, 0.0), (mean, 0.15), (usual, 0.15)]) {
                peaks[view] = smaller(peaks[view], highest - under);
            }
        }
    }

    /// Notes each view's size below normal and above. True if the batch is to be ended.
    #[inline(always)]
    pub(super) fn learn(&mut self, sizes: &[PerView<f32>; 2]) -> bool {
        for (side, sizes) in self.sides.iter_mut().zip(sizes) {
            side.batch = each(|view| larger(side.batch[view], sizes[view]));
        }
        self.left -= 1;
        self.left == 0
    }

    #[inline(always)]
    pub(super) fn end_batch(&mut self) {
        (self.left, self.block_batches) = (self.batch_steps, self.block_batches + 1);
        let both: PerView<f32> = each(|view| larger(self.sides[0].mean[view], self.sides[1].mean[view]));
        self.busy_batches += u32::from(self.sides.iter().any(|side| side.last_batch[ERROR] > NOTHING));
        for side in &mut self.sides {
            let ended = std::mem::replace(&mut side.batch, [NOTHING; VIEWS]);
            let last = std::mem::replace(&mut side.last_batch, ended);
            let learned = if self.batches == 0 { ended } else { last };
            for view in 0..VIEWS {
                let most = if both[view] > NOTHING {
                    larger(both[view], side.highest[0][view]) + LARGEST_LOG
                } else {
                    f32::MAX
                };
                let peak = smaller(learned[view], most);
                side.block[view] = larger(side.block[view], peak);
                side.recent[view] = larger(side.recent[view] - RECENT_FADING, peak);
                side.highest.iter_mut().for_each(|rank| rank[view] = fade(rank[view], both[view]));
            }
        }
        // The first blocks are short, so that a young series soon has a usual peak.
        if self.block_batches >= (self.batches / 2).clamp(1, BATCHES_PER_BLOCK) {
            // If a series never varied before, a lone blip says less of what is usual than a lasting stir does.
            let rarity = if self.batches > 0 {
                log(f64::from(self.busy_batches.max(1)) / f64::from(self.block_batches))
            } else {
                0.0
            };
            self.batches = (self.batches + self.block_batches).min(1 << 20);
            let rate = larger(2.0 * self.block_batches as f32 / (self.batches + 1) as f32, 1.0 / BLOCKS as f32);
            self.sides.iter_mut().for_each(|side| side.end_block(smaller(rate, 1.0), &both, rarity));
            (self.block_batches, self.busy_batches) = (0, 0);
        }
    }
}

impl Side {
    /// `both` is the higher of the two sides' means.
    fn end_block(&mut self, rate: f32, both: &PerView<f32>, rarity: f32) {
        for (view, mut peak) in std::mem::replace(&mut self.block, [NOTHING; VIEWS]).into_iter().enumerate() {
            let most = if both[view] > NOTHING {
                larger(INCIDENT * exp(both[view]), exp(self.highest[2][view]))
            } else {
                f64::INFINITY
            };
            // A peak like none before is an incident. It is usual only once it has come again.
            let known = if both[view] > NOTHING {
                larger(self.highest[0][view], both[view]) + UNPRECEDENTED
            } else {
                peak + 1.5 * rarity
            };
            let counted = smaller(peak, known);
            if peak > NOTHING || self.mean[view] > NOTHING {
                let mean = exp(self.mean[view]);
                self.mean[view] = log(mean + f64::from(rate) * (exp(counted).min(most) - mean));
                // A block in which nothing happened must not pull a geometric mean to 0.
                let least = self.mean[view] - 1.6;
                let usual = larger(self.usual[view], least - 2.0);
                self.usual[view] = larger(usual + rate * (larger(counted, least) - usual), NOTHING);
            }
            for rank in &mut self.highest {
                (rank[view], peak) = (larger(rank[view], peak), smaller(rank[view], peak));
            }
        }
    }
}
