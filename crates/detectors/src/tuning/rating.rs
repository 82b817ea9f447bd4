//! What a search is asked for, and how it rates a detector.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};

use crate::Setup;

/// What matters more.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Preference)]
#[serde(rename_all = "lowercase")]
pub enum Preference {
    Precision,
    Recall,
    #[default]
    F1,
}

impl Preference {
    /// As in a config.
    pub fn name(self) -> &'static str {
        ["precision", "recall", "f1"][self as usize]
    }

    /// How many times as much recall weighs as precision.
    pub fn beta(self) -> f64 {
        [0.5, 2.0, 1.0][self as usize]
    }
}

/// What a search began with.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Start)]
#[serde(rename_all = "lowercase")]
pub enum Start {
    /// Each detector's defaults.
    Cold,
    /// The best settings of a similar series.
    Warm,
    /// Those of a cluster that has been searched enough. Nothing else was tried.
    Adopted,
}

impl Start {
    /// As in JSON.
    pub fn name(self) -> &'static str {
        ["cold", "warm", "adopted"][self as usize]
    }
}

/// A detector, and how it did.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Rated)]
#[non_exhaustive]
pub struct Rated {
    pub setup: Setup,
    /// `None` if it did not finish.
    pub measures: Option<Measures>,
    /// Why it failed, if it did and was not just hopeless.
    pub failure: Option<String>,
}

/// Precision, recall and F-score are on the injected faults that the search did not see.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Measures)]
pub struct Measures {
    pub precision: f64,
    pub recall: f64,
    pub f_score: f64,
    /// On the history as it was.
    pub alarms_per_day: f64,
    pub mse: f64,
    pub nf: f64,
}
