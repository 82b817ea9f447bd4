//! What `detect` and `tune` call their input. A series is its group, entity and metric, less what the file did not
//! give.

use std::borrow::Borrow;

use watchfire_formats::file::DEFAULT_GROUP;
use watchfire_types::{Anomaly, SeriesId, words};

use super::InputFile;

/// What a page calls the files with those names.
pub(crate) fn title(names: &[impl Borrow<str>]) -> String {
    if names.len() > 3 { words::count(names.len(), "file") } else { names.join(", ") }
}

pub(crate) struct Naming {
    /// The entity that was made up from the name of the only file.
    made_up: Option<String>,
}

impl Naming {
    pub(crate) fn new(files: &[InputFile]) -> Self {
        Self { made_up: if let [only] = files { Some(only.entity.clone()) } else { None } }
    }

    /// Whether the file named neither its group nor its entity.
    pub(crate) fn is_made_up(&self, id: &SeriesId) -> bool {
        id.group == DEFAULT_GROUP && self.made_up.as_ref() == Some(&id.entity)
    }

    pub(crate) fn name(&self, id @ SeriesId { group, entity, metric, .. }: &SeriesId) -> String {
        match group.as_str() {
            Anomaly::EVERY => "(all series)".into(),
            DEFAULT_GROUP if self.is_made_up(id) => metric.clone(),
            DEFAULT_GROUP if metric.eq_ignore_ascii_case("value") || metric == Anomaly::EVERY => entity.clone(),
            DEFAULT_GROUP => format!("{entity}/{metric}"),
            _ => format!("{group}/{entity}/{metric}"),
        }
    }
}
