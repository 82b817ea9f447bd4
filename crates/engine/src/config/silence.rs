//! Silences.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Names, Time};

use super::matcher::Candidate;
use crate::{Matcher, Recurrence};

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
    /// Between its start and its end it then holds only at these times of the week.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub every: Option<Recurrence>,
}

impl Silence {
    /// The end of one that recurs until it is removed: the start of the year 3000.
    pub const ENDLESS: Time = Time(32_503_680_000_000);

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
        Ok(Self { id, matchers, start, end, comment, every: None })
    }

    /// The same, but only at those times of the week, if there are any.
    pub fn recurring(self, every: Option<Recurrence>) -> Self {
        let Some(every) = every else { return self };
        let id = watchfire_types::content_id(&[&self.id, &every.to_string()], self.end);
        Self { id, every: Some(every), ..self }
    }

    /// When it holds, such as `until 14:00` or `every Sat 02:00-04:00 UTC`.
    pub fn span(&self, moment: impl Fn(Time) -> String) -> String {
        let parts = [
            self.every.as_ref().map(|every| format!("every {every}")),
            self.start.map(|start| format!("from {}", moment(start))),
            (self.end != Self::ENDLESS).then(|| format!("until {}", moment(self.end))),
        ];
        Vec::from_iter(parts.into_iter().flatten()).join(" ")
    }

    /// Whether it holds for the anomaly of an entity with those labels, in the step that ends at `time`.
    pub fn covers(&self, anomaly: &Anomaly, labels: &Names, time: Time) -> bool {
        self.start < Some(time)
            && time <= self.end
            && Candidate::of(anomaly, labels).meets(&self.matchers)
            && self.every.as_ref().is_none_or(|every| every.holds(Time(time.0 - 1)))
    }
}
