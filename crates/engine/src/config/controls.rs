//! What people change while Watchfire runs: silences, accepted levels, and the weights that their feedback gives.

use std::collections::BTreeSet;

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Names, Time};

use crate::{Settings, Silence, Weights};

/// The controls in force.
#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::Controls)]
#[non_exhaustive]
pub struct Controls {
    pub weights: Weights,
    pub silences: Vec<Silence>,
    /// The ids of the reports that a person has ended.
    #[persist(optional)]
    pub accepted: BTreeSet<String>,
    /// Those among them that were called over. Of the others the present level was accepted.
    #[persist(optional)]
    pub resolved: BTreeSet<String>,
}

impl Controls {
    /// A silence, of the config or of these, that covers the anomaly at that time.
    pub fn silence<'a>(
        &'a self,
        settings: &'a Settings,
        anomaly: &Anomaly,
        labels: &Names,
        time: Time,
    ) -> Option<&'a Silence> {
        settings.silences.iter().chain(&self.silences).find(|silence| silence.covers(anomaly, labels, time))
    }
}
