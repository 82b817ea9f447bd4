//! Incidents and changes as the console sees them, and the explanation of any stretch.

use std::sync::PoisonError;

use watchfire_engine_core::{Depth, EntityView, Explainer, Query, Question, Scope};
use watchfire_types::{Action, Change, Exhibit, Explanation, Incident, Notice};

use super::{Cluster, archive};
use crate::ControlError;
use crate::journal::Journal;

/// An explanation reads the stored history of so many entities and series at most.
const MAX_ENTITIES: usize = 2000;
const MAX_SERIES: usize = 5000;

/// An explanation from what the service has stored.
#[non_exhaustive]
pub struct Explained {
    pub explanation: Explanation,
    pub exhibits: Vec<Exhibit>,
    /// How many entities were not looked at, for want of room.
    pub left_out: u64,
    pub silent_partitions: usize,
}

impl Cluster {
    pub(super) fn journal<T>(&self, visit: impl FnOnce(&Journal) -> T) -> Result<T, ControlError> {
        let mut journal = self.journal.lock().unwrap_or_else(PoisonError::into_inner);
        journal.catch_up(&self.config)?;
        Ok(visit(&journal))
    }

    /// Shows `visit` the incidents of the last 30 days, in no order.
    pub fn incidents<T>(
        &self,
        visit: impl FnOnce(&mut dyn Iterator<Item = &Incident>) -> T,
    ) -> Result<T, ControlError> {
        self.journal(|journal| visit(&mut journal.incidents()))
    }

    /// One incident, and what people have done about it, the oldest first.
    pub fn incident(&self, id: &str) -> Result<(Incident, Vec<Action>), ControlError> {
        self.journal(|journal| journal.incident(id).map(|(incident, actions)| (incident.clone(), actions.to_vec())))?
    }

    /// An incident's last notice while it fired, which has the plots.
    pub fn incident_notice(&self, id: &str) -> Result<Option<Notice>, ControlError> {
        Ok(archive::read(&self.config, &[[archive::INCIDENTS, id]], &mut [])?.notices.into_values().next())
    }

    /// The changes of the last 30 days, the oldest first.
    pub fn changes(&self) -> Result<Vec<Change>, ControlError> {
        self.journal(|journal| journal.changes().cloned().collect())
    }

    /// Ranks the causes of a stretch, among one group's series or all. The least healthy entities come first.
    pub fn explain(&self, mut question: Question, group: Option<String>) -> Result<Explained, ControlError> {
        question.changes = self.changes()?;
        let settings = self.settings();
        let mut explainer = Explainer::new(&settings, question).map_err(ControlError::Invalid)?;
        let (scope, depth) = (Scope::Search { group, text: String::new() }, Depth::Points(None));
        let response = self.query(&Query { scope, depth, limit: MAX_ENTITIES })?;
        let (all, mut series) = (response.answer.total().entities, 0);
        let fits = |view: &EntityView| {
            series += view.series.len();
            series <= MAX_SERIES
        };
        let own = response.answer.entities.into_iter().filter(|view| view.counts.entities > 0);
        let mut views = Vec::from_iter(own.take_while(fits));
        archive::read_all(&self.config, &mut views)?;
        views.iter().try_for_each(|view| explainer.push_view(view)).map_err(ControlError::Invalid)?;
        let (explanation, exhibits) = explainer.finish().map_err(ControlError::Invalid)?;
        let (left_out, silent_partitions) = (all.saturating_sub(views.len() as u64), response.silent_partitions);
        Ok(Explained { explanation, exhibits, left_out, silent_partitions })
    }
}
