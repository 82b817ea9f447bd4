//! What `detect` calls a series: its group, entity and metric, less the parts that the file did not give.

use watchfire_engine::SeriesId;
use watchfire_events::Anomaly;
use watchfire_events::file::DEFAULT_GROUP;

use crate::input::InputFile;

pub(super) struct Naming {
    /// The entity that was made up from the name of the only file.
    made_up: Option<String>,
}

impl Naming {
    pub(super) fn new(files: &[InputFile]) -> Self {
        Self { made_up: if let [only] = files { Some(only.entity.clone()) } else { None } }
    }

    pub(super) fn name(&self, SeriesId { group, entity, metric }: &SeriesId) -> String {
        match group.as_str() {
            Anomaly::EVERY => "(all series)".into(),
            DEFAULT_GROUP if self.made_up.as_ref() == Some(entity) => metric.clone(),
            DEFAULT_GROUP if metric.eq_ignore_ascii_case("value") || metric == Anomaly::EVERY => entity.clone(),
            DEFAULT_GROUP => format!("{entity}/{metric}"),
            _ => format!("{group}/{entity}/{metric}"),
        }
    }
}
