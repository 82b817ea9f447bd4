//! Tuning in the stream. Detection offers a [`Case`], the driver has it searched, and the [`Choice`] comes back.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use watchfire_detectors_core::Setup;
use watchfire_detectors_core::tuning::{History, Preference, Rated, SeriesSummary, Start};
use watchfire_state::{Persist, StateError, v2};
use watchfire_types::{SeriesId, Step, Time, content_id};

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
#[non_exhaustive]
pub struct Case {
    pub assignment: Assignment,
    pub history: History,
    /// The detector that a candidate has to beat.
    pub current: Setup,
    /// That one as the last search rated it, if there was one.
    pub earlier: Option<Rated>,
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
    pub until: i64,
    #[serde(rename = "character")]
    pub summary: SeriesSummary,
}

/// All choices, and the series that someone has put back on their rules' detector; both by [`Assignment::id`].
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Choices {
    pub made: BTreeMap<String, Choice>,
    pub reverted: BTreeSet<String>,
}

impl Assignment {
    /// Stands for the series and its step.
    pub fn id(&self) -> String {
        Self::id_of(&self.series, self.step)
    }

    pub(crate) fn id_of(SeriesId { group, entity, metric, .. }: &SeriesId, step: Step) -> String {
        content_id(&[group, entity, metric], Time(step.millis()))
    }
}

impl Choice {
    /// The detector that it puts in place of the rules', if it does.
    pub fn setup(&self) -> Option<&Setup> {
        self.after.as_ref().map(|after| &after.setup).filter(|&setup| *setup != self.assignment.basis)
    }
}

impl Persist for Choice {
    type Record = v2::Choice;

    fn to_record(&self) -> v2::Choice {
        let Assignment { series, step, preference, basis } = &self.assignment;
        v2::Choice {
            group: series.group.clone(),
            entity: series.entity.clone(),
            metric: series.metric.clone(),
            step_millis: step.to_record(),
            preference: preference.to_record(),
            basis: basis.to_record(),
            time: self.time,
            before: self.before.to_record(),
            after: self.after.to_record(),
            start: self.start.to_record(),
            trials: self.trials,
            failure: self.failure.clone(),
            until: self.until,
            character: self.summary.to_record(),
        }
    }

    fn from_record(record: v2::Choice) -> Result<Self, StateError> {
        let v2::Choice { group, entity, metric, time, trials, failure, until, .. } = record;
        let series = SeriesId::from_record(v2::SeriesId { group, entity, metric })?;
        let (step, preference, basis) = Persist::from_record((record.step_millis, record.preference, record.basis))?;
        let (before, after, start) = Persist::from_record((record.before, record.after, record.start))?;
        let (assignment, summary) =
            (Assignment { series, step, preference, basis }, Persist::from_record(record.character)?);
        Ok(Self { assignment, time, before, after, start, trials, failure, until, summary })
    }
}
