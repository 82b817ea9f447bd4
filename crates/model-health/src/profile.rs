//! What a model's features were like in its training data.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};
use watchfire_types::Observation;

use crate::behaviour;
use crate::feature_step::{Behaviour, Variety};
use crate::statistics::split_metric;

/// Says which features are meant to vary, and how important each is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Profile)]
pub struct Profile {
    varieties: BTreeMap<String, Variety>,
    importance: BTreeMap<String, f64>,
}

impl Profile {
    /// From events of model statistics. A feature counts as it was at the last time at which it varied.
    /// `None` if they say neither that a feature varies nor how important one is.
    pub fn new(events: &[Observation]) -> Option<Self> {
        let mut profile = Self::default();
        events.chunk_by(|a, b| a.time == b.time).for_each(|events| profile.add(events));
        Some(profile).filter(|profile| *profile != Self::default())
    }

    fn add(&mut self, events: &[Observation]) {
        let mut values = BTreeMap::new();
        for event in events {
            for ((metric, &value), more) in event.metrics.iter().zip(&event.values).zip(&event.statistics) {
                values.extend((!value.is_nan()).then_some((metric, value)));
                self.importance.extend(more.importance.map(|importance| (feature_of(metric).into(), importance)));
            }
        }
        for feature in values.keys().map(|metric| feature_of(metric)) {
            let of = |part: &str, name: &str| values.get(&format!("{feature}{part}.{name}")[..]).copied();
            // A vector has no deviation of its own, and varies if its first dimension does.
            let of = |name: &str| of("", name).or_else(|| of("[0]", name).filter(|_| name == "std"));
            if let Behaviour::Varies(variety) = behaviour::of_statistics(of, None, None) {
                self.varieties.insert(feature.into(), variety);
            }
        }
    }

    pub fn variety(&self, feature: &str) -> Option<&Variety> {
        self.varieties.get(feature)
    }

    /// The features that vary, without the series of their categories and dimensions.
    pub(crate) fn features(&self) -> impl Iterator<Item = &str> {
        self.varieties.keys().map(String::as_str).filter(|name| !name.contains(['=', '[']))
    }

    pub fn importance(&self, feature: &str) -> Option<f64> {
        self.importance.get(feature).copied()
    }
}

fn feature_of(metric: &str) -> &str {
    split_metric(metric, |_| false).0
}
