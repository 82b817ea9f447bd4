//! The matchers by which silences, rules and routes choose.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, StateError};
use watchfire_types::{Anomaly, Names, Priority, detectors, metric};
use wildmatch::WildMatch;

use crate::Patterns;

const MAX_TEXT_BYTES: usize = 1000;

/// What a matcher is held against: a series, an anomaly or a report.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub(crate) names: [&'a str; 2],
    pub(crate) metric: &'a str,
    pub(crate) priority: Priority,
    /// The metric is an error ratio that Watchfire has added.
    pub(crate) is_ratio: bool,
    pub(crate) labels: &'a Names,
}

impl<'a> Candidate<'a> {
    pub(crate) fn of(anomaly: &'a Anomaly, labels: &'a Names) -> Self {
        let Anomaly { group, entity, metric, priority, detector, .. } = anomaly;
        Self { names: [group, entity], metric, priority: *priority, is_ratio: detector == detectors::RATIO, labels }
    }

    pub(crate) fn meets(&self, matchers: &[Matcher]) -> bool {
        matchers.iter().all(|matcher| matcher.takes(self))
    }

    /// Whether a group's own series meets them for the sake of one member, which has that name and those labels.
    pub(crate) fn meets_by(&self, (member, labels): (&str, &Names), matchers: &[Matcher]) -> bool {
        let names = [self.names, [self.names[0], member]];
        names.into_iter().any(|names| Candidate { names, labels, ..*self }.meets(matchers))
    }
}

/// The matchers of a line. One ends at a space before `name=` or `name!=`, unless that is within quotes or brackets.
fn split(line: &str) -> Vec<&str> {
    let begins_one = |rest: &str| {
        let name = rest.split_once('=').map_or("", |(name, _)| name.trim_end_matches('!').trim_end());
        !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_./-".contains(c))
    };
    let (mut parts, mut start, mut depth, mut is_quoted) = (Vec::new(), 0, 0, false);
    for (at, c) in line.char_indices() {
        match c {
            '"' => is_quoted = !is_quoted,
            '(' | '{' => depth += 1,
            ')' | '}' => depth -= 1,
            ' ' | '\t' if depth == 0 && !is_quoted && line[start..at].contains('=') && begins_one(&line[at + 1..]) => {
                parts.push(line[start..at].trim_end().trim_end_matches(','));
                start = at + 1;
            }
            _ => {}
        }
    }
    parts.push(&line[start..]);
    parts
}

/// `name=pattern` or `name!=pattern`. The name is `group`, `entity`, `metric`, `priority` or that of a label.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Matcher {
    name: String,
    pub(super) is_equal: bool,
    pattern: String,
}

impl Matcher {
    /// The one that asks for just this value.
    pub fn exactly(name: &str, value: &str) -> Self {
        Self { name: name.into(), is_equal: true, pattern: Patterns::exactly(value) }
    }

    /// Reads what a person has written: one matcher or several, with spaces or line breaks between them.
    pub fn all_of(text: &str) -> Result<Vec<Self>, String> {
        let lines = text.lines().filter(|line| !line.trim().is_empty());
        let parts = lines.flat_map(|line| if line.len() > 20 * MAX_TEXT_BYTES { vec![line] } else { split(line) });
        parts.map(|part| Self::try_from(part.to_owned())).collect()
    }

    /// Some matchers on one line.
    pub fn line(all: &[Self]) -> String {
        Vec::from_iter(all.iter().cloned().map(String::from)).join(" ")
    }

    /// Whether it holds for the anomaly of an entity with those labels.
    pub fn meets(&self, anomaly: &Anomaly, labels: &Names) -> bool {
        self.takes(&Candidate::of(anomaly, labels))
    }

    /// Whether it holds for a group and an entity with those labels.
    fn chooses(&self, names: [&str; 2], labels: &Names) -> bool {
        self.takes(&Candidate { names, metric: "", priority: Priority::default(), is_ratio: false, labels })
    }

