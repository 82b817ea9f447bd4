//! A series that detection has, for a driver that wants to know of them all.

use std::sync::Arc;

use watchfire_detectors_core::Setup;
use watchfire_types::{Kind, Names, SeriesId, Step};

use crate::Settings;
use crate::config::policy::Policies;

/// A series that a pipeline has.
pub struct Watched {
    /// The very one that its points share.
    pub id: Arc<SeriesId>,
    pub source: String,
    pub kind: Kind,
    pub step: Step,
    /// Its entity's.
    pub labels: Names,
}

impl Watched {
    /// The detector that those settings give it; `None` if that one takes other series too.
    pub fn setup(&self, settings: &Settings) -> Option<Setup> {
        let SeriesId { group, entity, metric, .. } = &*self.id;
        let policy = Policies::new(settings).of(self.kind, self.step, ([group, entity], &self.labels), Some(metric));
        policy.is_tunable().then(|| policy.setup())
    }
}
