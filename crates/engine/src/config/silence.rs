//! Silences, and the matchers that say which anomalies one covers.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, StateError, v2};
use watchfire_types::{Anomaly, Names, Time, detectors, metric};
use wildmatch::WildMatch;

use crate::Patterns;

const MAX_MATCHERS: usize = 20;
const MAX_TEXT_BYTES: usize = 1000;

/// Keeps the anomalies that meet all of its matchers from being reported, for a time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Silence)]
#[non_exhaustive]
pub struct Silence {
    pub id: String,
    pub matchers: Vec<Matcher>,
    /// With none, it also covers steps that were still to be judged when it was made.
    pub start: Option<Time>,
    pub end: Time,
    pub comment: String,
}

impl Silence {
    /// Checks the parts, and gives the silence an id that follows from them.
    pub fn new(matchers: Vec<Matcher>, start: Option<Time>, end: Time, comment: String) -> Result<Self, String> {
        if !(1..=MAX_MATCHERS).contains(&matchers.len()) {
            return Err(format!("a silence takes 1 to {MAX_MATCHERS} matchers; group=* matches everything"));
        } else if matchers.iter().all(|matcher| !matcher.is_equal) {
            return Err(
                "with != alone, one misspelt name would silence everything; add a matcher such as group=*".into()
            );
        } else if start.is_some_and(|start| start >= end) {
            return Err("a silence must end after it starts".into());
        } else if comment.len() > MAX_TEXT_BYTES {
            return Err(format!("a comment can be {MAX_TEXT_BYTES} bytes at most"));
        }
        let mut parts: Vec<String> = matchers.iter().cloned().map(String::from).collect();
        parts.push(format!("{start:?}"));
        let id = watchfire_types::content_id(&parts.iter().map(String::as_str).collect::<Vec<_>>(), end);
        Ok(Self { id, matchers, start, end, comment })
    }

    /// Whether it holds for the anomaly of an entity with those labels, in the step that ends at `time`.
    pub fn covers(&self, anomaly: &Anomaly, labels: &Names, time: Time) -> bool {
        self.start < Some(time)
            && time <= self.end
            && self.matchers.iter().all(|matcher| matcher.meets(anomaly, labels))
    }
}

/// `name=pattern` or `name!=pattern`. The name is `group`, `entity`, `metric`, `priority` or that of a label.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Matcher {
    name: String,
    is_equal: bool,
    pattern: String,
}

impl Matcher {
    /// The one that asks for just this value.
    pub fn exactly(name: &str, value: &str) -> Self {
        Self { name: name.into(), is_equal: true, pattern: Patterns::exactly(value) }
    }

    pub(crate) fn meets(&self, anomaly: &Anomaly, labels: &Names) -> bool {
        let label = labels.pairs().find(|(name, _)| *name == self.name).map(|(_, value)| value);
        let value = match (self.name.as_str(), label) {
            ("group", _) | ("service" | "product", None) => &anomaly.group,
            ("entity", _) | ("host" | "model", None) => &anomaly.entity,
            ("metric", _) => &anomaly.metric,
            ("priority", _) => anomaly.priority.name(),
            _ => label.unwrap_or_default(),
        };
        let pattern = WildMatch::new(&self.pattern);
        let matches =
            |name: &str| pattern.matches(name) || self.name == "metric" && pattern.matches(metric::base(name));
        // Errors are reported by way of their ratio, so whoever silences them means that too.
        let source = metric::source_of(value).filter(|_| self.name == "metric" && anomaly.detector == detectors::RATIO);
        (matches(value) || source.is_some_and(|source| matches(&source))) == self.is_equal
    }
}

impl TryFrom<String> for Matcher {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(format!("a matcher can be {MAX_TEXT_BYTES} bytes at most"));
        }
        let (name, pattern) = text.split_once('=').unwrap_or_default();
        let (name, is_equal) = name.strip_suffix('!').map_or((name, true), |name| (name, false));
        let (name, pattern) = (name.trim(), pattern.trim());
        if name.is_empty() || pattern.starts_with('=') {
            return Err(format!("{text:?} is no matcher; write one like entity=edge-* or region!=eu"));
        } else if pattern.starts_with('~') {
            return Err(format!("{text:?}: a pattern is no regular expression; it takes * and ? as wildcards"));
        }
        // Alertmanager's matchers are quoted.
        let quoted = pattern.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let is_whole = quoted.is_some_and(|inner| !inner.contains('"')) || pattern.trim_end_matches('"').ends_with('}');
        let pattern = quoted.unwrap_or(pattern);
        let pattern = if name == "priority" { pattern.to_uppercase() } else { pattern.into() };
        if name == "priority" && !["P1", "P2", "P3", "P4"].iter().any(|known| WildMatch::new(&pattern).matches(known)) {
            return Err(format!("{text:?} can never match; a priority is P1, P2, P3 or P4"));
        } else if pattern.contains(',') && pattern.contains('=') && !pattern.starts_with(['(', '*']) && !is_whole {
            return Err(format!("{text:?} looks like several matchers; give each by itself"));
        }
        Ok(Self { name: name.into(), is_equal, pattern })
    }
}

impl From<Matcher> for String {
    fn from(Matcher { name, is_equal, pattern }: Matcher) -> Self {
        // What would be read in another way is quoted.
        let is_plain = pattern.trim() == pattern
            && !pattern.starts_with(['"', '~', '='])
            && (!pattern.contains(',') || pattern.starts_with('('));
        let (sign, quote) = (if is_equal { "=" } else { "!=" }, if is_plain { "" } else { "\"" });
        format!("{name}{sign}{quote}{pattern}{quote}")
    }
}

impl Persist for Matcher {
    type Record = String;

    fn to_record(&self) -> String {
        self.clone().into()
    }

    fn from_record(text: String) -> Result<Self, StateError> {
        text.try_into().map_err(StateError::Unsupported)
    }
}
