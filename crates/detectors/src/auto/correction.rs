//! Once a season is known, the peaks from before say too much: they measured the season itself.
//!
//! So when a season is first seen to repeat, the highest value of each view is noted for one more round of it, and
//! the older peaks are lowered to that.

use serde::{Deserialize, Serialize};
use watchfire_types::Step;

use super::cycles::{CYCLES, cycle_millis};
use super::forecast::{Forecast, Seasons};
use super::numeric::{NOTHING, each, larger};
use super::peaks::Peaks;
use super::views::{PerView, VIEWS, is_distance};

/// No learning period is shorter than this many steps. The forecast gets some more first, to take the season up.
const SHORTEST: u32 = 144;
const LEAD_IN: u32 = 24;

#[derive(Serialize, Deserialize)]
pub(super) struct PeakCorrection {
    pub(super) cycle_steps: u32,
    /// Whether the series' own period, the cycle and the seven cycles have had their learning period.
    begun: [bool; 3],
    current: Option<Box<Trial>>,
}

#[derive(Serialize, Deserialize)]
struct Trial {
    length: u32,
    left: u32,
    /// The usual peaks when it began, and the highest values since.
    before: PerView<f32>,
    highest: PerView<f32>,
}

impl PeakCorrection {
    pub(super) fn new(step: Step) -> Self {
        let cycle_steps = (cycle_millis(step) / step.millis()).min(1 << 24) as u32;
        Self { cycle_steps, begun: [false; 3], current: None }
    }

    #[inline(always)]
    pub(super) fn follow(
        &mut self,
        seasons: &Seasons,
        forecast: &Forecast,
        sizes: &[PerView<f32>; 2],
        peaks: &mut Peaks,
    ) {
        let Some(trial) = &mut self.current else { return self.begin(seasons, forecast, peaks) };
        trial.left -= 1;
        if trial.left < trial.length {
            trial.highest = each(|view| larger(trial.highest[view], larger(sizes[0][view], sizes[1][view])));
        }
        if let Some(trial) = self.current.take_if(|trial| trial.left == 0).filter(|_| forecast.usual.is_some()) {
            for (view, (highest, before)) in trial.highest.into_iter().zip(trial.before).enumerate() {
                // The other views mean what they did, so a few calm days must not make them forget.
                if highest > NOTHING && (is_distance(view) || highest < before) {
                    peaks.lower(view, highest);
                }
            }
        }
    }

    #[inline(always)]
    fn begin(&mut self, seasons: &Seasons, forecast: &Forecast, peaks: &Peaks) {
        if self.begun == [true; 3] || forecast.usual.is_none() {
            return;
        }
        let known = [forecast.is_periodic, !seasons.past[0].is_nan(), !seasons.past[CYCLES - 1].is_nan()];
        if let Some(season) = (0..3).find(|&season| known[season] && !self.begun[season]) {
            self.begun[season] = true;
            let length = [0, self.cycle_steps, CYCLES as u32 * self.cycle_steps][season].max(SHORTEST);
            let before = each(|view| peaks.usual(view));
            self.current = Some(Box::new(Trial { length, left: length + LEAD_IN, before, highest: [NOTHING; VIEWS] }));
        }
    }
}
