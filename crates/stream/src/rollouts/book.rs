//! The monitors topic's records, and what they add up to.

use std::collections::BTreeMap;

use rdkafka::Message;
use serde::{Deserialize, Serialize};
use watchfire_events::Time;
use watchfire_rollout::Rollout;

use super::alerts::Progress;
use crate::clients::Probe;
use crate::record::Record;
use crate::scan;
use crate::topics::Topic;
use crate::{Config, StreamError, entries};

/// A monitor that has been begun.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Begun {
    pub rollout: Rollout,
    pub begun: Time,
    pub retires_at: Time,
}

/// Any instance writes a monitor. Only the one that judges them writes their progress.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Entry {
    Monitor(Box<Begun>),
    Progress(Progress),
}

impl Begun {
    pub(crate) fn record(&self) -> Result<Record, StreamError> {
        entries::record(Topic::Monitors, "monitor", &self.rollout.id, &Entry::Monitor(Box::new(self.clone())))
    }
}

impl Progress {
    pub(crate) fn record(&self, id: &str) -> Result<Record, StreamError> {
        entries::record(Topic::Monitors, "progress", id, &Entry::Progress(self.clone()))
    }
}

/// The records that remove all of a monitor.
pub(crate) fn removal(id: &str) -> [Record; 2] {
    ["monitor", "progress"].map(|kind| entries::removal(Topic::Monitors, kind, id))
}

/// Both by id.
#[derive(Default)]
pub(crate) struct Book {
    pub(crate) monitors: BTreeMap<String, Begun>,
    pub(crate) progress: BTreeMap<String, Progress>,
}

impl Book {
    /// The monitors alone, since a request has no use for their progress.
    pub(crate) fn read(probe: &Probe, config: &Config) -> Result<Self, StreamError> {
        let mut book = Self::default();
        scan::partition(probe, &Topic::Monitors.name(config), 0, &|| false, |record| book.apply(record, false))?;
        Ok(book)
    }

    /// Progress is passed over unless it is `wanted`.
    pub(crate) fn apply(&mut self, record: &impl Message, is_progress_wanted: bool) {
        let (kind, id) = entries::key(record);
        match (kind != "progress" || is_progress_wanted).then(|| entries::read(record)).flatten() {
            Some(None) if kind == "progress" => drop(self.progress.remove(id)),
            Some(None) => drop(self.monitors.remove(id)),
            Some(Some(Entry::Monitor(begun))) => drop(self.monitors.insert(id.into(), *begun)),
            Some(Some(Entry::Progress(progress))) => drop(self.progress.insert(id.into(), progress)),
            None => {}
        }
    }
}
