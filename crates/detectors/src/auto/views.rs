//! Eight ways to measure how far a series is from normal. Each is 0 when all is well, and has a sign.
//!
//! The views that span several steps take medians or clipped values, so that one outlier does not move them.

use serde::{Deserialize, Serialize};

use super::forecast::Forecast;
use super::numeric::{clip, larger, log, median_of_three, smaller, unless};

/// The error of the forecast.
pub(super) const ERROR: usize = 0;
/// The same, against the noise of late. That is applied to its logarithm.
pub(super) const LOCAL_ERROR: usize = 1;
/// The distance from what is usual at this time.
pub(super) const DISTANCE: usize = 2;
/// The gap between the last three values and the three before.
pub(super) const STEP: usize = 3;
/// The mean distance over some 6 steps, and over some 30.
pub(super) const SHORT_MEAN: usize = 4;
pub(super) const LONG_MEAN: usize = 5;
/// How much more the series moves from step to step than it used to.
pub(super) const VARIANCE: usize = 6;
/// How many times less, as a logarithm.
pub(super) const FLATLINE: usize = 7;
pub(super) const VIEWS: usize = 8;

pub(super) type PerView<T> = [T; VIEWS];

/// Whether a view measures the distance from what is usual.
pub(super) fn is_distance(view: usize) -> bool {
    matches!(view, DISTANCE | SHORT_MEAN | LONG_MEAN)
}

/// Every view of one value.
pub(super) struct Measured {
    pub(super) views: PerView<f64>,
    /// [`unless`] this value bears the view out. If it does not, what the view sees may be over.
    pub(super) lapse: PerView<f32>,
    /// The logarithm of the distance that the last three values have all kept, on one side.
    pub(super) held: f32,
}

const BASE_RATE: f64 = 0.001;
/// The rate of the base while the series is known to be away from it.
const MOVING_RATE: f64 = 0.02;
/// The moves of late must be this many times the usual ones to say anything, and more while those are few.
const SHAKY: f64 = 1.6;
const TIE_RATE: f64 = 0.001;
/// Six equal values, in a series with a smaller share of ties than this, are no chance. Its moves of late then shrink by this
/// much more a step, so that they outrun the limit, which learns of them within two batches.
const RARE_TIES: f64 = 0.05;
const STUCK: f64 = 0.7;
const MEAN_RATES: [f64; 2] = [0.17, 0.03];
/// For the moves of late when they grow, when they shrink, and in the long run.
const MOVE_RATES: [f64; 3] = [0.08, 0.15, 0.002];

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Views {
    /// The long-run level, which is what is usual for a series with no season.
    pub(super) base: f64,
    /// The latest values and their distances, the newest first.
    values: [f64; 6],
    distances: [f64; 6],
    means: [f64; 2],
    moves: [f64; 3],
    /// The share of steps at which the value stays just as it is.
    pub(super) ties: f64,
}

/// What the views need to know of a step besides its value.
pub(super) struct Setting<'a> {
    pub(super) forecast: &'a Forecast,
    /// The usual largest error in a block of steps; infinite until there is one.
    pub(super) peak: f64,
    /// The error from which a value is an outlier.
    pub(super) outlier: f64,

    pub(super) youth: f64,
    pub(super) is_away: bool,
}

impl Views {
    /// Takes a value, and gives every view of it.
    #[inline(always)]
    pub(super) fn measure(&mut self, x: f64, setting: &Setting<'_>) -> Measured {
        let Setting { forecast, peak, outlier, youth, is_away } = *setting;
        let (error, distance) = (x - forecast.best, x - forecast.usual.unwrap_or(self.base));
        for (latest, newest) in [(&mut self.values, x), (&mut self.distances, distance)] {
            *latest = [newest, latest[0], latest[1], latest[2], latest[3], latest[4]];
        }
        let weight = if error.abs() > 2.0 * outlier { 2.0 * outlier / error.abs() } else { 1.0 };
        self.base += if is_away { MOVING_RATE } else { larger(BASE_RATE, youth) * weight } * (x - self.base);

        let typical = median_of_three(distance, self.distances[1], self.distances[2]);
        for (mean, rate) in self.means.iter_mut().zip(MEAN_RATES) {
            *mean += rate * clip(typical - *mean, 1.5 * peak);
        }

        // A step in the values alone is the season's, and one in the distances alone is of what counts as usual.
        let latest = if forecast.is_seasonal { self.distances } else { self.values };
        let ([up, down], [value_up, value_down]) = (gaps(latest), gaps(self.values));
        let step = larger(smaller(up, value_up), 0.0) - larger(smaller(down, value_down), 0.0);

        // A move that was forecast is no noise, and a series that stands still does not move with its season.
        let unforeseen = smaller((latest[0] - latest[1]).abs(), 2.0 * error.abs());
        let moved = [unforeseen, (x - self.values[1]).abs(), unforeseen];
        for ((mean, rate), moved) in self.moves.iter_mut().zip(MOVE_RATES).zip(moved) {
            *mean += larger(rate, youth) * (smaller(moved, peak) - *mean);
        }
        if self.ties < RARE_TIES && self.values.iter().all(|&value| value == x) {
            self.moves[1] *= STUCK;
        }
        let [growing, shrinking, usual] = self.moves;
        self.ties += larger(TIE_RATE, youth) * (f64::from(u8::from(moved[1] == 0.0)) - self.ties);
        let flatline = if shrinking < 0.75 * usual { f64::from(log(shrinking / usual + 1e-4)) } else { 0.0 };

        let [short, long] = self.means;
        let growth = larger(growing - usual, 0.0);
        let [is_short, is_long] = self.means.map(|mean| distance * mean > 0.3 * mean * mean);
        let is_shaky = (unforeseen > usual) & (growing > larger(SHAKY, 400.0 * youth) * usual);
        // A small count often stays put for a while, so that says nothing.
        let is_still = (moved[1] < usual) & (self.ties < 0.3);
        let [a, b, c, ..] = self.distances;
        let held = larger(smaller(a, smaller(b, c)), -larger(a, larger(b, c)));
        Measured {
            held: log(larger(held, 0.0)),
            views: [error, error, distance, step, short, long, growth, flatline],
            lapse: [0.0, 0.0, 0.0, 0.0, unless(is_short), unless(is_long), unless(is_shaky), unless(is_still)],
        }
    }

    /// What the newest value would be without the step that [`STEP`] measures.
    pub(super) fn before_step(&self, forecast: &Forecast) -> f64 {
        let latest = if forecast.is_seasonal { self.distances } else { self.values };
        self.values[0] - latest[0] + median_of_three(latest[3], latest[4], latest[5])
    }
}

/// By how much the first three values all lie above the last three, and all below.
#[inline(always)]
fn gaps([a, b, c, d, e, f]: [f64; 6]) -> [f64; 2] {
    [smaller(a, smaller(b, c)) - larger(d, larger(e, f)), smaller(d, smaller(e, f)) - larger(a, larger(b, c))]
}
