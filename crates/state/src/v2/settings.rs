//! The settings and controls that a stage is saved with.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use watchfire_types::Time;

use super::{Channel, Priority, Variety};

#[derive(Serialize, Deserialize)]
pub struct Settings {
    pub sources: Vec<Source>,
    pub rules: Vec<Rule>,
    pub routes: Routes,
    pub silences: Vec<Silence>,
    pub time_zone: String,
    pub partitions: u32,
    pub max_series: usize,
    pub publishes_statistics: bool,
    pub history_steps: usize,
    pub derived: Option<Vec<Derived>>,
    pub max_age: Option<i64>,
    pub holidays: Option<Vec<i64>>,
    pub scope_label: Option<String>,
    pub calls: Option<Vec<(String, String)>>,
}

#[derive(Serialize, Deserialize)]
pub struct Source {
    pub name: String,
    pub step: Option<i64>,
    pub grace: Option<i64>,
    pub no_data_after: Option<i64>,
    pub forget_after: Option<i64>,
    pub max_future: Option<i64>,
    pub idle_after: Option<i64>,
    pub label_window: Option<i64>,
    pub takes_history: Option<bool>,
    pub has_deltas: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub struct Rule {
    pub group: Vec<String>,
    pub entity: Vec<String>,
    pub metric: Vec<String>,
    pub ignore: Option<bool>,
    pub counter: Option<bool>,
    pub detector: Option<String>,
    pub tuning: Option<Tuning>,
    #[serde(default, with = "crate::nested_option")]
    pub tune: Option<Option<Preference>>,
    pub context: Option<Vec<String>>,
    pub direction: Option<Direction>,
    pub min_deviation: Option<f64>,
    pub min_relative_deviation: Option<f64>,
    pub duration: Option<u32>,
    pub severity: Option<f64>,
    pub instant_severity: Option<f64>,
    pub close_after: Option<u32>,
    pub concurrency: Option<f64>,
    pub traffic_ratio: Option<f64>,
    pub report_when: Option<Quorum>,
    pub no_data: Option<bool>,
    pub in_a_row: Option<u32>,
    pub priority: Option<Priority>,
    pub repeat_after: Option<i64>,
    pub diversity: Option<bool>,
    pub roll_up: Option<Vec<String>>,
    pub aggregate: Option<Aggregate>,
    pub statistics: Option<Vec<String>>,
    pub importance: BTreeMap<String, f64>,
    pub profile: Option<Profile>,
    pub examples: Option<bool>,
    pub network: Option<Network>,
    pub subscribed: Option<bool>,
    pub role: Option<Role>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub sensitivity: Option<f64>,
    pub export: Option<bool>,
    pub reference: Option<super::Reference>,
    pub task: Option<super::ModelTask>,
    pub threshold: Option<f64>,
    pub matchers: Option<Vec<String>>,
    pub runbook: Option<String>,
    pub notes: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Errors,
    Latency,
    Traffic,
    Saturation,
    Availability,
    Other,
}

#[derive(Serialize, Deserialize)]
pub struct Derived {
    pub name: String,
    pub expression: String,
    pub by: Option<Vec<String>>,
    pub group: Vec<String>,
    pub entity: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub enum Quorum {
    AtLeast(u32),
    All,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Aggregate {
    Mean,
    Sum,
    Max,
}

#[derive(Serialize, Deserialize)]
pub struct RollUp {
    pub dimensions: Vec<String>,
    pub aggregate: Aggregate,
}

#[derive(Serialize, Deserialize)]
pub struct Routes {
    pub listed: Vec<Route>,
    pub default: Route,
}

#[derive(Serialize, Deserialize)]
pub struct Route {
    pub name: String,
    pub group: Vec<String>,
    pub entity: Vec<String>,
    pub channels: Vec<Channel>,
    pub recipients: Vec<String>,
    pub budget: Option<u32>,
    pub min_rank: Option<f64>,
    pub gather: i64,
    pub digest_after: Option<i64>,
    pub has_soft_budget: Option<bool>,
    pub matchers: Option<Vec<String>>,
    pub metrics: Option<Vec<String>>,
    pub escalation: Option<(String, i64)>,
    pub is_for_escalations: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub struct Controls {
    pub weights: Weights,
    pub silences: Vec<Silence>,
    pub accepted: Option<BTreeSet<String>>,
    pub resolved: Option<BTreeSet<String>>,
}

#[derive(Serialize, Deserialize)]
pub struct Silence {
    pub id: String,
    pub matchers: Vec<String>,
    pub start: Option<Time>,
    pub end: Time,
    pub comment: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub every: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Weights {
    pub base: f64,
    pub deviation: f64,
    pub priority: [f64; 4],
    pub granularity: f64,
    pub metrics: BTreeMap<String, BTreeMap<String, f64>>,
    pub feedback: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Profile {
    pub varieties: BTreeMap<String, Variety>,
    pub importance: BTreeMap<String, f64>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Both,
    Up,
    Down,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preference {
    Precision,
    Recall,
    F1,
}

#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub detector: String,
    pub tuning: Option<Tuning>,
}

#[derive(Serialize, Deserialize)]
pub struct Tuning {
    pub settings: BTreeMap<String, Setting>,
    pub threshold: f64,
}

/// A weights file holds this by position, so it takes no new field.
#[derive(Serialize, Deserialize)]
pub struct Network(pub [[Vec<Layer>; 6]; 2]);

#[derive(Serialize, Deserialize)]
pub struct Layer {
    pub weights: Array<(usize, usize)>,
    pub bias: Array<(usize,)>,
}

/// As ndarray writes one. `v` is 1.
#[derive(Serialize, Deserialize)]
pub struct Array<D> {
    pub v: u8,
    pub dim: D,
    pub data: Vec<f32>,
}

/// A detector's setting. In JSON it is a plain number or word. A binary format needs a tag to tell them apart.
pub enum Setting {
    Number(f64),
    Word(String),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Setting", untagged, expecting = "expected a number or a word")]
enum PlainSetting {
    Number(f64),
    Word(String),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Setting")]
enum TaggedSetting {
    Number(f64),
    Word(String),
}

impl Serialize for Setting {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() { PlainSetting::serialize(self, to) } else { TaggedSetting::serialize(self, to) }
    }
}

impl<'de> Deserialize<'de> for Setting {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() { PlainSetting::deserialize(from) } else { TaggedSetting::deserialize(from) }
    }
}
