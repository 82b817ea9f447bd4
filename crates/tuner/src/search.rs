//! The paper's algorithm 1: a warm start, and then rounds of trials that the surrogates propose.
//!
//! A round's trials are chosen together and run side by side, so the result does not depend on the threads.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use fastrand::Rng;
use watchfire_detectors_core::fitted::Family;
use watchfire_detectors_core::space::{Chosen, Tuning};
use watchfire_detectors_core::tuning::{History, Preference, Start};
use watchfire_detectors_core::{DetectorKind, Setup};
use watchfire_types::build;

use crate::acquisition::{Arm, Proposal, propose};
use crate::cube::Cube;
use crate::recommend::recommend;
use crate::rocka::Shape;
use crate::trial::{CrossValidation, End, Trial};
use crate::{Knowledge, Objective, Observer, Outcome, Plan, WarmStart};

/// The trials of a round. A network's trial takes tens of times as long as any other, so networks have their turn in
/// every fourth round only, with half as many.
const ROUND: usize = 8;
const SLOW_TURN: usize = 4;
/// After this many trials, of a quick detector and of a network, one gets no more while its merit trails by this much.
const PATIENCE: [usize; 2] = [6, 3];
const TRAILING: f64 = 0.08;

struct Search<'a> {
    validation: CrossValidation<'a>,
    plan: &'a Plan,
    observer: &'a dyn Observer,
    /// One for each of the plan's detectors.
    arms: Vec<Arm<'a>>,
    current: Trial,
    trials: Vec<Trial>,
}

/// Paces a trial, and if told so does not stop it: there is no outcome without the first two, which are mostly quick.
struct Unstopped<'a>(&'a dyn Observer, bool);

impl Observer for Unstopped<'_> {
    fn goes_on(&self) -> bool {
        self.0.goes_on() || self.1
    }
}

/// Searches until the plan's trials are done or the observer stops it. The error says why there is no outcome.
pub fn tune(history: &History, plan: &Plan, knowledge: &Knowledge, observer: &dyn Observer) -> Result<Outcome, String> {
    let count = history.values.iter().filter(|value| !value.is_nan()).count();
    if count < History::LEAST_VALUES {
        return Err(format!("it has {count} values, and tuning takes {}", History::LEAST_VALUES));
    }
    let mut random = Rng::with_seed(plan.seed);
    let validation = CrossValidation::new(history, &mut random);
    let current = validation.run(
        plan.current.clone(),
        plan,
        None,
        &Unstopped(observer, plan.current.detector.family().is_none()),
    );
    match &current.end {
        End::Finished => {}
        End::Failed(cause) => return Err(format!("its current detector cannot be tried: {cause}")),
        _ => return Err("the search was stopped before its current detector had been tried".into()),
    }
    let periods = periods(history, validation.period);
    let arm = |space| Arm { cube: Cube { space, periods: &periods }, known: Vec::new(), is_open: false };
    let arms = plan.detectors.iter().map(|detector| arm(detector.space())).collect();
    let standard = standard(&validation, plan, observer);
    let mut search = Search { validation, plan, observer, arms, current, trials: Vec::new() };
    let shape = Shape::of(history);
    let (start, mut starts) = search.starts(knowledge.advice(&shape));
    for number in 1.. {
        let left = plan.trials - search.trials.len();
        let mut round = search.round(number, &mut starts, start != Start::Adopted, &mut random);
        round.truncate(left);
        search.run(&round);
        if round.is_empty() || !observer.goes_on() {
            break;
        }
    }
    let Search { validation, current, trials, .. } = search;
    if standard.is_none() && trials.is_empty() {
        return Err("the search was stopped before any candidate had been tried".into());
    }
    // One that was cut very short has nothing to teach.
    let warm_start =
        WarmStart::new(shape, &trials).filter(|_| start != Start::Adopted && trials.len() >= plan.trials.min(ROUND));
    Ok(Outcome {
        start,
        warm_start,
        period: validation.period,
        ..recommend((&current, standard.as_ref()), &trials, plan, history, &periods)
    })
}

/// `auto` with the defaults of its space, if it is a candidate. Its threshold is for F1, and is found for any other
/// aim.
fn standard(validation: &CrossValidation<'_>, plan: &Plan, observer: &dyn Observer) -> Option<Trial> {
    let detector = Some(DetectorKind::default()).filter(|auto| plan.detectors.contains(auto))?;
    let settings = Cube { space: detector.space(), periods: &[] }.defaults();
    let setup = build!(Setup { detector, tuning: Some(Tuning { settings, threshold: 1.0 }) });
    let bar = (plan.preference != Preference::F1).then_some(&[][..]);
    let trial =
        (plan.objective == Objective::Faults).then(|| validation.run(setup, plan, bar, &Unstopped(observer, true)));
    trial.filter(|trial| trial.end == End::Finished)
}

/// The spectrum's period, the day and the week, where the first fit has two rounds of them.
fn periods(history: &History, found: Option<usize>) -> Vec<usize> {
    let mut periods = Vec::new();
    for period in found.into_iter().chain([history.per_day(), 7 * history.per_day()]) {
        if (2..=(history.values.len() / 8).min(4032)).contains(&period) && !periods.contains(&period) {
            periods.push(period);
        }
    }
    periods.extend(periods.is_empty().then_some(2));
    periods
}

