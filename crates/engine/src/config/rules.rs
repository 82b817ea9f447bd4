//! Rules as they are written. [`policy`](crate::config::policy) adds them up.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_detectors_core::space::Tuning;
use watchfire_detectors_core::tuning::Preference;
use watchfire_detectors_core::{DetectorKind, Direction, Network};
use watchfire_model_health::{Profile, Reference, Task};
use watchfire_state::{Persist, StateError, v2};
use watchfire_types::{Priority, metric};
use wildmatch::WildMatch;

use crate::{Matcher, Role};

/// Settings for the series that match all three patterns, and all matchers. `docs/reference/configuration.md` explains each.
#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::Rule)]
#[non_exhaustive]
pub struct Rule {
    pub group: Patterns,
    pub entity: Patterns,
    pub metric: Patterns,
    pub ignore: Option<bool>,
    pub counter: Option<bool>,
    pub detector: Option<DetectorKind>,
    /// For this rule's detector.
    pub tuning: Option<Tuning>,
    /// `Some(None)` takes back an earlier rule's request.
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
    pub statistics: Option<Patterns>,
    pub importance: BTreeMap<String, f64>,
    pub profile: Option<Arc<Profile>>,
    pub examples: Option<bool>,
    pub network: Option<Arc<Network>>,
    /// Set by subscriptions alone.
    pub subscribed: Option<bool>,
    pub role: Option<Role>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub sensitivity: Option<f64>,
    pub export: Option<bool>,
    pub reference: Option<Arc<Reference>>,
    pub task: Option<Task>,
    pub threshold: Option<f64>,
    #[persist(optional)]
    pub matchers: Vec<Matcher>,
    pub runbook: Option<String>,
    pub notes: Option<String>,
}

impl Rule {
    /// The least and the most `sensitivity`.
    pub const SENSITIVITIES: [f64; 2] = [0.1, 10.0];

    /// False if it has no bearing on that group's entity. A rule for a roll-up bears on the members too.
    pub(crate) fn may_match(&self, [group, entity]: [&str; 2]) -> bool {
        self.group.matches(group) && (self.entity.matches(entity) || self.entity.name_a_rollup())
    }
}

/// Names with `*` and `?` as wildcards. An empty list matches everything.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Patterns(pub Vec<String>);

impl Patterns {
    /// The pattern for just this name, or nearly: a wildcard, a control character or a space at an end stands as `?`.
    pub fn exactly(name: &str) -> String {
        let is_plain = |at: usize, c: char| {
            !(c == '*' || c.is_control() || c.is_whitespace() && (at == 0 || at + c.len_utf8() == name.len()))
        };
        name.char_indices().map(|(at, c)| if is_plain(at, c) { c } else { '?' }).collect()
    }

    /// Whether any of the patterns matches the whole name.
    pub fn matches(&self, name: &str) -> bool {
        // Most names differ before the first wildcard, which is found without building a matcher.
        let matches = |pattern: &String| match pattern.bytes().position(|byte| byte == b'*' || byte == b'?') {
            Some(wildcard) => name.starts_with(&pattern[..wildcard]) && WildMatch::new(pattern).matches(name),
            None => pattern == name,
        };
        self.0.is_empty() || self.0.iter().any(matches)
    }

    /// Whether one of them is written for a group's own series, as `(all)` and `(region=*)` are.
    pub(crate) fn name_a_rollup(&self) -> bool {
        self.0.iter().any(|pattern| pattern.starts_with('('))
    }

    /// The same for a metric, with its labels or without.
    pub(crate) fn matches_metric(&self, name: &str) -> bool {
        self.matches(name) || name.ends_with('}') && self.matches(metric::base(name))
    }
}

/// How many of a rule's metrics must be anomalous at once for a report (AlerTiger 3.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Persist)]
#[persist(v2::Quorum)]
#[non_exhaustive]
pub enum Quorum {
    AtLeast(u32),
    All,
}

/// How the values of several entities become one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Aggregate)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Aggregate {
    #[default]
    Mean,
    Sum,
    Max,
}

impl Persist for Patterns {
    type Record = Vec<String>;

    fn to_record(&self) -> Vec<String> {
        self.0.clone()
    }

    fn from_record(patterns: Vec<String>) -> Result<Self, StateError> {
        Ok(Self(patterns))
    }
}
