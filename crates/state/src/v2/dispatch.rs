//! The state of the dispatch stage.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{EventTimeQueue, HeldReport, Kind, Notice, Report, Settings, SubstreamId};

/// All but the routes, which have a key each.
#[derive(Serialize, Deserialize)]
pub struct DispatchHead {
    pub settings: Settings,
    pub queue: EventTimeQueue<DispatchTask>,
    /// How many routes have a key.
    pub keys: Option<usize>,
    /// Empty, unless this was migrated from format 1.
    pub routes: BTreeMap<String, RouteState>,
}

#[derive(Serialize, Deserialize)]
pub struct DispatchTask {
    pub route: String,
    pub substream: SubstreamId,
    pub time: i64,
    pub job: DispatchJob,
}

#[derive(Serialize, Deserialize)]
pub enum DispatchJob {
    Gather(Box<Notice>),
    Send,
    Digest,
    Acknowledge(Box<Notice>),
    Escalate(String),
    Pass(Box<Notice>),
}

#[derive(Serialize, Deserialize)]
pub struct RouteState {
    pub gathering: BTreeMap<(String, bool), ((Kind, i64), Notice)>,
    pub sends_due: BTreeSet<(Kind, i64)>,
    pub digests_due: BTreeSet<(Kind, i64)>,
    pub spent: BTreeMap<i64, u32>,
    pub demand: Demand,
    pub firing: BTreeMap<String, Report>,
    pub held: Vec<HeldReport>,
    pub more: BTreeSet<String>,
    pub highest: Option<BTreeMap<i64, f64>>,
    pub threads: Option<BTreeMap<String, Vec<String>>>,
    pub escalations: Option<BTreeMap<String, Escalation>>,
}

#[derive(Serialize, Deserialize)]
pub struct Demand(pub BTreeMap<i64, Vec<f64>>);

#[derive(Serialize, Deserialize)]
pub enum Escalation {
    Due(i64, Box<Notice>),
    Passed(String),
}
