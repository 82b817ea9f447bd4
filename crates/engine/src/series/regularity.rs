//! How regularly a series comes while its entity sends, and so when it can be said to have stopped.

use watchfire_state::{Persist, v2};

/// It takes this many values to know.
const LEARNING_VALUES: u8 = 30;

/// The values so far, the entity's steps since the last one, and the two longest such gaps.
#[derive(Default, Persist)]
#[persist(v2::Regularity)]
pub(super) struct Regularity(u8, u32, [u32; 2]);

impl Regularity {
    #[inline]
    pub(super) fn hear(&mut self) {
        let Self(values, missed, [longest, second]) = self;
        *values = values.saturating_add(1);
        if *missed > 0 {
            (*longest, *second) = ((*longest).max(*missed), (*second).max((*longest).min(*missed)));
            *missed = 0;
        }
    }

    /// Counts a step with no value. Gives how many there have been, when that becomes too many.
    pub(super) fn miss(&mut self, patience: i64) -> Option<i64> {
        let Self(values, missed, [_, second]) = self;
        *missed = missed.saturating_add(u32::from(*values > 0));
        // The longest gap may have been a fault, and must not hide the next.
        Some(i64::from(*missed))
            .filter(|&missed| *values >= LEARNING_VALUES && missed == patience.max(3 * i64::from(*second)))
    }
}
