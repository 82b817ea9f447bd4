//! A feature whose values are of another type than they were.

use watchfire_state::{Persist, v2};
use watchfire_types::{Evidence, words};

use super::{Finding, Transition};
use crate::feature_step::{TYPES, Type};

/// After this many steps, the new types are the feature's own.
const LEARNING_STEPS: u32 = 7;

/// One feature of one model.
#[derive(Default, Persist)]
#[persist(v2::TypeCheck)]
pub struct TypeCheck {
    /// A bit for each type that it is known to have.
    known: u8,
    /// For how many steps it has had another.
    changed: u32,
}

impl TypeCheck {
    pub fn judge(&mut self, counts: &[u64; TYPES], time: i64) -> Transition {
        let notable = Type::notable(counts);
        if self.known == 0 {
            self.known = notable;
        }
        let new = notable & !self.known;
        match self.changed {
            0 if new == 0 => return Transition::None,
            0 => self.changed = 1,
            _ if (new == 0 && notable != 0) || self.changed >= LEARNING_STEPS => {
                (self.known, self.changed) = (if new == 0 { self.known } else { notable }, 0);
                return Transition::Close;
            }
            _ => {
                self.changed += 1;
                return Transition::None;
            }
        }
        let among = |bits: u8| Type::ALL.into_iter().filter(move |kind| bits & kind.bit() != 0);
        let [before, now] = [self.known, new].map(|bits| among(bits).map(Type::words).collect::<Vec<_>>().join(" or "));
        let share =
            among(new).map(|kind| counts[kind as usize]).sum::<u64>() as f64 / counts.iter().sum::<u64>() as f64;
        let note = format!("Its values were {before}. Now {} of them are {now}.", words::percent(share));
        let (evidence, expected) = (Evidence::TypeChange, Some(0.0));
        Transition::Open(Finding { evidence, statistic: "type", start: time, steps: 1, value: share, expected, note })
    }
}
