//! The state of the alert stage.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use watchfire_types::Time;

use super::{
    Anomaly, AnomalyUpdate, Behaviour, Controls, EventTimeQueue, Fleet, ModelHealth, Peer, Priority, RollupPart,
    Series, Settings, Signal, SubstreamId, Variety,
};

/// All but the groups, which have a key each.
#[derive(Serialize, Deserialize)]
pub struct AlertHead {
    pub settings: Settings,
    pub partition: u32,
    pub controls: Controls,
    pub queue: EventTimeQueue<Signal>,
    /// How many groups have a key.
    pub keys: Option<usize>,
    /// Empty, unless this was migrated from format 1.
    pub groups: BTreeMap<String, Group>,
}

#[derive(Serialize, Deserialize)]
pub struct Group {
    pub traffic: Shares,
    pub checks: Checks,
    /// Empty, unless this was migrated from format 1.
    pub rollups: Vec<(SubstreamId, Rollups)>,
    pub entities: BTreeMap<String, EntityAlerts>,
    pub repeats: Repeats,
    pub fleets: Option<Vec<Fleet>>,
    pub monitors: Option<Monitors>,
}

#[derive(Serialize, Deserialize)]
pub struct Shares(pub BTreeMap<String, Traffic>);

#[derive(Serialize, Deserialize)]
pub struct Traffic {
    pub time: i64,
    pub rate: f64,
    pub step_millis: i64,
    pub ratio: Option<f64>,
    pub peak: Option<(i64, [f64; 2])>,
    pub since: Option<i64>,
    pub is_replaced: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub struct Checks(pub BTreeMap<(String, String), BTreeMap<String, FeatureChecks>>);

#[derive(Serialize, Deserialize)]
pub struct FeatureChecks {
    pub stuck: StuckCheck,
    pub types: TypeCheck,
    pub open: [Option<Box<Anomaly>>; 2],
}

#[derive(Serialize, Deserialize)]
pub struct StuckCheck {
    pub steps: u32,
    pub varied: u32,
    pub has_varied: bool,
    pub variety: Option<Variety>,
    pub run: Option<StuckRun>,
}

#[derive(Serialize, Deserialize)]
pub struct StuckRun {
    pub behaviour: Behaviour,
    pub start: i64,
    pub steps: u32,
    pub count: f64,
    pub heard: Option<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct TypeCheck {
    pub known: u8,
    pub changed: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Rollups {
    pub last_step: Option<i64>,
    pub members: BTreeMap<(String, String), RollupMember>,
    pub cells: BTreeMap<Vec<(String, String)>, BTreeMap<String, Series>>,
}

#[derive(Serialize, Deserialize)]
pub struct RollupMember {
    pub labels: ByteBuf,
    pub parts: Vec<(i64, RollupPart)>,
}

#[derive(Serialize, Deserialize)]
pub struct EntityAlerts {
    pub substream: SubstreamId,
    pub labels: ByteBuf,
    pub traffic_ratio: Option<f64>,
    pub health: Option<ModelHealth>,
    pub anomalies: BTreeMap<(String, String), Tracked>,
    pub series: BTreeMap<String, u32>,
    pub peers: BTreeMap<String, (Peer, bool)>,
    pub firing: Option<Firing>,
    pub wake: Option<i64>,
    /// In place of `firing` and `peers`, which only format 1 has.
    pub reports: Option<Vec<Firing>>,
}

#[derive(Serialize, Deserialize)]
pub struct Tracked {
    pub update: AnomalyUpdate,
    pub state: ReportingState,
    pub is_candidate: bool,
    pub report: Option<u32>,
    pub is_excused: Option<bool>,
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
    pub scope: Option<String>,
    pub id: String,
    pub start: Time,
    pub revision: i64,
    pub told: ReportSize,
    pub noticed: ReportSize,
    pub was_open: bool,
    pub routes: BTreeSet<String>,
    pub number: Option<u32>,
    pub subject: Option<String>,
    pub latest_onset: Option<i64>,
    pub noticed_at: Option<i64>,
    pub peers: Option<BTreeMap<String, (Peer, bool)>>,
    pub peer_level: Option<String>,
    pub is_minor: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub struct ReportSize {
    pub metrics: usize,
    pub others: usize,
    pub severity: f64,
    pub priority: Priority,
    pub rank: Option<f64>,
    pub breaches: Option<usize>,
}

#[derive(Serialize, Deserialize)]
pub struct Repeats(pub BTreeMap<(String, String, bool), LastAlert>);

#[derive(Serialize, Deserialize)]
pub struct LastAlert {
    pub time: i64,
    pub until: i64,
    pub severity: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Monitors(pub BTreeMap<(String, String), MonitoredModel>);

#[derive(Serialize, Deserialize)]
pub struct MonitoredModel {
    pub substream: SubstreamId,
    pub monitor: super::Monitor,
    pub open: BTreeMap<String, Anomaly>,
}
