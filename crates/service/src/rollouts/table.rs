//! The monitors topic's records, and what they add up to.

use std::collections::BTreeMap;

use rdkafka::Message;
use serde::{Deserialize, Serialize};
use watchfire_rollout_core::{Rollout, Verdict};
use watchfire_runtime::clients::Probe;
use watchfire_runtime::{Record, StreamError, scan};
use watchfire_state::{Persist, StateError, v2};
use watchfire_types::{Change, Report, Time};

use super::alerts::Progress;
use crate::topics::Topic;
use crate::{Config, entries};

/// How long before a harm was shown an incident may have begun with it.
const HARM_FOLLOWS: i64 = 600_000;

/// A monitor that has been begun.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RegisteredMonitor {
    pub rollout: Rollout,
    pub begun: Time,
    pub retires_at: Time,
}

/// Any instance writes a monitor. Only the one that judges them writes their progress.
#[derive(Persist)]
#[persist(v2::MonitorEntry)]
pub(crate) enum Entry {
    Monitor(Box<RegisteredMonitor>),
    Progress(Progress),
}

impl Persist for RegisteredMonitor {
    type Record = v2::RegisteredMonitor;

    fn to_record(&self) -> Self::Record {
        // A request came as JSON, so it can be written as that.
        let rollout = serde_json::to_value(&self.rollout).unwrap_or_default();
        v2::RegisteredMonitor { rollout, begun: self.begun, retires_at: self.retires_at }
    }

    fn from_record(v2::RegisteredMonitor { rollout, begun, retires_at }: Self::Record) -> Result<Self, StateError> {
        let rollout = serde_json::from_value(rollout).map_err(|error| StateError::Unsupported(error.to_string()))?;
        Ok(Self { rollout, begun, retires_at })
    }
}

impl RegisteredMonitor {
    /// The change that it watches, which may explain an incident.
    pub(crate) fn change(&self) -> Option<Change> {
        let Rollout { id, service, change_at, .. } = &self.rollout;
        let group = Some(&service[..]).filter(|service| !service.is_empty())?;
        Change::new((*change_at)?, &format!("rollout {id}"), Some(group), Default::default()).ok()
    }

    /// The change that an unhealthy verdict stands for. Of two changes an incident blames the later, so it is dated just
    /// after the rollout's own, or at a harm that began long after that.
    pub(crate) fn failure(&self, verdict: &Verdict) -> Option<Change> {
        let Change { time, group, .. } = self.change()?;
        let harm = verdict.findings.iter().flat_map(|finding| &finding.stretches).map(|stretch| stretch.start).min()?;
        let (id, time) = (&self.rollout.id, Time((time.0 + 1).max(harm.0 - HARM_FOLLOWS)));
        let labels = [(Report::ROLLOUT.into(), id.clone())].into();
        Change::new(time, &format!("rollout {id}, judged unhealthy"), group.as_deref(), labels).ok()
    }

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
pub(crate) struct MonitorTable {
    pub(crate) monitors: BTreeMap<String, RegisteredMonitor>,
    pub(crate) progress: BTreeMap<String, Progress>,
    /// The entries that cannot be read, by id and kind.
    pub(crate) unreadable: BTreeMap<[String; 2], StreamError>,
}

impl MonitorTable {
    /// The monitors alone, since a request has no use for their progress.
    pub(crate) fn read(probe: &Probe, config: &Config) -> Result<Self, StreamError> {
        let mut table = Self::default();
        scan::partition(probe, &Topic::Monitors.name(config), 0, &|| false, |record| table.apply(record, false))?;
        Ok(table)
    }

    /// Progress is passed over unless it is `wanted`.
    pub(crate) fn apply(&mut self, record: &impl Message, is_progress_wanted: bool) {
        let (kind, id) = entries::key(record);
        let Some(entry) = (kind != "progress" || is_progress_wanted).then(|| entries::read(record)).flatten() else {
            return;
        };
        let name = [id, kind].map(String::from);
        self.unreadable.remove(&name);
        match entry {
            Ok(None) if kind == "progress" => drop(self.progress.remove(id)),
            Ok(None) => drop(self.monitors.remove(id)),
            Ok(Some(Entry::Monitor(monitor))) => drop(self.monitors.insert(id.into(), *monitor)),
            Ok(Some(Entry::Progress(progress))) => drop(self.progress.insert(id.into(), progress)),
            Err(error) if matches!(kind, "monitor" | "progress") => drop(self.unreadable.insert(name, error)),
            Err(_) => {}
        }
    }
}