impl Search<'_> {
    /// The cluster's best settings, and each detector's defaults where the cluster has none for it.
    fn starts(&self, advice: Option<(&WarmStart, bool)>) -> (Start, Vec<Proposal>) {
        let point = |arm: usize, chosen: &Chosen| (arm, self.arms[arm].cube.point(chosen));
        let arm_of = |detector| self.plan.detectors.iter().position(|&known| known == detector);
        let best = advice.iter().flat_map(|(warm_start, _)| &warm_start.best);
        let mut round = Vec::from_iter(best.filter_map(|(detector, chosen)| Some(point(arm_of(*detector)?, chosen))));
        if advice.is_some_and(|(_, is_settled)| is_settled) && !round.is_empty() && !self.plan.always_searches {
            return (Start::Adopted, round[..1].to_vec());
        }
        let start = if round.is_empty() { Start::Cold } else { Start::Warm };
        let untried = Vec::from_iter((0..self.arms.len()).filter(|&arm| round.iter().all(|known| known.0 != arm)));
        round.extend(untried.into_iter().map(|arm| point(arm, &Chosen::new())));
        (start, round)
    }

    /// What a trial must keep up with, besides the others. The paper's objectives rank the candidates alone.
    fn rival(&self) -> Option<&Trial> {
        Some(&self.current).filter(|_| self.plan.objective == Objective::Faults)
    }

    fn is_slow(&self, arm: usize) -> bool {
        self.plan.detectors[arm].family().is_some_and(Family::is_network)
    }

    /// The slow trials come first, so that the threads end together. Empty if there is nothing left to try.
    fn round(&mut self, number: usize, starts: &mut Vec<Proposal>, searches: bool, random: &mut Rng) -> Vec<Proposal> {
        let mut take = |is_slow: bool, count: usize| {
            let given = Vec::from_iter(starts.extract_if(.., |(arm, _)| self.is_slow(*arm) == is_slow));
            if !given.is_empty() || !searches {
                return given;
            }
            let best =
                self.arms.iter().filter_map(Arm::merit).fold(self.rival().map_or(f64::MIN, Trial::merit), f64::max);
            for index in 0..self.arms.len() {
                let (is_turn, arm) = (self.is_slow(index) == is_slow, &mut self.arms[index]);
                let is_hopeful =
                    arm.known.len() < PATIENCE[usize::from(is_slow)] || arm.merit() > Some(best - TRAILING);
                arm.is_open = is_turn && is_hopeful;
            }
            propose(&mut self.arms, self.plan.strategy, count, random)
        };
        let quick = take(false, ROUND);
        let slow =
            if number.is_multiple_of(SLOW_TURN) || quick.is_empty() { take(true, ROUND / 2) } else { Vec::new() };
        [slow, quick].concat()
    }

    fn run(&mut self, round: &[Proposal]) {
        let finished = self.trials.iter().chain(self.rival()).filter(|trial| trial.end == End::Finished);
        let bar =
            finished.max_by(|a, b| a.merit().total_cmp(&b.merit())).map_or(Vec::new(), |best| best.merits.clone());
        let (next, done) = (AtomicUsize::new(0), Vec::from_iter(round.iter().map(|_| OnceLock::new())));
        let work = || {
            while let Some(((arm, point), place)) = round.iter().zip(&done).nth(next.fetch_add(1, Ordering::Relaxed)) {
                let tuning = Some(Tuning { settings: self.arms[*arm].cube.settings(point), threshold: 1.0 });
                let setup = build!(Setup { detector: self.plan.detectors[*arm], tuning });
                if self.observer.goes_on() {
                    let trial = place.get_or_init(|| self.validation.run(setup, self.plan, Some(&bar), self.observer));
                    if trial.end != End::Stopped {
                        self.observer.tried(&crate::recommend::rated(trial, self.plan, self.validation.history));
                    }
                }
            }
        };
        std::thread::scope(|scope| {
            (1..self.plan.threads.min(round.len())).for_each(|_| drop(scope.spawn(work)));
            work();
        });
        for ((arm, point), trial) in round.iter().zip(done) {
            if let Some(trial) = trial.into_inner().filter(|trial| trial.end != End::Stopped) {
                self.note(*arm, point, trial, &bar);
            }
        }
    }

    /// One that did not finish is taken to trail the best at the end as it did then; one that failed, by far.
    fn note(&mut self, arm: usize, point: &[f64], trial: Trial, bar: &[f64]) {
        let trail = trial.merits.iter().zip(bar).next_back().map_or(1.0, |(own, best)| best - own);
        let guess = bar.last().unwrap_or(&self.current.merit()) - trail;
        self.arms[arm].known.push((point.to_vec(), if trial.end == End::Finished { trial.merit() } else { guess }));
        self.trials.push(trial);
    }
}

impl Trial {
    pub(crate) fn merit(&self) -> f64 {
        self.merits.last().copied().unwrap_or(f64::MIN)
    }
}
