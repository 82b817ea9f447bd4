//! What the alert stage knows of a group's members, and the group's own series.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Aggregate, Anomaly, DailyPeaks, Series, SubstreamId};

#[derive(Serialize, Deserialize)]
pub struct Fleet {
    pub substream: SubstreamId,
    pub group: String,
    pub clock: FleetClock,
    pub members: Vec<Member>,
    pub metrics: Vec<FleetMetric>,
    pub churn: Churn,
    pub rollups: BTreeMap<Vec<(String, String)>, BTreeMap<String, Rollup>>,
    pub joint: Option<super::JointEvidence>,
    pub deploys: Option<Deploys>,
    pub is_behind: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub struct FleetClock {
    pub first: Option<i64>,
    pub ticks: u64,
    pub steps: [i64; 16],
}

#[derive(Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub source: String,
    pub labels: ByteBuf,
    pub first: i64,
    pub born: Option<i64>,
    pub last: i64,
    pub is_dense: bool,
    pub columns: MemberColumns,
    pub odd: BTreeMap<String, Oddity>,
    pub is_retired: bool,
}

/// 74 bytes a column, little-endian: a `u32`, 17 `f32`, a `u8` and an `i8`.
#[derive(Serialize, Deserialize)]
pub struct MemberColumns(pub ByteBuf);

#[derive(Serialize, Deserialize)]
pub struct Oddity {
    pub anomaly: Anomaly,
    pub calm: u32,
}

#[derive(Serialize, Deserialize)]
pub struct FleetMetric {
    pub name: String,
    pub reporters: u32,
    pub quantum: f64,
    pub likeness: Likeness,
    pub warm_up: WarmUp,
}

#[derive(Serialize, Deserialize)]
pub struct Likeness {
    pub steps: u32,
    pub spread: f64,
    pub known: [f64; 2],
    pub peaks: DailyPeaks,
    pub centres: [f32; 16],
}

#[derive(Serialize, Deserialize)]
pub struct WarmUp {
    pub curve: [(f64, f64); 9],
    pub before: Option<(i64, f64)>,
    pub drift: (f64, u32),
}

#[derive(Serialize, Deserialize)]
pub struct Churn {
    pub births: Vec<i64>,
    pub growths: u32,
    pub retirements: u32,
    pub longest_life: i64,
    pub count: u32,
    pub changed: u64,
    pub fewest: DailyPeaks,
    pub busiest: DailyPeaks,
    pub idlest: DailyPeaks,
    pub loads: [f32; 16],
    pub versions: [Option<String>; 2],
    pub missing: BTreeMap<(String, String), Missing>,
    pub stop: Option<Anomaly>,
    pub pause: i64,
    pub resumed: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct Missing {
    pub anomaly: Anomaly,
    pub wanted: Option<u32>,
    pub calm: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Rollup {
    pub series: Series,
    /// `None` for one that was migrated from format 1.
    pub aggregate: Option<Aggregate>,
}

#[derive(Serialize, Deserialize)]
pub struct Deploys {
    pub last: Option<(i64, Option<String>)>,
}
