//! Incidents, and the input and state of the correlate stage.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use watchfire_types as types;
use watchfire_types::Time;

use super::{Chart, EventTimeQueue, Kind, Notice, Priority, ReportStatus, Settings, SubstreamId};
use crate::Persist;

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Incident)]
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
    pub acknowledged_by: Option<String>,
    pub assignee: Option<String>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Affected)]
pub struct Affected {
    pub group: String,
    pub start: Time,
    pub summary: String,
    pub report: Option<String>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Cause)]
pub struct Cause {
    pub group: String,
    pub entity: String,
    pub metric: String,
    pub labels: BTreeMap<String, String>,
    pub change: Option<Change>,
    pub score: f64,
    pub reason: String,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Change)]
pub struct Change {
    pub id: String,
    pub time: Time,
    pub summary: String,
    pub group: Option<String>,
    pub labels: BTreeMap<String, String>,
    pub is_observed: bool,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Exhibit)]
pub struct Exhibit {
    pub group: String,
    pub title: String,
    pub text: String,
    pub start: Time,
    pub chart: Chart,
    pub is_cause: bool,
    #[persist(optional)]
    pub entity: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct SeriesEvidence {
    pub group: String,
    pub entity: String,
    pub metric: String,
    pub class: SeriesClass,
    pub start: Time,
    pub deviation: Deviation,
    pub course: Course,
    pub slice: BTreeMap<String, String>,
    pub members: (u32, u32),
    pub finding: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub enum SeriesClass {
    Latency,
    Errors,
    Availability,
    Resource,
    Traffic,
    Silence,
    Other,
}

#[derive(Serialize, Deserialize)]
pub struct Deviation {
    pub normal: f64,
    pub level: f64,
    pub size: f64,
    pub strength: f64,
    pub is_clear: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Course {
    pub first: Time,
    pub step_millis: i64,
    pub excess: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Update {
    pub substream: SubstreamId,
    pub time: i64,
    pub scope: Option<String>,
    pub group: String,
    pub content: UpdateContent,
}

#[derive(Serialize, Deserialize)]
pub enum UpdateContent {
    Report(Box<ReportUpdate>),
    Evidence(GroupEvidence),
    Change(Change),
    Calls(Vec<(String, String)>),
    Action(Action),
}

#[derive(Serialize, Deserialize)]
pub struct ReportUpdate {
    pub notice: Notice,
    pub routes: BTreeSet<String>,
    pub is_news: bool,
    pub is_apart: bool,
    pub members: u32,
}

#[derive(Serialize, Deserialize)]
pub struct GroupEvidence {
    pub time: i64,
    pub troubles: Vec<Trouble>,
    pub silenced: BTreeSet<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Trouble {
    pub group: String,
    pub entity: String,
    pub kind: Kind,
    pub step: i64,
    pub labels: BTreeMap<String, String>,
    pub start: Time,
    pub evidence: Vec<SeriesEvidence>,
    pub charts: Vec<Chart>,
}

/// All but the incidents and the groups' evidence, which have a key each.
#[derive(Serialize, Deserialize)]
pub struct CorrelateHead {
    pub settings: Settings,
    pub partition: u32,
    pub queue: EventTimeQueue<Update>,
    pub changes: Vec<Change>,
    pub calls: BTreeMap<(String, String), i64>,
    /// How many incidents have a key, and how many groups.
    pub keys: (usize, usize),
}

#[derive(Serialize, Deserialize)]
pub struct OpenIncident {
    pub event: Incident,
    pub members: Vec<IncidentMember>,
    pub troubles: Vec<Trouble>,
    pub routes: BTreeMap<String, Told>,
}

#[derive(Serialize, Deserialize)]
pub struct IncidentMember {
    pub update: ReportUpdate,
    pub step: i64,
    pub rank: f64,
    pub is_silenced: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Told {
    pub reports: Vec<String>,
    pub groups: usize,
    pub severity: f64,
    pub worst: Option<(String, f64)>,
    pub extent: i64,
    pub priority: Priority,
    pub breaches: usize,
    pub cause: Option<Cause>,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::Action)]
pub struct Action {
    pub kind: ActionKind,
    pub by: String,
    pub time: Time,
    pub assignee: Option<String>,
    pub text: String,
}

#[derive(Serialize, Deserialize, Persist)]
#[persist(of = types::ActionKind)]
#[serde(rename_all = "lowercase")]
pub enum ActionKind {
    Acknowledge,
    Assign,
    Comment,
    Resolve,
    Accept,
}
