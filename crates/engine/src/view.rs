//! What the console asks each partition of detection, and what it is told.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_events::{ChartPoint, Kind, Time};

use crate::wire::batch::write_key;
use crate::{Patterns, Settings};

/// Asks about the entities of a scope.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Question {
    pub scope: Scope,
    pub depth: Depth,
    /// The most entities to list, the least healthy first.
    pub limit: usize,
}

/// Some entities.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Scope {
    /// Those of a group, or of all, whose group or own name holds some text in any letter case.
    Search {
        group: Option<String>,
        text: String,
    },
    One {
        group: String,
        entity: String,
    },
    Matching {
        group: Patterns,
        entity: Patterns,
    },
}

/// What to tell of each entity.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Depth {
    Counts,
    Series,
    /// One series, or all, with the latest steps.
    Points(Option<String>),
}

/// What one partition says, or all together.
#[derive(Default, Serialize, Deserialize)]
pub struct Answer {
    pub groups: BTreeMap<String, Counts>,
    pub entities: Vec<EntityView>,
}

/// Of some entities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub entities: u64,
    /// The entities that have no data, and the others that have an open anomaly.
    pub silent: u64,
    pub anomalous: u64,
    pub series: u64,
    pub warming_series: u64,
    pub anomalous_series: u64,
}

/// How an entity or a series is doing. The worst is the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    NoData,
    Anomalous,
    Warming,
    Normal,
}

/// An entity as detection has it now.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EntityView {
    pub group: String,
    pub entity: String,
    pub kind: Kind,
    pub condition: Condition,
    pub labels: BTreeMap<String, String>,
    pub counts: Counts,
    /// The end of its last step with data.
    pub judged_until: Option<Time>,
    /// As the question's depth asks, the least healthy first.
    pub series: Vec<SeriesView>,
}

/// A series as detection has it now.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SeriesView {
    pub metric: String,
    pub source: String,
    pub kind: Kind,
    pub step_millis: i64,
    pub condition: Condition,
    /// With its settings, if it has any.
    pub detector: String,
    pub is_tuned: bool,
    pub is_counter: bool,
    /// Its filters: the flagged steps and the severity that an anomaly takes.
    pub duration: u32,
    pub severity: f64,
    pub is_subscribed: bool,
    /// The oldest first. Unless more were asked for, the newest alone.
    pub points: Vec<ChartPoint>,
}

impl Counts {
    pub(crate) fn add(&mut self, other: &Self) {
        self.entities += other.entities;
        self.silent += other.silent;
        self.anomalous += other.anomalous;
        self.series += other.series;
        self.warming_series += other.warming_series;
        self.anomalous_series += other.anomalous_series;
    }

    /// That of the worst among them. They are warming up while most of their series are.
    pub fn condition(&self) -> Condition {
        match self {
            Self { silent: 1.., .. } => Condition::NoData,
            Self { anomalous_series: 1.., .. } => Condition::Anomalous,
            _ if 2 * self.warming_series > self.series => Condition::Warming,
            _ => Condition::Normal,
        }
    }
}

impl Answer {
    /// Takes in another partition's, and keeps the first `limit` entities.
    pub fn merge(&mut self, other: Self, limit: usize) {
        other.groups.into_iter().for_each(|(group, counts)| self.groups.entry(group).or_default().add(&counts));
        self.entities.extend(other.entities);
        self.entities.sort_by(|a, b| (a.condition, &a.group, &a.entity).cmp(&(b.condition, &b.group, &b.entity)));
        self.entities.truncate(limit);
    }

    /// Of all entities in the scope, listed or not.
    pub fn total(&self) -> Counts {
        let mut total = Counts::default();
        self.groups.values().for_each(|counts| total.add(counts));
        total
    }
}

impl Question {
    /// The partitions that have to answer.
    pub fn partitions(&self, settings: &Settings) -> std::ops::Range<usize> {
        let Scope::One { group, entity } = &self.scope else { return 0..settings.partitions as usize };
        let mut key = Vec::new();
        write_key([group, entity], &mut key);
        let partition = settings.partition_of(&key);
        partition..partition + 1
    }
}
