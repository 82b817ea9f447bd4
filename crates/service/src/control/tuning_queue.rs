//! The cases that wait for a search, and the choices so far. Each choice goes to the control topic, and from there it
//! reaches whichever instance has the series.

use std::collections::{HashSet, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};

use watchfire_engine_core::{Case, Choices};
use watchfire_tuner_core::Knowledge;

use crate::control::Entry;

/// What the control topic says of tuning.
#[derive(Default)]
pub(crate) struct TuningTable {
    pub(crate) choices: Choices,
    pub(crate) knowledge: Knowledge,
    /// The ids of warm starts that had to make room, and are still in the topic.
    pub(crate) dropped: Vec<String>,
}

impl TuningTable {
    /// Takes the record with that key, or its removal.
    pub(crate) fn apply(&mut self, kind: &str, id: &str, entry: Option<Entry>) {
        match entry {
            Some(Entry::Choice(choice)) => drop(self.choices.made.insert(id.into(), *choice)),
            Some(Entry::Reverted(_)) => drop(self.choices.reverted.insert(id.into())),
            Some(Entry::WarmStart(warm_start)) => {
                self.dropped.retain(|dropped| dropped != id);
                self.dropped.extend(self.knowledge.learn(id, warm_start));
            }
            None if kind == "choice" => drop(self.choices.made.remove(id)),
            None if kind == "reverted" => drop(self.choices.reverted.remove(id)),
            None if kind == "lesson" => self.dropped.retain(|dropped| dropped != id),
            _ => {}
        }
    }
}

#[derive(Default)]
pub(crate) struct TuningQueue(Mutex<TuningQueueState>);

#[derive(Default)]
pub(crate) struct TuningQueueState {
    pub(crate) table: TuningTable,
    /// Whether the topic has been read to its end.
    pub(crate) is_read: bool,
    pub(crate) waiting: VecDeque<Case>,
    /// The ids of the cases that wait, are being searched, or whose choice has not been read back yet.
    pub(crate) taken: HashSet<String>,
}

impl TuningQueue {
    pub(crate) fn state(&self) -> MutexGuard<'_, TuningQueueState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a record of the control topic.
    pub(crate) fn apply(&self, kind: &str, id: &str, entry: Option<Entry>) {
        let mut state = self.state();
        if matches!(entry, Some(Entry::Choice(_))) {
            state.taken.remove(id);
        }
        state.table.apply(kind, id, entry);
    }

    /// Until this is called, no series is offered or changed.
    pub(crate) fn open(&self) {
        self.state().is_read = true;
    }
}
