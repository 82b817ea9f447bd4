//! Reports that share a cause, and what that cause is likely to be. `schemas/incident.avsc` documents each field.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Anomaly, Change, Priority, ReportStatus, Time};

/// The reports that share a cause. It is what a person is told.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Incident {
    pub id: String,
    pub status: ReportStatus,
    pub revision: i64,
    pub scope: String,
    pub start: Time,
    pub time: Time,
    pub summary: String,
    pub conclusion: String,
    pub rank: f64,
    pub priority: Priority,
    pub groups: Vec<String>,
    pub reports: Vec<String>,
    pub causes: Vec<Cause>,
    pub affected: Vec<Affected>,
    pub changes: Vec<Change>,
    #[serde(default)]
    pub acknowledged_by: Option<String>,
    #[serde(default)]
    pub assignee: Option<String>,
}

/// What is wrong in one group of an incident.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Affected {
    pub group: String,
    pub start: Time,
    pub summary: String,
    pub report: Option<String>,
}

/// A series that may be the cause, with the evidence for that.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cause {
    pub group: String,
    pub entity: String,
    pub metric: String,
    pub labels: BTreeMap<String, String>,
    pub change: Option<Change>,
    pub score: f64,
    pub reason: String,
}

impl Cause {
    /// Whose it is, as a person would say: `db`, `db-0`, `host-7 in db`, or `db, where zone=eu-1b`.
    pub fn place(&self) -> String {
        let owner = match &self.entity[..] {
            entity if entity == Anomaly::ALL || entity == self.group => self.group.clone(),
            entity if entity.starts_with(&self.group) => entity.into(),
            entity => format!("{entity} of {}", self.group),
        };
        if self.labels.is_empty() { owner } else { format!("{owner}, where {}", crate::words::labels(&self.labels)) }
    }
}

/// A combination of labels that a trouble is confined to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slice {
    pub labels: BTreeMap<String, String>,
    /// How much of the whole move lies in it, from 0 to 1.
    pub share: f64,
}

/// The answer to "what began at this time, and why?".
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The likeliest first.
    pub causes: Vec<Cause>,
    pub slices: Vec<Slice>,
    /// The likely cause in a sentence or two, or that nothing stands out.
    pub conclusion: String,
    /// The stretch that was looked at.
    pub start: Time,
    pub end: Time,
    /// Those within it and shortly before it, the oldest first.
    pub changes: Vec<Change>,
}
