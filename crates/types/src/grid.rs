//! Where steps begin and end.
//!
//! Steps of whole days run from local midnight. Shorter ones are counted in UTC, so that none is
//! skipped or repeated when the clocks change.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::Time;

/// A series' time resolution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Step(i64);

impl Step {
    /// One minute.
    pub const MINUTE: Self = Self(60_000);
    /// One day.
    pub const DAY: Self = Self(86_400_000);

    /// A step of that many milliseconds, from one millisecond to 366 days.
    pub fn from_millis(millis: i64) -> Option<Self> {
        (1..=366 * Self::DAY.0).contains(&millis).then_some(Self(millis))
    }

    /// The length in milliseconds.
    pub fn millis(self) -> i64 {
        self.0
    }

    /// How many whole steps fit in a day.
    pub fn per_day(self) -> i64 {
        Self::DAY.0 / self.0
    }
}

#[derive(Clone)]
pub struct Grid {
    pub step: Step,
    zone: TimeZone,
    whole_days: bool,
    holidays: Vec<i64>,
}

/// One step on a grid.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Slot {
    pub step: Step,
    pub index: i64,
    /// The index by the local wall clock, which seasons follow.
    pub local: i64,
    pub start: i64,
    pub end: i64,
    /// Whether it starts on one of its grid's holidays.
    pub is_holiday: bool,
}

impl Grid {
    pub fn new(step: Step, zone: TimeZone) -> Self {
        Self { step, zone, whole_days: step.millis() % Step::DAY.millis() == 0, holidays: Vec::new() }
    }

    /// With these local days since 1970, which are in order.
    #[must_use]
    pub fn with_holidays(self, days: &[i64]) -> Self {
        Self { holidays: days.into(), ..self }
    }

    fn local_index(&self, time: i64) -> i64 {
        let offset = self.zone.to_offset(Time(time).timestamp());
        (time + 1000 * i64::from(offset.seconds())).div_euclid(self.step.millis())
    }

    /// The step that `time` lies in.
    pub fn index(&self, time: i64) -> i64 {
        if self.whole_days { self.local_index(time) } else { time.div_euclid(self.step.millis()) }
    }

    pub fn start(&self, index: i64) -> i64 {
        let plain = index * self.step.millis();
        if !self.whole_days {
            return plain;
        }
        let midnight = DateTime::constant(1970, 1, 1, 0, 0, 0, 0).saturating_add(SignedDuration::from_millis(plain));
        self.zone.to_timestamp(midnight).map_or(plain, |moment| moment.as_millisecond())
    }

    pub fn slot(&self, index: i64) -> Slot {
        let start = self.start(index);
        let local = self.local_index(start);
        let day = || (local * self.step.millis()).div_euclid(Step::DAY.millis());
        let is_holiday =
            !self.holidays.is_empty() && self.step <= Step::DAY && self.holidays.binary_search(&day()).is_ok();
        Slot { step: self.step, index, local, start, end: self.start(index + 1), is_holiday }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_runs_from_local_midnight_even_when_the_clocks_change() {
        let grid = Grid::new(Step::DAY, TimeZone::get("Europe/Berlin").unwrap());
        let noon: jiff::Timestamp = "2026-03-29T12:00:00Z".parse().unwrap();
        let slot = grid.slot(grid.index(noon.as_millisecond()));
        assert_eq!(Time(slot.start).to_string(), "2026-03-28T23:00:00Z");
        assert_eq!(Time(slot.end).to_string(), "2026-03-29T22:00:00Z");
        assert_eq!((grid.index(slot.end - 1), grid.index(slot.end)), (slot.index, slot.index + 1));
    }
}
