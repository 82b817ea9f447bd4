//! How far a value may lie from its forecast.
//!
//! The band is a multiple of the recent noise, or wider where the largest error in a block of some hours is
//! usually large. So a series that spikes every day is allowed its spikes, while one incident changes little.

use serde::{Deserialize, Serialize};

use crate::Step;

/// The standard deviation of Gaussian noise, in mean absolute errors.
const SIGMA_PER_NOISE: f64 = 1.2533;
const NOISE_STEPS: u32 = 300;
/// The usual peak is a mean over about this many blocks, and the band reaches this multiple of it.
const BLOCKS: u32 = 30;
const MARGIN: f64 = 1.45;
/// No block counts as more than this multiple of the usual peak.
const INCIDENT: f64 = 6.0;
/// Each side reaches at least this share of the other's usual peak.
const OTHER_SIDE: f64 = 0.7;

#[derive(Serialize, Deserialize)]
pub(super) struct Band {
    sigmas: f64,
    /// The mean absolute error.
    noise: f64,
    learned: u32,
    block_steps: u32,
    /// The steps left in this block, and the blocks before it.
    left: u32,
    blocks: u32,
    /// The largest error in this block, and in a usual one: below the forecast, then above.
    peaks: [f64; 2],
    usual: [f64; 2],
}

impl Band {
    pub(super) fn new(step: Step) -> Self {
        // 12 hours at a step of five minutes, and 8 hours at one of a minute.
        let block_steps = (150.0 * (300_000.0 / step.millis() as f64).powf(0.7)).clamp(24.0, 1000.0) as u32;
        // A daily series has far fewer chances to raise a false alarm than one that reports every minute.
        let sigmas = if step >= Step::DAY { 3.0 } else { 4.5 };
        Self {
            sigmas,
            noise: 0.0,
            learned: 0,
            block_steps,
            left: block_steps,
            blocks: 0,
            peaks: [0.0; 2],
            usual: [0.0; 2],
        }
    }

    /// How far the band reaches below and above the forecast.
    pub(super) fn reach(&self) -> (f64, f64) {
        // A noise level taken from few values may be well short of the truth.
        let doubt = 1.0 + 6.0 / f64::from(self.learned.max(1));
        let least = self.sigmas * doubt * SIGMA_PER_NOISE * self.noise;
        let [below, above] = if self.blocks == 0 { self.peaks } else { self.usual };
        (least.max(MARGIN * below.max(OTHER_SIDE * above)), least.max(MARGIN * above.max(OTHER_SIDE * below)))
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
        self.note(error);
        self.left -= 1;
        if self.left == 0 {
            (self.left, self.blocks) = (self.block_steps, (self.blocks + 1).min(BLOCKS));
            let most = Some(INCIDENT * self.usual[0].max(self.usual[1])).filter(|&most| most > 0.0);
            for (usual, peak) in self.usual.iter_mut().zip(std::mem::take(&mut self.peaks)) {
                *usual += (most.map_or(peak, |most| peak.min(most)) - *usual) / f64::from(self.blocks);
            }
        }
    }

    /// Notes an error outside the band, in case such errors keep coming. The first block has no others to
    /// outweigh an incident, so it takes none.
    pub(super) fn remember(&mut self, error: f64) {
        if self.blocks > 0 {
            self.note(error);
        }
    }

    fn note(&mut self, error: f64) {
        self.peaks = [self.peaks[0].max(-error), self.peaks[1].max(error)];
    }
}
