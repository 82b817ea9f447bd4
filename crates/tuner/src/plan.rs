//! What to search for, and how.

use serde::Deserialize;
use watchfire_detectors_core::tuning::{Preference, Rated};
use watchfire_detectors_core::{DetectorKind, Setup};

/// What ranks the trials.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Objective {
    /// The F-score on faults that are injected into the history.
    #[default]
    Faults,
    /// The paper's, and its baseline's.
    MseNf,
    Mse,
}

/// What picks the next trial.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    /// Similarity-weighted expected improvement.
    #[default]
    SwEi,
    Ei,
    Random,
}

/// Equal plans, histories and knowledge give equal outcomes on any number of threads, unless the search is stopped.
#[derive(Clone)]
#[non_exhaustive]
pub struct Plan {
    /// What a candidate has to beat.
    pub current: Setup,
    pub detectors: Vec<DetectorKind>,
    pub preference: Preference,
    pub objective: Objective,
    pub strategy: Strategy,
    /// The most trials, besides those of the current detector and of `auto`'s standard settings.
    pub trials: usize,
    /// How many to recommend.
    pub top: usize,
    pub threads: usize,
    pub seed: u64,
    /// Whether to search even if the series' cluster has been searched enough.
    pub always_searches: bool,
}

impl Plan {
    /// The detectors that can be candidates, the quickest first.
    pub const DETECTORS: [&str; 6] = ["auto", "mmd", "holt-winters", "arima", "lstm", "donut"];
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            current: Setup::default(),
            detectors: Self::DETECTORS.iter().filter_map(|name| name.parse().ok()).collect(),
            preference: Preference::default(),
            objective: Objective::default(),
            strategy: Strategy::default(),
            trials: 100,
            top: 3,
            threads: 1,
            seed: 1,
            always_searches: false,
        }
    }
}

/// Follows a search, and keeps its time.
pub trait Observer: Sync {
    /// Asked many times a second by each thread. It may pause that thread. Once it says no, the search ends with the
    /// trials that are done.
    fn goes_on(&self) -> bool;

    /// Hears of each trial that has ended.
    fn tried(&self, _trial: &Rated) {}
}
