//! From alerting to correlation: a report's event, a group's evidence, a change, or the calls that a group has seen.
//! What people do about an incident comes the same way.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_causes::Evidence;
use watchfire_state::{Persist, v2};
use watchfire_types::{Action, Change, Chart, Kind, Notice, Step, Time};

use super::message::Timed;
use super::signal::SubstreamId;
use crate::Settings;

#[derive(Clone, Persist)]
#[persist(v2::Update)]
pub(crate) struct Update {
    pub(crate) substream: SubstreamId,
    /// The end of the step.
    pub(crate) time: i64,
    /// `None` for what every scope must know.
    pub(crate) scope: Option<String>,
    pub(crate) group: String,
    pub(crate) content: Content,
}

#[derive(Clone, Persist)]
#[persist(v2::UpdateContent)]
pub(crate) enum Content {
    Report(Box<ReportUpdate>),
    Evidence(GroupEvidence),
    Change(Change),
    /// Pairs of a caller and a callee.
    Calls(Vec<(String, String)>),
    /// The update's `group` is then the incident's id.
    Action(Action),
}

#[derive(Clone, Persist)]
#[persist(v2::ReportUpdate)]
pub(crate) struct ReportUpdate {
    pub(crate) notice: Notice,
    /// Those that it has ever been offered to.
    pub(crate) routes: BTreeSet<String>,
    /// Whether a person who hears of this report alone should hear of this event.
    pub(crate) is_news: bool,
    /// Its rule asks that no other report of its group stand for it.
    pub(crate) is_apart: bool,
    /// How many members its group has.
    pub(crate) members: u32,
}

/// What has lately begun in a group, whether or not it was enough for a report.
#[derive(Clone, Default, Persist)]
#[persist(v2::GroupEvidence)]
pub(crate) struct GroupEvidence {
    /// The end of the step that it is from.
    pub(crate) time: i64,
    pub(crate) troubles: Vec<Trouble>,
    /// The ids of its firing reports that silences now cover.
    pub(crate) silenced: BTreeSet<String>,
}

/// The series of one entity that began to move at about the same time.
#[derive(Clone, Persist)]
#[persist(v2::Trouble)]
pub(crate) struct Trouble {
    pub(crate) group: String,
    pub(crate) entity: String,
    pub(crate) kind: Kind,
    pub(crate) step: Step,
    pub(crate) labels: BTreeMap<String, String>,
    pub(crate) start: Time,
    pub(crate) evidence: Vec<Evidence>,
    /// Of the strongest few.
    pub(crate) charts: Vec<Chart>,
}

impl Timed for Update {
    fn when(&self) -> (&SubstreamId, i64) {
        (&self.substream, self.time)
    }
}

impl Update {
    /// A copy for each partition that must have it.
    pub(crate) fn addressed(self, settings: &Settings) -> impl Iterator<Item = (usize, Self)> + use<> {
        let own = self.scope.as_ref().map(|scope| settings.partition_of(scope.as_bytes()));
        let partitions = own.map_or(0..settings.partitions as usize, |own| own..own + 1);
        partitions.clone().zip(std::iter::repeat_n(self, partitions.len()))
    }
}
