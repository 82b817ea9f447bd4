//! The settings and controls that a stage is saved with.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_types::Time;

use super::{Channel, Priority, Variety};

#[derive(Serialize, Deserialize)]
pub struct Settings {
    sources: Vec<Source>,
    rules: Vec<Rule>,
    routes: Routes,
    silences: Vec<Silence>,
    time_zone: String,
    partitions: u32,
    max_series: usize,
    publishes_statistics: bool,
    history_steps: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Source {
    name: String,
    step: Option<i64>,
    grace: Option<i64>,
    no_data_after: Option<i64>,
    forget_after: Option<i64>,
    max_future: Option<i64>,
    idle_after: Option<i64>,
    label_window: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct Rule {
    group: Vec<String>,
    entity: Vec<String>,
    metric: Vec<String>,
    ignore: Option<bool>,
    counter: Option<bool>,
    detector: Option<String>,
    tuning: Option<Tuning>,
    #[serde(default, with = "crate::nested_option")]
    tune: Option<Option<Preference>>,
    context: Option<Vec<String>>,
    direction: Option<Direction>,
    min_deviation: Option<f64>,
    min_relative_deviation: Option<f64>,
    duration: Option<u32>,
    severity: Option<f64>,
    instant_severity: Option<f64>,
    close_after: Option<u32>,
    concurrency: Option<f64>,
    traffic_ratio: Option<f64>,
    report_when: Option<Quorum>,
    no_data: Option<bool>,
    in_a_row: Option<u32>,
    priority: Option<Priority>,
    repeat_after: Option<i64>,
    diversity: Option<bool>,
    roll_up: Option<Vec<String>>,
    aggregate: Option<Aggregate>,
    statistics: Option<Vec<String>>,
    importance: BTreeMap<String, f64>,
    profile: Option<Profile>,
    examples: Option<bool>,
    network: Option<Network>,
    subscribed: Option<bool>,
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
    dimensions: Vec<String>,
    aggregate: Aggregate,
}

#[derive(Serialize, Deserialize)]
pub struct Routes {
    listed: Vec<Route>,
    default: Route,
}

#[derive(Serialize, Deserialize)]
pub struct Route {
    name: String,
    group: Vec<String>,
    entity: Vec<String>,
    channels: Vec<Channel>,
    recipients: Vec<String>,
    budget: Option<u32>,
    min_rank: Option<f64>,
    gather: i64,
    digest_after: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct Controls {
    weights: Weights,
    silences: Vec<Silence>,
}

#[derive(Serialize, Deserialize)]
pub struct Silence {
    id: String,
    matchers: Vec<String>,
    start: Option<Time>,
    end: Time,
    comment: String,
}

#[derive(Serialize, Deserialize)]
pub struct Weights {
    base: f64,
    deviation: f64,
    priority: [f64; 4],
    granularity: f64,
    metrics: BTreeMap<String, BTreeMap<String, f64>>,
    feedback: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Profile {
    varieties: BTreeMap<String, Variety>,
    importance: BTreeMap<String, f64>,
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
    detector: String,
    tuning: Option<Tuning>,
}

#[derive(Serialize, Deserialize)]
pub struct Tuning {
    settings: BTreeMap<String, Setting>,
    threshold: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Network(pub [[Vec<Layer>; 6]; 2]);

#[derive(Serialize, Deserialize)]
pub struct Layer {
    weights: Array<(usize, usize)>,
    bias: Array<(usize,)>,
}

/// As ndarray writes one. `v` is 1.
#[derive(Serialize, Deserialize)]
pub struct Array<D> {
    v: u8,
    dim: D,
    data: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub enum Setting {
    Number(f64),
    Word(String),
}
