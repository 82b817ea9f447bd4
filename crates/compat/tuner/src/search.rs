//! A search, and what it finds.

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_detectors::Verdict;
use watchfire_detectors_core::tuning;
use watchfire_rollout::{Method, Setup};
use watchfire_tuner_core as living;

use crate::{History, Knowledge, Lesson, Measures, Objective, Preference, Start, Strategy};

mirror! {
    #[derive(Clone)]
    struct Plan = living::Plan, [from, default] {
        current: Setup => convert, detectors: Vec<Method> => convert, preference: Preference, objective: Objective,
        strategy: Strategy, trials: usize, top: usize, threads: usize, seed: u64, always_searches: bool,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Rated = tuning::Rated, [from, default] {
        setup: Setup => convert, measures: Option<Measures>, failure: Option<String>,
    }
}

impl Plan {
    pub const DETECTORS: [&str; 6] = ["auto", "mmd", "holt-winters", "arima", "lstm", "donut"];
}

impl Default for Plan {
    fn default() -> Self {
        living::Plan::default().convert()
    }
}

pub struct Outcome {
    pub recommendations: Vec<Rated>,
    pub current: Rated,
    pub trials: Vec<Rated>,
    pub start: Start,
    pub period: Option<usize>,
    pub lesson: Option<Lesson>,
}

impl Outcome {
    pub fn change(&self) -> Option<&Rated> {
        self.recommendations.first().filter(|first| first.setup != self.current.setup)
    }
}

pub trait Observer: Sync {
    fn goes_on(&self) -> bool;

    fn tried(&self, _trial: &Rated) {}
}

struct Adapted<'a>(&'a dyn Observer);

impl living::Observer for Adapted<'_> {
    fn goes_on(&self) -> bool {
        self.0.goes_on()
    }

    fn tried(&self, trial: &tuning::Rated) {
        self.0.tried(&trial.convert());
    }
}

pub fn tune(history: &History, plan: &Plan, knowledge: &Knowledge, observer: &dyn Observer) -> Result<Outcome, String> {
    let found = living::tune(history, &plan.living(), &knowledge.0, &Adapted(observer))?;
    Ok(Outcome {
        recommendations: found.recommendations.convert(),
        current: found.current.convert(),
        trials: found.trials.convert(),
        start: found.start,
        period: found.period,
        lesson: found.warm_start.map(Lesson),
    })
}

pub fn backtest(history: &History, setup: &Setup, observer: &dyn Observer) -> Vec<Option<Verdict>> {
    living::backtest(history, &setup.living(), &Adapted(observer)).convert()
}
