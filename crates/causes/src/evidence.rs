//! What one series says of a trouble.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Time};

use crate::{Course, Deviation};

/// The strength of a member that has stopped, and of a whole group that has. A failed instance is a change of state, and
/// so outranks all but the largest moves.
const SILENCE: [f64; 2] = [3.0, 4.0];

/// What kind of thing a series measures, as far as causes go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Persist)]
#[persist(v2::SeriesClass)]
#[non_exhaustive]
pub enum Class {
    Latency,
    Errors,
    Availability,
    /// Something of the service's own that can run out, such as processor time or memory.
    Resource,
    Traffic,
    /// It has stopped sending.
    Silence,
    #[default]
    Other,
}

impl Class {
    /// Whether callers feel it, and so pass it on to theirs.
    pub fn is_felt(self) -> bool {
        matches!(self, Self::Latency | Self::Errors | Self::Availability)
    }
}

/// One series' move from some onset on.
#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::SeriesEvidence)]
#[non_exhaustive]
pub struct Evidence {
    pub group: String,
    /// `(all)` for the group's own series.
    pub entity: String,
    pub metric: String,
    pub class: Class,
    pub start: Time,
    pub deviation: Deviation,
    pub course: Course,
    /// The labels that set the members that have moved apart from the others.
    pub slice: BTreeMap<String, String>,
    /// How many members it is confined to, of how many; zeros if it is not.
    pub members: (u32, u32),
    /// What it did, where the numbers do not say that: `is stuck`.
    pub finding: Option<String>,
}

impl Evidence {
    /// Of an entity that has stopped sending, or of `(all)`.
    pub fn of_silence(group: &str, entity: &str, start: Time) -> Self {
        let strength = SILENCE[usize::from(entity == Anomaly::ALL)];
        Self {
            group: group.into(),
            entity: entity.into(),
            metric: Anomaly::EVERY.into(),
            class: Class::Silence,
            start,
            deviation: Deviation { strength, is_clear: true, ..Deviation::default() },
            ..Self::default()
        }
    }

    /// For a move that goes the good way for its role. That causes no trouble, though it may come of the same one.
    pub fn make_benign(&mut self) {
        (self.class, self.deviation.strength) = (Class::Other, self.deviation.strength / 2.0);
    }

    /// Whether the two measure the same kind of thing. Of series with no role, only namesakes do.
    pub fn is_of_a_kind(&self, other: &Self) -> bool {
        let failures = |class| matches!(class, Class::Errors | Class::Availability);
        (failures(self.class) && failures(other.class))
            || (self.class == other.class
                && (!matches!(self.class, Class::Other | Class::Resource) || self.metric == other.metric))
    }
}
