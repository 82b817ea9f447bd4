//! A deploy, a flag or a config edit.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{MAX_NAME_BYTES, Time, content_id};

const MAX_SUMMARY_BYTES: usize = 300;
const MAX_LABELS: usize = 16;

/// Something that people did to a service, which may explain what came after it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Change {
    /// It follows from the rest, so a change that is sent twice counts once.
    pub id: String,
    pub time: Time,
    /// What was done, such as `the deploy of v412`.
    pub summary: String,
    /// `None` for a change to everything.
    pub group: Option<String>,
    pub labels: BTreeMap<String, String>,
    /// Whether Watchfire has seen it in the data, and was not told of it.
    pub is_observed: bool,
}

impl Change {
    /// Checks the parts, and gives the change its id.
    pub fn new(
        time: Time,
        summary: &str,
        group: Option<&str>,
        labels: BTreeMap<String, String>,
    ) -> Result<Self, String> {
        let summary = summary.trim();
        let names = || labels.iter().flat_map(|(name, value)| [&name[..], value]);
        if !(1..=MAX_SUMMARY_BYTES).contains(&summary.len()) {
            return Err(format!(
                "summary: say what was done in 1 to {MAX_SUMMARY_BYTES} bytes, such as \"deploy v412\""
            ));
        } else if group.is_some_and(|group| !(1..=MAX_NAME_BYTES).contains(&group.len())) {
            return Err(format!("group: it can have 1 to {MAX_NAME_BYTES} bytes; leave it out for a change to all"));
        } else if labels.len() > MAX_LABELS || names().any(|name| name.len() > MAX_NAME_BYTES) {
            return Err(format!("labels: there can be {MAX_LABELS} at most, of up to {MAX_NAME_BYTES} bytes each"));
        } else if !(Time(0)..=Time::MAX).contains(&time) {
            return Err("time: it must be after 1970 and before the year 9000".into());
        }
        let parts = Vec::from_iter(["change", summary, group.unwrap_or_default()].into_iter().chain(names()));
        let id = content_id(&parts, time);
        Ok(Self { id, time, summary: summary.into(), group: group.map(String::from), labels, is_observed: false })
    }

    /// Whether it was made to that group, or to all.
    pub fn touches(&self, group: &str) -> bool {
        self.group.as_ref().is_none_or(|own| own == group)
    }

    /// Its summary within a sentence. Someone else's words are quoted.
    pub fn phrase(&self) -> String {
        if self.is_observed { self.summary.clone() } else { format!("the change \"{}\"", self.summary) }
    }
}
