//! Each view's limit: its usual peak, times a power of each thing that speaks for more or less caution.
//!
//! The main factor is the tail: how far the third and fourth highest peaks stand above the usual one. So a series
//! that spikes often is allowed its spikes, while one or two incidents change little. All sizes here are
//! logarithms, so powers are [`Weights`].

use serde::{Deserialize, Serialize};

use super::noise::Volatility;
use super::numeric::{each, larger, smaller};
use super::peaks::Peaks;
use super::views::{DISTANCE, ERROR, FLATLINE, LOCAL_ERROR, LONG_MEAN, PerView, SHORT_MEAN, STEP, VIEWS, is_distance};
use super::weights::{Weights, weights};

/// The margins of two views that labelled series say too little about.
const DRIFT_MARGIN: f32 = 3.0;
const FLATLINE_MARGIN: f32 = 0.75;
/// Caution while the peaks are few. A view that spans many steps has seen few independent values by then.
const YOUTH: [f32; VIEWS] = [1.3, 1.3, 3.0, 3.0, 4.0, 5.0, 6.0, 2.0];
/// No limit is lower than this, against the series' frequent errors. The median of a sparse series never moves, and
/// its first small move would else be infinitely large.
const SLIGHT: [f32; VIEWS] = [-9.0, -0.9, -0.6, -1.1, -2.5, -2.5, -5.0, 0.0];
/// Nor lower than this against the mean error, where chance alone would often take it.
const CHANCE: [f32; VIEWS] = [1.5, 1.5, 1.6, 1.0, 0.8, 0.3, -3.0, 0.0];
/// Whatever its peaks, a series is not still before it moves some seven times less than it used to.
const STILL: f32 = 0.7;
/// Whatever its tail, a view is flagged at this much over its highest peak.
const OVER_RECORD: [f32; VIEWS] = [1.5, 1.5, 1.5, 1.5, 1.5, 2.6, 1.5, 1.5];

/// One side's limits, as far as they follow from the peaks.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Limits {
    plain: PerView<f32>,
    /// Whatever the volatility, a limit stays between these.
    least: PerView<f32>,
    most: PerView<f32>,
}

impl Limits {
    /// `noise` is the mean absolute error, and `ties` the share of steps at which the value stays as it is.
    #[inline(always)]
    pub(super) fn new(peaks: &Peaks, side: usize, noise: f32, ties: f32, is_first_cycle: bool) -> Self {
        let (own, other) = (&peaks.sides[side], &peaks.sides[1 - side]);
        let (mut limits, youth, weights) = (Self::default(), peaks.youth(), weights());
        let usual_error = peaks.usual(ERROR);
        let frequent_error = larger(usual_error, larger(own.highest[2][ERROR], other.highest[2][ERROR]));
        // 0 for Gaussian noise, and more for noise with heavier tails.
        let uneven = smaller(larger(usual_error - noise - 1.2, -0.3), 0.7);
        for view in 0..VIEWS {
            let usual = larger(own.usual[view], other.usual[view] - 4.0);
            let above = |peak: f32| larger(peak - usual, 0.0);
            // A drift is slow enough to set the record on its way, so its view goes by the peak after that.
            let highest = larger(own.highest[0][view], own.block[view]);
            let record = above(if view == LONG_MEAN { own.highest[1][view] } else { highest });
            let tail = (above(own.highest[2][view]) + above(own.highest[3][view])) / 2.0;
            let recent = smaller(above(own.recent[view]), 1.1);
            let factors = [1.0, tail, smaller(record, 3.4), recent, uneven];
            let caution: f32 = factors.iter().zip(powers(view, &weights)).map(|(factor, power)| factor * power).sum();
            limits.plain[view] = larger(usual, other.usual[view]) + caution;
            let far_side = larger(above(other.usual[view]), above(other.highest[0][view]) - 0.7);
            let slight = larger(frequent_error + SLIGHT[view], noise + CHANCE[view] + YOUTH[view] * youth / 2.0);
            let slight = match view {
                FLATLINE => STILL,
                // A series that wanders above its level can as well wander below it.
                // And the median of a small count moves so seldom that its peaks say little.
                _ if is_distance(view) => {
                    larger(slight, larger(other.usual[view] - 1.0 + YOUTH[view] * youth, usual_error + ties + 0.4))
                }
                STEP => larger(slight, usual_error + ties + 0.7),
                _ => slight,
            };
            let least = usual + weights.least_margin + weights.least_tail * tail + 0.2 * recent;
            limits.least[view] = larger(least + YOUTH[view] * youth, slight);
            if is_distance(view) && is_first_cycle {
                // What looks like a drift may be a day's course, all the more if the series has wandered already.
                let wandering = larger(peaks.usual(DISTANCE) - usual_error, 0.0);
                limits.least[view] = larger(limits.least[view], limits.plain[view]) + 0.4 + 3.0 * wandering;
            }
            limits.most[view] = larger(usual + larger(record, far_side) + OVER_RECORD[view], limits.least[view]);
        }
        limits
    }

    #[inline(always)]
    pub(super) fn under(&self, shifts: &PerView<f32>, floors: &PerView<f32>) -> PerView<f32> {
        let limit = |view: usize| smaller(larger(self.plain[view] + shifts[view], self.least[view]), self.most[view]);
        each(|view| larger(limit(view), floors[view]))
    }
}

/// A view's margin, and its weights for the tail, the record, the recent peak and uneven noise.
#[inline(always)]
fn powers(view: usize, weights: &Weights) -> [f32; 5] {
    let Weights { tail, record, uneven, .. } = *weights;
    let lasting = |margin: f32| [margin, tail, record, weights.lasting_recent, uneven];
    match view {
        ERROR => [weights.error_margin, tail, record, weights.error_recent, uneven],
        LOCAL_ERROR => [weights.local_margin, weights.local_tail, weights.local_record, 0.0, weights.local_uneven],
        SHORT_MEAN => lasting(weights.mean_margin),
        LONG_MEAN => lasting(DRIFT_MARGIN),
        FLATLINE => lasting(FLATLINE_MARGIN),
        _ => lasting(weights.lasting_margin),
    }
}

/// What the volatility adds to each view's limit. Large errors just before corroborate this one; a noisy hour excuses
/// it.
#[inline(always)]
pub(super) fn shifts(Volatility { stir, recent, habit }: Volatility) -> PerView<f32> {
    let weights = weights();
    let stirs: PerView<f32> = each(|view| if view == SHORT_MEAN { weights.mean_stir } else { weights.stir });
    each(|view| stirs[view] * stir + weights.spell * recent + weights.habit * habit)
}
