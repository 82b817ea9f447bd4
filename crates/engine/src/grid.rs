//! Where steps begin and end.
//!
//! Steps of whole days run from local midnight. Shorter ones are counted in UTC, so that none is
//! skipped or repeated when the clocks change.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use watchfire_detectors::Step;
use watchfire_events::Time;

#[derive(Clone)]
pub(crate) struct Grid {
    pub(crate) step: Step,
    zone: TimeZone,
    whole_days: bool,
}

/// One step on a grid.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    pub(crate) step: Step,
    pub(crate) index: i64,
    /// The index by the local wall clock, which seasons follow.
    pub(crate) local: i64,
    pub(crate) start: i64,
    pub(crate) end: i64,
}

impl Grid {
    pub(crate) fn new(step: Step, zone: TimeZone) -> Self {
        Self { step, zone, whole_days: step.millis() % Step::DAY.millis() == 0 }
    }

    fn local_index(&self, time: i64) -> i64 {
        let offset = self.zone.to_offset(Time(time).timestamp());
        (time + 1000 * i64::from(offset.seconds())).div_euclid(self.step.millis())
    }

    /// The step that `time` lies in.
    pub(crate) fn index(&self, time: i64) -> i64 {
        if self.whole_days { self.local_index(time) } else { time.div_euclid(self.step.millis()) }
    }

    pub(crate) fn start(&self, index: i64) -> i64 {
        let plain = index * self.step.millis();
        if !self.whole_days {
            return plain;
        }
        let midnight = DateTime::constant(1970, 1, 1, 0, 0, 0, 0).saturating_add(SignedDuration::from_millis(plain));
        self.zone.to_timestamp(midnight).map_or(plain, |moment| moment.as_millisecond())
    }

    pub(crate) fn slot(&self, index: i64) -> Slot {
        let start = self.start(index);
        Slot { step: self.step, index, local: self.local_index(start), start, end: self.start(index + 1) }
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
