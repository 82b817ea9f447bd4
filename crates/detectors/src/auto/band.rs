//! How far a value may lie from its forecast.
//!
//! The band is a multiple of the recent noise, or wider on a side where larger errors keep coming back: a
//! series that spikes several times a week is allowed its spikes, while one incident changes nothing.

use serde::{Deserialize, Serialize};

use crate::Step;

/// The standard deviation of Gaussian noise, in mean absolute errors.
const SIGMA_PER_NOISE: f64 = 1.2533;
const NOISE_STEPS: u32 = 200;
const BLOCKS: usize = 16;
/// The band's reach, as a multiple of the error that keeps coming back.
const MARGIN: f64 = 1.3;

#[derive(Serialize, Deserialize)]
pub(super) struct Band {
    sigmas: f64,
    /// The mean absolute error.
    noise: f64,
    learned: u32,
    block_steps: u32,
    /// Below the forecast, then above.
    sides: [Peaks; 2],
}

/// The largest error in each of the latest blocks of steps, the current block first.
#[derive(Default, Serialize, Deserialize)]
struct Peaks {
    recurring: f64,
    blocks: [f32; BLOCKS],
}

impl Band {
    pub(super) fn new(step: Step) -> Self {
        Self {
            // A daily series has far fewer chances to raise a false alarm than one that reports every minute.
            sigmas: if step >= Step::DAY { 3.0 } else { 5.0 },
            noise: 0.0,
            learned: 0,
            block_steps: (step.per_day() / 2).clamp(24, 720) as u32,
            sides: Default::default(),
        }
    }

    /// How far the band reaches below and above the forecast.
    pub(super) fn reach(&self) -> (f64, f64) {
        // A noise level taken from few values may be well short of the truth.
        let doubt = 1.0 + 6.0 / f64::from(self.learned.max(1));
        let usual = self.sigmas * doubt * SIGMA_PER_NOISE * self.noise;
        (usual.max(MARGIN * self.sides[0].recurring), usual.max(MARGIN * self.sides[1].recurring))
    }

    pub(super) fn noise(&self) -> f64 {
        self.noise
    }

    pub(super) fn widen_to(&mut self, noise: f64) {
        self.noise = self.noise.max(noise);
    }

    /// Learns an error that lies within the band.
    pub(super) fn learn(&mut self, error: f64) {
        self.learned = self.learned.saturating_add(1);
        self.noise += (error.abs() - self.noise) / f64::from(self.learned.min(NOISE_STEPS));
        if self.learned.is_multiple_of(self.block_steps) {
            let rank = self.rank();
            for side in &mut self.sides {
                side.blocks.rotate_right(1);
                side.blocks[0] = 0.0;
                side.update(rank);
            }
        }
        self.remember(error);
    }

    /// Notes an error's size, in case it keeps coming back.
    pub(super) fn remember(&mut self, error: f64) {
        let size = error.abs() as f32;
        let index = usize::from(error > 0.0);
        if size > self.sides[index].blocks[0] {
            let rank = self.rank();
            self.sides[index].blocks[0] = size;
            self.sides[index].update(rank);
        }
    }

    /// How many blocks' peaks are set aside as incidents.
    fn rank(&self) -> usize {
        if (self.learned / self.block_steps) as usize >= BLOCKS / 2 { 2 } else { 1 }
    }
}

impl Peaks {
    fn update(&mut self, rank: usize) {
        let mut blocks = self.blocks;
        self.recurring = f64::from(*blocks.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1);
    }
}
