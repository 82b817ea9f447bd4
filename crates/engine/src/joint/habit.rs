//! The times at which an entity's series have lately burst out together. A burst that keeps its hour is a job.

use watchfire_state::{Persist, v2};
use watchfire_types::{Slot, Step};

const MINUTE: i64 = 60_000;
const DAY: i64 = 1440 * MINUTE;
/// A job may start this much earlier or later than on another day. One that goes on is a new burst after this long.
const WANDERING: i64 = 60 * MINUTE;
const BURST: i64 = 15 * MINUTE;
/// A burst is a habit once it has come on this many of the last seven days, or on this weekday of the last two weeks.
const DAYS: usize = 3;
/// Weaker bursts are not kept, and of the others only so many.
const WEAKEST: f32 = 0.6;
const MAX_BURSTS: usize = 48;

/// The oldest first: when each burst began by the local clock, and its highest strength.
#[derive(Default, Persist)]
#[persist(v2::Habit)]
pub(super) struct Habit(Vec<(i64, f32)>);

impl Habit {
    /// Takes the strength of a step. Gives the one that is usual at that time, if bursts are.
    #[inline]
    pub(super) fn follow(&mut self, slot: Slot, strength: f32) -> Option<f32> {
        (strength >= WEAKEST).then(|| self.note(slot.local * slot.step.millis(), slot.step, strength))?
    }

    fn note(&mut self, time: i64, step: Step, strength: f32) -> Option<f32> {
        match self.0.last_mut().filter(|(start, _)| time - start <= BURST) {
            Some((_, highest)) => *highest = highest.max(strength),
            None => {
                let old = self.0.partition_point(|(start, _)| time - start > 15 * DAY);
                self.0.drain(..old.max(self.0.len().saturating_sub(MAX_BURSTS - 1)));
                self.0.push((time, strength));
            }
        }
        let reach = WANDERING.max(step.millis()).min(DAY / 4);
        let on = |days: i64| {
            let near = self.0.iter().filter(|(start, _)| (time - days * DAY - start).abs() <= reach);
            near.map(|(_, strength)| *strength).fold(0.0, f32::max)
        };
        let mut week: [f32; 7] = std::array::from_fn(|back| on(1 + back as i64));
        let weekly = week[6].min(on(14));
        week.sort_by(|a, b| b.total_cmp(a));
        Some(week[DAYS - 1].max(weekly)).filter(|&usual| usual > 0.0)
    }
}
