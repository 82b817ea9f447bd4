//! From trials to advice (section III-E): the 3σ rule, the order of preference, and whether a change is worth it.

use watchfire_detectors_core::Setup;
use watchfire_detectors_core::tuning::history::moments;
use watchfire_detectors_core::tuning::{History, Measures, Preference, Rated, Start};
use watchfire_types::{Step, build};

use crate::cube::Cube;
use crate::trial::{End, Trial};
use crate::{Objective, Plan, WarmStart};

/// Settings that are nearer than this to a better recommendation's are no other choice.
const ALIKE: f64 = 0.2;
/// The clear gain in F-score that the standard settings and the search's best each need, in turn, to come first. The
/// search's best is the one of many that suits the injected faults most, so a smaller gain is as often a loss on real
/// ones.
const LEAST_GAINS: [f64; 2] = [0.0, 0.1];

/// What a search found.
#[non_exhaustive]
pub struct Outcome {
    /// The best first. That is the current detector, unless another is clearly better.
    pub recommendations: Vec<Rated>,
    pub current: Rated,
    /// In the order in which they were proposed.
    pub trials: Vec<Rated>,
    pub start: Start,
    /// The period in steps that the spectrum shows.
    pub period: Option<usize>,
    /// What there is to keep for similar series.
    pub warm_start: Option<WarmStart>,
}

impl Outcome {
    /// The first recommendation, if it is not the current detector.
    pub fn change(&self) -> Option<&Rated> {
        self.recommendations.first().filter(|first| first.setup != self.current.setup)
    }
}

/// Whether an MSE and an NF are within three deviations of all. Trials that share a forecast count once, since a search
/// dwells on one detector.
fn three_sigma(mut all: Vec<[f64; 2]>) -> impl Fn([f64; 2]) -> bool {
    all.sort_by(|a, b| a[0].total_cmp(&b[0]));
    all.dedup_by(|a, b| (0..2).all(|term| (a[term] - b[term]).abs() <= 0.05 * b[term]));
    let [mses, nfs] = [0, 1].map(|term| moments(&Vec::from_iter(all.iter().map(|terms| terms[term]))));
    let margin = |[mean, deviation]: [f64; 2]| (3.0 * deviation).max(0.05 * mean);
    move |[mse, nf]| (mse - mses[0]).abs() <= margin(mses) && (nf - nfs[0]).abs() <= margin(nfs)
}

pub(crate) fn recommend(
    (current, standard): (&Trial, Option<&Trial>),
    trials: &[Trial],
    plan: &Plan,
    history: &History,
    periods: &[usize],
) -> Outcome {
    let is_usual =
        three_sigma(trials.iter().filter(|trial| !trial.merits.is_empty()).map(|trial| trial.mse_nf).collect());
    let mut ranked = Vec::from_iter(trials.iter().filter(|trial| trial.end == End::Finished && is_usual(trial.mse_nf)));
    let cost = |trial: &Trial| match (plan.objective, plan.preference) {
        (Objective::MseNf, Preference::Precision) => trial.mse_nf[0],
        (Objective::MseNf, Preference::Recall) => trial.mse_nf[1],
        _ => -trial.merit(),
    };
    ranked.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
    let is_alike = |a: &Setup, b: &Setup| {
        let (cube, both) = (Cube { space: a.detector.space(), periods }, a.tuning.as_ref().zip(b.tuning.as_ref()));
        a.detector == b.detector
            && both.is_some_and(|(a, b)| cube.distance(&cube.point(&a.settings), &cube.point(&b.settings)) < ALIKE)
    };
    let mut first = current;
    for (rival, least) in [standard, ranked.first().copied()].into_iter().zip(LEAST_GAINS) {
        let gain = |rival: &Trial| {
            rival.tally.clear_gain(rival.threshold, (&first.tally, first.threshold), plan.preference.beta())
        };
        // The paper's objectives say nothing of faults, so their order stands as it is.
        first = rival.filter(|rival| plan.objective != Objective::Faults || gain(rival) > least).unwrap_or(first);
    }
    let mut chosen = vec![first];
    for trial in ranked {
        if chosen.len() < plan.top && !chosen.iter().any(|better| is_alike(&better.setup, &trial.setup)) {
            chosen.push(trial);
        }
    }
    let rate = |trial: &Trial| rated(trial, plan, history);
    Outcome {
        recommendations: chosen.into_iter().map(rate).collect(),
        current: rate(current),
        trials: trials.iter().map(rate).collect(),
        start: Start::Cold,
        period: None,
        warm_start: None,
    }
}

pub(crate) fn rated(trial: &Trial, plan: &Plan, history: &History) -> Rated {
    let (rates, [mse, nf]) = (trial.tally.at(trial.threshold, true), trial.mse_nf);
    let measures = Measures {
        precision: rates.precision(),
        recall: rates.recall,
        f_score: rates.f_score(plan.preference.beta()),
        alarms_per_day: rates.alarms * Step::DAY.millis() as f64 / history.step.millis() as f64,
        mse,
        nf,
    };
    let failure = if let End::Failed(cause) = &trial.end { Some(cause.clone()) } else { None };
    build!(Rated { setup: trial.setup.clone(), measures: (trial.end == End::Finished).then_some(measures), failure })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_three_sigma_rule_drops_outliers_and_not_the_one_that_differs_from_many_copies() {
        let spread = (0..30).map(|at| [1.1f64.powi(at % 6), 1.1f64.powi(at / 6)]);
        let is_usual = three_sigma(spread.chain([[30.0, 1.0], [1.0, 30.0]]).collect());
        assert_eq!([[1.2, 1.2], [30.0, 1.0], [1.0, 30.0]].map(is_usual), [true, false, false]);
        assert!(three_sigma([vec![[1.0; 2]; 90], vec![[2.0, 0.1]]].concat())([2.0, 0.1]));
    }
}
