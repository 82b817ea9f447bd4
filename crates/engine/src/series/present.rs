//! What is going on in a series, as far as no event has said so yet.

use watchfire_detectors_core::Verdict;
use watchfire_types::{Anomaly, Filtered, Time, build};

use super::Series;
use super::subject::Subject;

impl Series {
    /// Each with its worst value so far, the oldest first.
    pub(crate) fn open_anomalies(&self) -> Vec<Anomaly> {
        let displaced = self.checks.iter().flat_map(|checks| checks.displaced());
        displaced.map(|it| self.policy.bounds.around(it.anomaly.clone())).collect()
    }

    /// The flags that are going on, if a filter keeps them from being an anomaly.
    pub(crate) fn held(&self) -> Option<Filtered> {
        let subject = Subject {
            id: &self.id,
            policy: &self.policy,
            feature: self.feature.as_deref(),
            granularity: self.granularity(),
            is_rollup: self.rolled_up.is_some(),
            is_ratio: self.is_ratio(),
        };
        self.episode.as_ref()?.held(&subject)
    }

    /// The lower edge, the expected value and the upper edge that it would have without its trouble, if it has any.
    pub(crate) fn normal(&self) -> Option<[f64; 3]> {
        let Some(oldest) = self.checks.as_ref().and_then(|checks| checks.displaced().first()) else {
            return self.episode.as_ref().map(|episode| episode.first_band(&self.policy));
        };
        let (time, value) = self.last?;
        let [lower, expected, upper] = oldest.band(Time(time), self.usual(value))?;
        let limited = self.policy.bounds.limit(build!(Verdict { lower, expected, upper }), value);
        Some([limited.lower, limited.expected, limited.upper])
    }
}