    /// As PromQL has it, where `host_label` names the entity.
    pub fn promql(&self, host_label: &str) -> Result<String, String> {
        let name = if matches!(&self.name[..], "entity" | "host") { host_label } else { &self.name };
        if name.starts_with(|c: char| c.is_ascii_digit())
            || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        {
            return Err(format!("{name:?} is no label that Prometheus can have"));
        }
        let expression = self.pattern.chars().map(|c| match c {
            '*' => ".*".into(),
            '?' => ".".into(),
            // As a number, no character can end the string or mean more than itself.
            _ if !c.is_alphanumeric() && !"-_".contains(c) => format!("\\\\x{{{:x}}}", u32::from(c)),
            _ => c.to_string(),
        });
        Ok(format!("{name}{}\"{}\"", if self.is_equal { "=~" } else { "!~" }, expression.collect::<String>()))
    }

    fn takes(&self, &Candidate { names: [group, entity], metric, priority, is_ratio, labels }: &Candidate<'_>) -> bool {
        let label = labels.pairs().find(|(name, _)| *name == self.name).map(|(_, value)| value);
        let value = match (self.name.as_str(), label) {
            ("group", _) | ("service" | "product", None) => group,
            ("entity", _) | ("host" | "model", None) => entity,
            ("metric", _) => metric,
            ("priority", _) => priority.name(),
            _ => label.unwrap_or_default(),
        };
        let pattern = WildMatch::new(&self.pattern);
        let matches =
            |name: &str| pattern.matches(name) || self.name == "metric" && pattern.matches(metric::base(name));
        // Errors are reported by way of their ratio, so whoever silences them means that too.
        let source = metric::source_of(value).filter(|_| self.name == "metric" && is_ratio);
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
            && (!pattern.contains(',') || pattern.starts_with('('))
            && split(&format!("a={pattern}")).len() == 1;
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

/// Tells a rollout's canary from its baseline.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CanaryMatchers {
    pub canary: Vec<Matcher>,
    /// With none, all that is not of the canary.
    pub baseline: Vec<Matcher>,
}

impl CanaryMatchers {
    /// The error starts with the side that is wrong.
    pub fn new(canary: &str, baseline: &str) -> Result<Self, String> {
        let read = |side: &str, text: &str| Matcher::all_of(text).map_err(|fault| format!("{side}: {fault}"));
        let (canary, baseline) = (read("canary", canary)?, read("baseline", baseline)?);
        if canary.is_empty() {
            return Err("canary: give a matcher, such as version=v2".into());
        }
        Ok(Self { canary, baseline })
    }

    /// Whether an entity is of the canary; `None` if it is of neither side.
    pub fn is_canary(&self, names: [&str; 2], labels: &Names) -> Option<bool> {
        let is_of = |side: &[Matcher]| side.iter().all(|matcher| matcher.chooses(names, labels));
        if is_of(&self.canary) { Some(true) } else { is_of(&self.baseline).then_some(false) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_stays_text_in_promql() {
        let written = |text: &str| Matcher::try_from(text.to_owned()).unwrap().promql("pod");
        assert_eq!(written(r#"host!=a.b-*"}"#).unwrap(), r#"pod!~"a\\x{2e}b-.*\\x{22}\\x{7d}""#);
        assert!(written("a.b=c").is_err());
    }

    #[test]
    fn several_matchers_on_a_line_are_read_as_a_list_prints_them() {
        let read = |text| Vec::from_iter(Matcher::all_of(text).unwrap().into_iter().map(String::from));
        assert_eq!(
            read("group=svc2 entity=a-2,  env != dev\nhost=my host"),
            ["group=svc2", "entity=a-2", "env!=dev", "host=my host"]
        );
        assert_eq!(read("entity=(device=pc, region=eu) a=\"b c=d\""), ["entity=(device=pc, region=eu)", "a=\"b c=d\""]);
        let odd = vec![Matcher::exactly("entity", "a b=c"), Matcher::exactly("metric", "m{a=1, b=2}")];
        assert_eq!(Matcher::all_of(&Matcher::line(&odd)), Ok(odd));
    }
}
