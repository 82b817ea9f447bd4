//! A value that is far from the forecast is normal if the calendar has seen it before. The forecast that is best on the
//! whole knows nothing of a weekly job, of a job that starts late, or of a day that was a holiday last week.

use serde::{Deserialize, Serialize};

use super::cycles::{CYCLES, CycleValues, Cycles};
use super::forecast::{Forecast, Forecaster};
use super::numeric::{each, larger, smaller};

/// A value is like an earlier one if it misses that by this share of the distance from the forecast, or less.
const LIKENESS: f64 = 0.25;
/// An edge is a move from one slot to the next of this share of that distance.
const EDGE: f64 = 0.4;
/// A job may start this many milliseconds earlier or later than it did on this many days.
const WANDERING: i64 = 45 * 60_000;
const DAYS: usize = 3;
const HOUR: i64 = 3_600_000;

/// What a step has to go by.
pub(super) struct Calendar<'a> {
    pub(super) forecast: &'a Forecast,
    pub(super) forecaster: &'a Forecaster,
    pub(super) past: &'a CycleValues,
    pub(super) cycles: &'a Cycles,
    /// The long-run level, and the error from which a value is an outlier.
    pub(super) base: f64,
    pub(super) limit: f64,
    /// The local time, and the length of all cycles together.
    pub(super) time: i64,
    pub(super) week: i64,
}

/// The hours of the last week in which the series was odd, just as it had been a week before. Once may be an incident,
/// and twice a like one. The third time is a habit.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Repeats(Vec<i32>);

impl Repeats {
    /// Notes a repeat. True if there was one at about that time last week too.
    fn note(&mut self, time: i64, week: i64) -> bool {
        let [hour, then] = [time, time - week].map(|time| time.div_euclid(HOUR) as i32);
        if self.0.last().is_none_or(|&last| last < hour) {
            self.0.drain(..self.0.partition_point(|&earlier| earlier < then - 1));
            self.0.push(hour);
        }
        self.0.first().is_some_and(|first| (first - then).abs() <= 1)
    }
}

/// An earlier value, and how far from it a value may be.
pub(super) struct Precedent {
    pub(super) value: f64,
    pub(super) reach: f64,
}

impl Calendar<'_> {
    /// What explains `x`, if that is odd for the forecast or for an ordinary day. A series that keeps a period of its
    /// own does not go by the calendar.
    #[inline(always)]
    pub(super) fn precedent(&self, x: f64, repeats: &mut Repeats) -> Option<Precedent> {
        let is_odd = larger((x - self.forecast.best).abs(), (x - self.forecast.ordinary()).abs()) > self.limit;
        (is_odd && !self.forecast.is_periodic).then(|| self.search(x, repeats))?
    }

    #[cold]
    fn search(&self, x: f64, repeats: &mut Repeats) -> Option<Precedent> {
        let (best, ordinary) = (self.forecast.best, self.forecast.ordinary());
        let is_missed = (x - best).abs() > self.limit;
        let most_days = || self.like(x, self.forecast.daily().filter(|_| is_missed)?, best);
        let weekly = self.last_week(x, ordinary).filter(|_| repeats.note(self.time, self.week));
        weekly.or_else(most_days).or_else(|| is_missed.then(|| self.job(x, (x - best).abs()))?)
    }

    /// `earlier`, if `x` is like that and not like `other`.
    fn like(&self, x: f64, earlier: f64, other: f64) -> Option<Precedent> {
        // Noise grows with the load, so the value that is further from the base has more room.
        let (is_further, gap) = ((earlier - self.base).abs() > (other - self.base).abs(), (earlier - other).abs());
        let reach = larger(smaller(self.limit, EDGE * gap), if is_further { LIKENESS * gap } else { 0.0 });
        ((x - earlier).abs() <= reach).then_some(Precedent { value: earlier, reach })
    }

    fn last_week(&self, x: f64, ordinary: f64) -> Option<Precedent> {
        let (distance, here) = ((x - ordinary).abs(), self.past[CYCLES - 1]);
        // If the series has run at another level than last week until now, this is a way back and no weekly course.
        let is_in_step = self.forecaster.weekly_offset().abs() < 0.75 * distance;
        let past_edges = self.cycles.oldest().filter(|beside| (beside - here).abs() >= LIKENESS / 2.0 * distance);
        let between = past_edges.map(|beside| x.clamp(smaller(here, beside), larger(here, beside)));
        [here].into_iter().chain(between).find_map(|earlier| self.like(x, earlier, ordinary)).filter(|_| is_in_step)
    }

    /// The nearest value of a job that has run at about this time on several days, and not always at the same.
    fn job(&self, x: f64, error: f64) -> Option<Precedent> {
        let (mut ranges, mut before) = ([[f64::NAN; 2]; CYCLES - 1], [f64::NAN; CYCLES - 1]);
        let mut edges = [None; CYCLES - 1];
        for (slot, past) in self.cycles.near(WANDERING).enumerate() {
            ranges = each(|lag| [past[lag].min(ranges[lag][0]), past[lag].max(ranges[lag][1])]);
            edges = each(|lag| edges[lag].or(((past[lag] - before[lag]).abs() >= EDGE * error).then_some(slot)));
            before = past;
        }
        let wanders = edges.iter().flatten().min() != edges.iter().flatten().max();
        let (reach, days) =
            (LIKENESS * error, ranges.into_iter().zip(edges).filter(|(_, edge)| wanders && edge.is_some()));
        let nearest = days.map(|([low, high], _)| x.max(low).min(high));
        nearest.filter(|value| (x - value).abs() <= reach).nth(DAYS - 1).map(|value| Precedent { value, reach })
    }
}
