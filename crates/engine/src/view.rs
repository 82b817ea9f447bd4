//! What the console asks each partition of detection, and what it is told.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, ChartPoint, Filtered, Kind, ModelView, Time};

use crate::messages::batch::write_key;
use crate::{Matcher, Patterns, Settings};

/// Asks about the entities of a scope.
#[derive(Clone, Debug, Persist)]
#[persist(v2::Query)]
pub struct Query {
    pub scope: Scope,
    pub depth: Depth,
    /// The most entities to list, the least healthy first.
    pub limit: usize,
}

/// Some entities.
#[derive(Clone, Debug, Persist)]
#[persist(v2::Scope)]
#[non_exhaustive]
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
    /// The series that a silence with these matchers would cover.
    Covered(Vec<Matcher>),
}

impl Scope {
    /// Says whether a group and an entity are in it.
    pub(crate) fn filter(&self) -> impl Fn([&str; 2]) -> bool + use<> {
        let scope = self.clone();
        let text = if let Self::Search { text, .. } = self { text.to_lowercase() } else { String::new() };
        move |[own_group, own]| match &scope {
            Self::Search { group, .. } => {
                group.as_ref().is_none_or(|group| group == own_group)
                    && (text.is_empty() || [own, own_group].iter().any(|name| name.to_lowercase().contains(&text)))
            }
            Self::One { group, entity } => group == own_group && entity == own,
            Self::Matching { group, entity } => group.matches(own_group) && entity.matches(own),
            Self::Covered(_) => true,
        }
    }
}

/// What to tell of each entity.
#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::Depth)]
#[non_exhaustive]
pub enum Depth {
    Counts,
    Series,
    /// One series, or all, with the latest steps.
    Points(Option<String>),
}

/// What one partition says, or all together.
#[derive(Default, Serialize, Deserialize, Persist)]
#[persist(v2::QueryResult)]
#[non_exhaustive]
pub struct QueryResult {
    pub groups: BTreeMap<String, Counts>,
    pub entities: Vec<EntityView>,
}

/// Of some entities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Counts)]
#[non_exhaustive]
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Persist)]
#[persist(v2::Condition)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Condition {
    NoData,
    Anomalous,
    Warming,
    #[default]
    Normal,
    /// It sends nothing, since it has been replaced or scaled away.
    Retired,
}

/// An entity as detection has it now.
#[derive(Clone, Debug, Default, Serialize, Deserialize, Persist)]
#[persist(v2::EntityView)]
#[non_exhaustive]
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
    /// For a question on one model that logs raw inferences.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub model: Option<ModelView>,
    /// How many steps detection has closed for it.
    #[serde(skip)]
    pub(crate) closed_steps: Option<u32>,
}

/// A series as detection has it now.
#[derive(Clone, Debug, Default, Serialize, Deserialize, Persist)]
#[persist(v2::SeriesView)]
#[non_exhaustive]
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
    /// Its anomalies whose value is not back, each with its worst value so far.
    #[serde(default)]
    #[persist(optional)]
    pub open: Vec<Anomaly>,
    /// A deviation that is going on, and the filter that keeps it from being an anomaly.
    #[serde(default)]
    pub held: Option<Filtered>,
    /// The band that it would have without its trouble, if it has any. The latest band may have followed the trouble.
    #[serde(default)]
    pub normal: Option<[f64; 3]>,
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

impl QueryResult {
    /// Takes in another partition's, and keeps the first `limit` entities.
    pub fn merge(&mut self, other: Self, limit: usize) {
        other.groups.into_iter().for_each(|(group, counts)| self.groups.entry(group).or_default().add(&counts));
        for mut view in other.entities {
            // Detection has an entity's series. Alerting knows whether it is missed, and has a model's monitor.
            if let Some(at) =
                self.entities.iter().position(|known| (&known.entity, &known.group) == (&view.entity, &view.group))
            {
                let mut twin = self.entities.swap_remove(at);
                if twin.judged_until > view.judged_until {
                    std::mem::swap(&mut twin, &mut view);
                }
                view.condition = view.condition.min(if twin.condition == Condition::Normal {
                    Condition::Retired
                } else {
                    twin.condition
                });
                (view.counts.silent, view.model) =
                    (twin.counts.silent.max(view.counts.silent), view.model.or(twin.model));
                let retired = view.series.iter_mut().filter(|series| series.condition == Condition::Retired);
                retired.filter(|_| twin.counts.silent > 0).for_each(|series| series.condition = Condition::NoData);
            }
            self.entities.push(view);
        }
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

impl Query {
    /// The partitions of alerting that have to answer. Subscriptions are matched against detection alone.
    pub fn alert_partitions(&self, settings: &Settings) -> std::ops::Range<usize> {
        match &self.scope {
            Scope::Matching { .. } => 0..0,
            Scope::Search { group: None, .. } | Scope::Covered(_) => 0..settings.partitions as usize,
            Scope::Search { group: Some(group), .. } | Scope::One { group, .. } => {
                let partition = settings.partition_of(group.as_bytes());
                partition..partition + 1
            }
        }
    }

    /// The partitions of detection that have to answer.
    pub fn partitions(&self, settings: &Settings) -> std::ops::Range<usize> {
        let Scope::One { group, entity } = &self.scope else { return 0..settings.partitions as usize };
        let mut key = Vec::new();
        write_key([group, entity], &mut key);
        let partition = settings.partition_of(&key);
        partition..partition + 1
    }
}
