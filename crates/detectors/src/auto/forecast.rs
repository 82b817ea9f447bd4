//! Several simple forecasts side by side; the one with the smallest error of late is used.
//!
//! Each earlier cycle forecasts its own value at this time, plus the amount by which the series has lately run
//! above that cycle. The seasonal forecast is the median of those, so an incident or a level shift in one cycle
//! is outvoted and has no echo in the next.

use serde::{Deserialize, Serialize};

use super::cycles::{CYCLES, CycleValues};
use super::numeric::{each, larger, median_of_three, smaller};

/// How fast each of the levels that ignore seasons follows the series.
const LEVEL_RATES: [f64; 3] = [0.02, 0.2, 0.7];
/// How fast the offset from each earlier cycle or period follows.
const OFFSET_RATE: f64 = 0.15;
/// The share of its last error that a corrected seasonal forecast expects again.
const CARRY: f64 = 0.7;
const RANKING_RATE: f64 = 0.002;
/// A day's growth counts from this many times the forecast's usual error.
const GROWTH: f64 = 3.0;

/// The candidates are the three levels; then the median of all cycles, the oldest cycle alone (the same day of
/// last week) and the series' own period; then those three corrected.
const LEVELS: usize = 3;
const CANDIDATES: usize = 9;

/// What earlier cycles and periods say of this step.
pub(super) struct Seasons {
    pub(super) past: CycleValues,
    pub(super) periodicity: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Forecaster {
    levels: [f64; LEVELS],
    offsets: [f64; CYCLES],
    periodicity_offset: f64,
    /// The last errors of the plain seasonal forecasts.
    carried: [f64; 3],
    losses: [f64; CANDIDATES],
}

pub(super) struct Forecast {
    all: [f64; CANDIDATES],
    is_known: [bool; CANDIDATES],
    least_loss: f64,
    pub(super) best: f64,
    is_weekly: bool,
    pub(super) is_seasonal: bool,
    /// Whether it follows the series' own period, and not the day or the week.
    pub(super) is_periodic: bool,
    /// What the series usually is at this time, whatever it has done of late. `None` if it has no season.
    pub(super) usual: Option<f64>,
}

impl Forecast {
    /// The forecast that follows the latest values and knows no season.
    pub(super) fn flat(&self) -> f64 {
        self.all[LEVELS - 1]
    }

    /// The forecast for a day like most others.
    pub(super) fn ordinary(&self) -> f64 {
        if self.is_weekly { self.all[LEVELS] } else { self.best }
    }

    /// The forecast from most earlier days, if there are any.
    pub(super) fn daily(&self) -> Option<f64> {
        self.is_known[LEVELS].then_some(self.all[LEVELS])
    }
}

impl Forecaster {
    /// `base` is the long-run level. `x` only chooses between two values that are both usual.
    #[inline(always)]
    pub(super) fn predict(&self, seasons: &Seasons, base: f64, x: f64) -> Forecast {
        let ([slow, medium, fast], past) = (self.levels, &seasons.past);
        // A cycle that has just come within reach has no offset yet, and in a growing series is far off without one.
        let is_new = |lag: usize| self.offsets[lag] == 0.0 && self.offsets[0] != 0.0;
        let cycles: CycleValues = each(|lag| if is_new(lag) { f64::NAN } else { past[lag] + self.offsets[lag] });
        let daily = vote(&cycles, medium);
        let weekly = if cycles[CYCLES - 1].is_nan() { daily } else { cycles[CYCLES - 1] };
        let periodicity = seasons.periodicity.map_or(medium, |value| value + self.periodicity_offset);
        let [a, b, c] = self.carried.map(|error| CARRY * error);
        let (has_day, has_week) = (past.iter().any(|value| !value.is_nan()), !past[CYCLES - 1].is_nan());
        let has_periodicity = seasons.periodicity.is_some();
        let is_known = [true, true, true, has_day, has_week, has_periodicity, has_day, has_week, has_periodicity];
        let all = [slow, medium, fast, daily, weekly, periodicity, daily + a, weekly + b, periodicity + c];
        let losses: [f64; CANDIDATES] =
            each(|candidate| if is_known[candidate] { self.losses[candidate] } else { f64::INFINITY });
        let least = |best: usize, other: usize| if losses[other] < losses[best] { other } else { best };
        // In pairs, so that the comparisons do not wait for each other.
        let best = least(least(least(least(0, 1), least(2, 3)), least(least(4, 5), least(6, 7))), 8);
        let is_periodic = matches!(best, 5 | 8);
        let usual = match [3, 4].into_iter().fold(0, least) {
            _ if is_periodic => seasons.periodicity,
            0 => None,
            _ if let Some(grown) = self.grown(past, losses[best]) => Some(grown),
            // Like most days or like this day last week: so a weekend is normal, and last week's incident has no echo.
            _ => {
                let (most, last_week) = (vote(past, base), past[CYCLES - 1]);
                Some([most, last_week][usize::from((x - last_week).abs() < (x - most).abs())])
            }
        };
        Forecast {
            all,
            is_known,
            least_loss: losses[best],
            best: all[best],
            is_weekly: matches!(best, 4 | 7),
            is_seasonal: best >= LEVELS && usual.is_some(),
            is_periodic,
            usual,
        }
    }

    /// How far the series has lately run above this day last week.
    pub(super) fn weekly_offset(&self) -> f64 {
        self.offsets[CYCLES - 1]
    }

