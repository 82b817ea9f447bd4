//! The state of the alert stage.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use watchfire_types::Time;

use super::{
    Anomaly, AnomalyUpdate, Behaviour, Controls, EventTimeQueue, ModelHealth, Peer, Priority, RollupPart, Series,
    Settings, Signal, SubstreamId, Variety,
};

#[derive(Serialize, Deserialize)]
pub struct Group {
    traffic: Shares,
    checks: Checks,
    rollups: Vec<(SubstreamId, Rollups)>,
    entities: BTreeMap<String, EntityAlerts>,
    repeats: Repeats,
}

#[derive(Serialize, Deserialize)]
pub struct Shares(BTreeMap<String, Traffic>);

#[derive(Serialize, Deserialize)]
pub struct Traffic {
    time: i64,
    rate: f64,
    step_millis: i64,
    ratio: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Checks(BTreeMap<(String, String), BTreeMap<String, FeatureChecks>>);

#[derive(Serialize, Deserialize)]
pub struct FeatureChecks {
    stuck: StuckCheck,
    types: TypeCheck,
    open: [Option<Box<Anomaly>>; 2],
}

#[derive(Serialize, Deserialize)]
pub struct StuckCheck {
    steps: u32,
    varied: u32,
    has_varied: bool,
    variety: Option<Variety>,
    run: Option<StuckRun>,
}

#[derive(Serialize, Deserialize)]
pub struct StuckRun {
    behaviour: Behaviour,
    start: i64,
    steps: u32,
    count: f64,
    heard: Option<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct TypeCheck {
    known: u8,
    changed: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Rollups {
    last_step: Option<i64>,
    members: BTreeMap<(String, String), RollupMember>,
    cells: BTreeMap<Vec<(String, String)>, BTreeMap<String, Series>>,
}

#[derive(Serialize, Deserialize)]
pub struct RollupMember {
    labels: ByteBuf,
    parts: Vec<(i64, RollupPart)>,
}

#[derive(Serialize, Deserialize)]
pub struct EntityAlerts {
    substream: SubstreamId,
    labels: ByteBuf,
    traffic_ratio: Option<f64>,
    health: Option<ModelHealth>,
    anomalies: BTreeMap<(String, String), Tracked>,
    series: BTreeMap<String, u32>,
    peers: BTreeMap<String, (Peer, bool)>,
    firing: Option<Firing>,
    wake: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct Tracked {
    update: AnomalyUpdate,
    state: ReportingState,
    is_candidate: bool,
}

#[derive(Serialize, Deserialize)]
pub enum ReportingState {
    New,
    Held,
    Behind(String),
    Reported,
}

#[derive(Serialize, Deserialize)]
pub struct Firing {
    id: String,
    start: Time,
    revision: i64,
    told: ReportSize,
    noticed: ReportSize,
    was_open: bool,
    routes: BTreeSet<String>,
}

#[derive(Serialize, Deserialize)]
pub struct ReportSize {
    metrics: usize,
    others: usize,
    severity: f64,
    priority: Priority,
}

#[derive(Serialize, Deserialize)]
pub struct Repeats(BTreeMap<(String, String, bool), LastAlert>);

#[derive(Serialize, Deserialize)]
pub struct LastAlert {
    time: i64,
    until: i64,
    severity: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Alert {
    settings: Settings,
    partition: u32,
    controls: Controls,
    queue: EventTimeQueue<Signal>,
    groups: BTreeMap<String, Group>,
}
