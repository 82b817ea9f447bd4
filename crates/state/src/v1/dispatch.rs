//! The state of the dispatch stage.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{EventTimeQueue, HeldReport, Kind, Notice, Report, Settings, SubstreamId};

#[derive(Serialize, Deserialize)]
pub struct DispatchTask {
    route: String,
    substream: SubstreamId,
    time: i64,
    job: DispatchJob,
}

#[derive(Serialize, Deserialize)]
pub enum DispatchJob {
    Gather(Box<Notice>),
    Send,
    Digest,
}

#[derive(Serialize, Deserialize)]
pub struct RouteState {
    gathering: BTreeMap<(String, bool), ((Kind, i64), Notice)>,
    sends_due: BTreeSet<(Kind, i64)>,
    digests_due: BTreeSet<(Kind, i64)>,
    spent: BTreeMap<i64, u32>,
    demand: Demand,
    firing: BTreeMap<String, Report>,
    held: Vec<HeldReport>,
    more: BTreeSet<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Demand(BTreeMap<i64, Vec<f64>>);

#[derive(Serialize, Deserialize)]
pub struct Dispatch {
    settings: Settings,
    queue: EventTimeQueue<DispatchTask>,
    routes: BTreeMap<String, RouteState>,
}
