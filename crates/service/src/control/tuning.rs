//! Shows what tuning has chosen, and takes a choice back.

use serde::Serialize;
use watchfire_detectors_core::tuning::Rated;
use watchfire_engine_core::Choice;
use watchfire_runtime::scan;
use watchfire_types::Time;

use super::{Control, ControlError, Entry, TuningTable, removal};
use crate::entries;
use crate::topics::Topic;

/// A series that has been searched.
#[derive(Serialize)]
pub struct Tuned {
    pub id: String,
    /// Whether it is held on its rules' detector, whatever was chosen.
    pub reverted: bool,
    #[serde(flatten)]
    pub choice: Choice,
}

impl Tuned {
    /// Its state, its F-score before the search and after it, and the detector that it has now.
    pub fn in_words(&self) -> [String; 4] {
        let Self { reverted, choice, .. } = self;
        let state = match (&choice.failure, choice.setup()) {
            _ if *reverted => "reverted".into(),
            (Some(cause), _) => format!("failed: {cause}"),
            (None, Some(_)) => "changed".into(),
            (None, None) => "kept".into(),
        };
        let score = |rated: &Option<Rated>| Some(format!("{:.2}", rated.as_ref()?.measures?.f_score));
        let [before, after] = [&choice.before, &choice.after].map(|rated| score(rated).unwrap_or("-".into()));
        [state, before, after, choice.setup().filter(|_| !reverted).unwrap_or(&choice.assignment.basis).to_string()]
    }
}

impl Control {
    /// Every series' latest search, in order of name.
    pub fn tuned(&self) -> Result<Vec<Tuned>, ControlError> {
        let mut table = TuningTable::default();
        scan::partition(&self.probe, &Topic::Control.name(&self.config), 0, &|| false, |record| {
            if let (kind @ ("choice" | "reverted"), id) = entries::key(record) {
                entries::read(record).into_iter().flatten().for_each(|entry| table.apply(kind, id, entry));
            }
        })?;
        let (made, reverted) = (table.choices.made, table.choices.reverted);
        let mut all =
            Vec::from_iter(made.into_iter().map(|(id, choice)| Tuned { reverted: reverted.contains(&id), id, choice }));
        all.sort_by(|a, b| a.choice.assignment.series.cmp(&b.choice.assignment.series));
        Ok(all)
    }

    /// Puts a series back on its rules' detector, and keeps it from being tuned.
    pub fn revert(&self, id: &str) -> Result<(), ControlError> {
        self.expect_tuned(id)?;
        self.write(&[Entry::Reverted(Time::now()).record(id)?])
    }

    /// Forgets a series' choice, reverted or not, so that it is tuned afresh.
    pub fn retune(&self, id: &str) -> Result<(), ControlError> {
        self.expect_tuned(id)?;
        self.write(&[removal("choice", id), removal("reverted", id)])
    }

    fn expect_tuned(&self, id: &str) -> Result<(), ControlError> {
        let is_known = self.tuned()?.iter().any(|tuned| tuned.id == id);
        if is_known { Ok(()) } else { Err(ControlError::Unknown(format!("no tuned series has the id {id:?}"))) }
    }
}
