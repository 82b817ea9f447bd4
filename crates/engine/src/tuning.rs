//! Tuning in the stream. Detection offers a [`Case`], the driver has it searched, and the [`Choice`] comes back.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use watchfire_detectors::Step;
use watchfire_events::Time;
use watchfire_rollout::Setup;
use watchfire_tuner::{Character, History, Outcome, Preference, Rated, Start};

use crate::SeriesId;
use crate::output::content_id;

/// A series, and what its rules ask for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Assignment {
    #[serde(flatten)]
    pub series: SeriesId,
    #[serde(rename = "step_millis")]
    pub step: Step,
    pub preference: Preference,
    /// The detector that the rules give it.
    pub basis: Setup,
}

/// A series that is due for a search.
pub struct Case {
    pub assignment: Assignment,
    pub history: History,
    /// The detector that a candidate has to beat.
    pub current: Setup,
    /// That one as the last search rated it, if there was one.
    pub(crate) earlier: Option<Rated>,
}

/// What the latest search for a series came to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Choice {
    #[serde(flatten)]
    pub assignment: Assignment,
    pub time: Time,
    /// The detector before the search and after it. They are equal if none was clearly better.
    pub before: Option<Rated>,
    pub after: Option<Rated>,
    pub start: Option<Start>,
    pub trials: usize,
    /// Why the search came to nothing, if it did.
    pub failure: Option<String>,
    /// The local step at which its history ended, and how the series behaved then.
    pub(crate) until: i64,
    pub(crate) character: Character,
}

/// All choices, and the series that someone has put back on their rules' detector; both by [`Assignment::id`].
#[derive(Clone, Default)]
pub struct Choices {
    pub made: BTreeMap<String, Choice>,
    pub reverted: BTreeSet<String>,
}

impl Assignment {
    /// Stands for the series and its step.
    pub fn id(&self) -> String {
        Self::id_of(&self.series, self.step)
    }

    pub(crate) fn id_of(SeriesId { group, entity, metric }: &SeriesId, step: Step) -> String {
        content_id(&[group, entity, metric], Time(step.millis()))
    }
}

impl Case {
    /// The record of its search. One that failed leaves the series with the detector that it had.
    pub fn decide(self, outcome: Result<&Outcome, String>, time: Time) -> Choice {
        let found = outcome.as_ref().ok();
        Choice {
            assignment: self.assignment,
            time,
            before: found.map(|found| found.current.clone()).or(self.earlier.clone()),
            after: found.map(|found| found.change().unwrap_or(&found.current).clone()).or(self.earlier),
            start: found.map(|found| found.start),
            trials: found.map_or(0, |found| found.trials.len()),
            failure: outcome.err(),
            until: self.history.next(),
            character: Character::of(&self.history),
        }
    }
}

impl Choice {
    /// The detector that it puts in place of the rules', if it does.
    pub fn setup(&self) -> Option<&Setup> {
        self.after.as_ref().map(|after| &after.setup).filter(|&setup| *setup != self.assignment.basis)
    }
}
