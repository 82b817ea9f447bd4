//! Tuning in the stream.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Mirror, mirror};
use watchfire_detectors::Step;
use watchfire_engine_core as living;
use watchfire_events::Time;
use watchfire_rollout::Setup;
use watchfire_tuner::{Character, History, Outcome, Preference, Rated, Start};

use crate::SeriesId;

mirror! {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Assignment = living::Assignment, [from, literal] {
        #[serde(flatten)] series: SeriesId => convert, #[serde(rename = "step_millis")] step: Step,
        preference: Preference, basis: Setup => convert,
    }

    struct Case = living::Case, [from] {
        assignment: Assignment => convert, history: History, current: Setup => convert,
        earlier: Option<Rated> => convert,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Choice = living::Choice, [from, literal] {
        #[serde(flatten)] assignment: Assignment => convert, time: Time, before: Option<Rated> => convert,
        after: Option<Rated> => convert, start: Option<Start>, trials: usize, failure: Option<String>, until: i64,
        #[serde(rename = "character")] summary: Character,
    }

    #[derive(Clone, Default)]
    struct Choices = living::Choices, [default] {
        made: BTreeMap<String, Choice> => convert, reverted: BTreeSet<String>,
    }
}

impl Assignment {
    pub fn id(&self) -> String {
        self.living().id()
    }
}

impl Case {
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
            summary: Character::of(&self.history),
        }
    }
}

impl Choice {
    pub fn setup(&self) -> Option<&Setup> {
        self.after.as_ref().map(|after| &after.setup).filter(|&setup| *setup != self.assignment.basis)
    }
}
