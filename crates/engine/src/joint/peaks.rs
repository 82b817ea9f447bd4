//! How high each measure of an entity goes when all is well, from its highest value in each block of steps.

use watchfire_state::{Persist, StateError, v2};

use super::MEASURES;
use crate::config::settings::Timing;

/// A block has the steps of this many minutes, and this many at least. The first ones are short, so that a young entity
/// soon has peaks.
const BLOCK_MINUTES: i64 = 144;
const FEWEST_STEPS: i64 = 48;
const FIRST_STEPS: u32 = 12;
const BLOCKS: usize = 64;
/// The usual peak is the one that is passed once in this many whole blocks.
const RARITY: u32 = 4;
/// A peak is kept in a byte, as a logarithm in these units.
const PER_UNIT: f32 = 16.0;
const ONE: f32 = 128.0;

#[derive(Default)]
pub(super) struct Peaks {
    /// The oldest first.
    blocks: Vec<[u8; MEASURES]>,
    /// The steps of those blocks, and of the open one; and that one's peaks.
    steps: u32,
    open_steps: u32,
    open: [f32; MEASURES],
    usual: Option<[f32; MEASURES]>,
}

fn block_steps(timing: &Timing) -> u32 {
    timing.steps_in(BLOCK_MINUTES, FEWEST_STEPS).min(1 << 20) as u32
}

impl Peaks {
    pub(super) fn usual(&self) -> Option<[f32; MEASURES]> {
        self.usual
    }

    /// How many steps the usual peaks are from.
    pub(super) fn steps(&self) -> u32 {
        self.steps
    }

    /// Whether the usual peaks are still the highest so far.
    pub(super) fn are_few(&self, timing: &Timing) -> bool {
        self.steps < RARITY * block_steps(timing)
    }

    #[inline]
    pub(super) fn note(&mut self, measures: [f32; MEASURES], timing: &Timing) {
        self.open = std::array::from_fn(|measure| self.open[measure].max(measures[measure]));
        self.open_steps += 1;
        if self.open_steps >= (self.steps / 4).clamp(FIRST_STEPS, block_steps(timing)) {
            self.end_block(block_steps(timing));
        }
    }

    #[cold]
    fn end_block(&mut self, whole: u32) {
        self.blocks.drain(..self.blocks.len().saturating_sub(BLOCKS - 1));
        self.blocks.push(std::mem::take(&mut self.open).map(|peak| (ONE + PER_UNIT * peak.ln()).round() as u8));
        self.steps = (self.steps + std::mem::take(&mut self.open_steps)).min(BLOCKS as u32 * whole);
        let (count, mut codes) = (self.blocks.len(), [0; BLOCKS]);
        let place = count.saturating_sub(1 + (self.steps / (RARITY * whole)) as usize);
        self.usual = Some(std::array::from_fn(|measure| {
            codes.iter_mut().zip(&self.blocks).for_each(|(code, block)| *code = block[measure]);
            ((f32::from(*codes[..count].select_nth_unstable(place).1) - ONE) / PER_UNIT).exp()
        }));
    }
}

impl Persist for Peaks {
    type Record = v2::JointPeaks;

    fn to_record(&self) -> v2::JointPeaks {
        let Self { steps, open_steps, open, usual, .. } = *self;
        v2::JointPeaks { blocks: self.blocks.as_flattened().to_vec().into(), steps, open_steps, open, usual }
    }

    fn from_record(record: v2::JointPeaks) -> Result<Self, StateError> {
        let v2::JointPeaks { blocks, steps, open_steps, open, usual } = record;
        let (blocks, []) = blocks.as_chunks() else { return Err(StateError::Incomplete("peaks end within a block")) };
        Ok(Self { blocks: blocks.into(), steps, open_steps, open, usual })
    }
}