    /// Where a series would be that goes on growing from day to day as it has, or shrinking. `noise` is a variance.
    #[inline(always)]
    fn grown(&self, past: &CycleValues, noise: f64) -> Option<f64> {
        let growth = past[0] - past[1];
        if growth.is_nan() || growth * growth <= GROWTH * GROWTH * noise {
            return None;
        }
        let is_like = |other: f64| (other - growth).abs() < growth.abs() / 2.0;
        let is_steady = match past[2].is_nan() {
            true => is_like(self.offsets[0]),
            false => past[1..].windows(2).take(3).all(|pair| pair[1].is_nan() || is_like(pair[0] - pair[1])),
        };
        is_steady.then_some(past[0] + growth)
    }

    /// Whether earlier days forecast better than the slow level.
    pub(super) fn has_season(&self) -> bool {
        smaller(self.losses[LEVELS], self.losses[LEVELS + 1]) < self.losses[0]
    }

    /// Charges each forecast its squared error. No error counts as more than `limit`.
    /// `youth` is one over the number of values so far.
    #[inline(always)]
    pub(super) fn rank(&mut self, forecast: &Forecast, x: f64, limit: f64, youth: f64) {
        let rate = smaller(larger(2.0 * youth, RANKING_RATE), 1.0);
        self.losses = each(|candidate| {
            let (loss, error) = (self.losses[candidate], smaller((x - forecast.all[candidate]).abs(), limit));
            // A season that is not known yet starts just behind the best.
            if forecast.is_known[candidate] { loss + rate * (error * error - loss) } else { 1.1 * forecast.least_loss }
        });
    }

    /// Follows a normal value. A cycle that misses it by more than `limit` had an incident or a shift here.
    #[inline(always)]
    pub(super) fn learn(&mut self, forecast: &Forecast, x: f64, seasons: &Seasons, limit: f64, youth: f64) {
        for (level, rate) in self.levels.iter_mut().zip(LEVEL_RATES) {
            *level += larger(rate, youth) * (x - *level);
        }
        for (offset, earlier) in self.offsets.iter_mut().zip(seasons.past) {
            let error = x - earlier - *offset;
            let rate = match error.abs() > limit {
                true if *offset == 0.0 => 1.0,
                true => 0.5,
                false => OFFSET_RATE,
            };
            *offset += if error.is_nan() { 0.0 } else { rate * error };
        }
        self.carried = each(|season| x - forecast.all[LEVELS + season]);
        self.periodicity_offset =
            seasons.periodicity.map_or(0.0, |_| self.periodicity_offset + OFFSET_RATE * self.carried[2]);
    }

    /// Takes `x` as the new level. The period's past is to be moved there too.
    pub(super) fn restart_at(&mut self, x: f64, seasons: &Seasons) {
        let shift = x - self.levels[1];
        for (offset, earlier) in self.offsets.iter_mut().zip(seasons.past) {
            *offset = if earlier.is_nan() { *offset + shift } else { x - earlier };
        }
        (self.levels, self.carried) = ([x; LEVELS], [0.0; 3]);
    }
}

/// The usual case, with the fewest comparisons that it takes.
#[inline(always)]
fn median_of_seven([a, b, c, d, e, f, g]: CycleValues) -> f64 {
    let order = |x, y| (smaller(x, y), larger(x, y));
    let ((a, f), (b, g), (c, e)) = (order(a, f), order(b, g), order(c, e));
    let (a, d) = order(a, d);
    let (b, (d, f), (c, g)) = (larger(a, b), order(d, f), order(c, g));
    let (d, e) = (smaller(larger(c, d), g), smaller(e, f));
    median_of_three(b, d, e)
}

/// The median of the cycles that have a value. `level` breaks a tie, and stands in when none has.
#[inline(always)]
pub(super) fn vote(cycles: &CycleValues, level: f64) -> f64 {
    let present = cycles.iter().fold(0, |count, value| count + usize::from(!value.is_nan()));
    match *cycles {
        _ if present == CYCLES => median_of_seven(*cycles),
        // A series' first days.
        _ if present == 0 => level,
        [a, ..] if present == 1 && !a.is_nan() => a,
        [a, b, ..] if present == 2 && !(a + b).is_nan() => median_of_three(a, b, level),
        _ => vote_with_gaps(cycles, present, level),
    }
}

fn vote_with_gaps(cycles: &CycleValues, present: usize, level: f64) -> f64 {
    let mut votes = [if present.is_multiple_of(2) { level } else { f64::INFINITY }; 8];
    for (vote, &value) in votes.iter_mut().zip(cycles) {
        *vote = if value.is_nan() { f64::INFINITY } else { value };
    }
    // A sorting network for eight values. Written out, it stays in registers and has no branch to mispredict.
    macro_rules! order {
        ($($low:literal $high:literal),*) => {$(
            (votes[$low], votes[$high]) = (smaller(votes[$low], votes[$high]), larger(votes[$low], votes[$high]));
        )*};
    }
    order!(0 2, 1 3, 4 6, 5 7, 0 4, 1 5, 2 6, 3 7, 0 1, 2 3, 4 5, 6 7, 2 4, 3 5, 1 4, 3 6, 1 2, 3 4, 5 6);
    votes[present / 2]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vote_is_the_median_of_what_is_present() {
        let mut random = fastrand::Rng::with_seed(2);
        for round in 0..2000 {
            let cycles: CycleValues =
                std::array::from_fn(|_| if random.u32(..9) <= round % 9 { f64::NAN } else { random.f64() });
            let mut present: Vec<f64> = cycles.into_iter().filter(|value| !value.is_nan()).collect();
            if present.len().is_multiple_of(2) {
                present.push(0.5);
            }
            assert_eq!(vote(&cycles, 0.5), crate::order::median(present, &mut Vec::new()));
        }
    }
}
