//! Runs one detector over the history, in folds of growing length, so that a hopeless one can be stopped after the
//! first.
//!
//! An online detector learns from all that comes before. A model is fitted anew on what comes before each fold.

use std::ops::Range;

use fastrand::Rng;
use watchfire_detectors_core::fitted::Trained;
use watchfire_detectors_core::space::Tuning;
use watchfire_detectors_core::tuning::History;
use watchfire_detectors_core::{Detector, DetectorKind, Setup, Verdict};

use crate::faults::{Fault, Injector};
use crate::tally::{Found, Peaks, Tally};
use crate::{Objective, Observer, Plan, mse_nf, period};

/// The first quarter of the values is only learned from, and more if the rest has over this many steps.
const MAX_JUDGED: usize = 110_000;
/// Where each fold ends, in sixteenths of the judged steps.
const FOLDS: [usize; 4] = [1, 4, 8, 16];
/// By how much a merit may trail the best at the end of each fold but the last.
const HOPELESS: [f64; 3] = [0.5, 0.25, 0.15];
/// A fault for every few steps, up to this many.
const MAX_FAULTS: usize = 2400;
const STEPS_PER_FAULT: usize = 4;
/// The observer is asked once in this many steps.
const PACE: usize = 64;

/// What all trials of one series share.
pub(crate) struct CrossValidation<'a> {
    pub(crate) history: &'a History,
    pub(crate) period: Option<usize>,
    folds: Vec<(Range<usize>, Vec<Fault>)>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum End {
    Finished,
    Hopeless,
    Failed(String),
    /// The observer ended the search.
    Stopped,
}

pub(crate) struct Trial {
    /// With the threshold that was found for it.
    pub(crate) setup: Setup,
    /// The threshold on the scores in its tally.
    pub(crate) threshold: f64,
    pub(crate) tally: Tally,
    pub(crate) mse_nf: [f64; 2],
    /// The logarithm of its objective, such that more is better, after each fold that it finished.
    pub(crate) merits: Vec<f64>,
    pub(crate) end: End,
}

enum Runner {
    /// With whether it is tuned, and the next step.
    Online(DetectorKind, bool, Box<dyn Detector>, i64),
    Fitted(Box<Trained>),
}

impl Runner {
    fn observe(&mut self, value: f64) -> Option<Verdict> {
        match self {
            Self::Online(_, _, detector, next) => {
                *next += 1;
                (!value.is_nan()).then(|| detector.observe(*next - 1, value))?
            }
            Self::Fitted(trained) => trained.observe(value),
        }
    }

    fn copy(&self) -> Result<Self, End> {
        match self {
            Self::Online(kind, is_tuned, detector, next) => {
                let load = |bytes: Vec<u8>| kind.load(kind.version(), *is_tuned, &bytes);
                let copy = detector.save().and_then(load).map_err(|error| End::Failed(error.to_string()))?;
                Ok(Self::Online(*kind, *is_tuned, copy, *next))
            }
            Self::Fitted(trained) => Ok(Self::Fitted(trained.clone())),
        }
    }

    /// The runner for the steps from `start` on. `earlier` is the one that ran up to there.
    fn at(start: usize, earlier: Option<Self>, job: &Job<'_>) -> Result<Self, End> {
        let Job { history, setup: Setup { detector, tuning, .. }, .. } = *job;
        if let Some(family) = detector.family() {
            let (place, goes_on) = ((history.step, history.first + start as i64), || job.observer.goes_on());
            let trained = Trained::new(family, tuning.as_ref(), place, &history.values[..start], &goes_on);
            job.pace(0)?;
            return Ok(Self::Fitted(trained.map_err(End::Failed)?.into()));
        } else if let Some(earlier) = earlier {
            return Ok(earlier);
        }
        let online = match tuning {
            Some(tuning) => {
                detector.build_tuned(history.step, &tuning.settings, Some(tuning.threshold).filter(|_| job.is_settled))
            }
            None => detector.build(history.step),
        };
        let mut runner = Self::Online(*detector, tuning.is_some(), online, history.first);
        for (at, &value) in history.values[..start].iter().enumerate() {
            job.pace(at)?;
            runner.observe(value);
        }
        Ok(runner)
    }
}

#[derive(Clone, Copy)]
struct Job<'a> {
    history: &'a History,
    setup: &'a Setup,
    /// Whether the setup's threshold holds, and is not to be found.
    is_settled: bool,
    observer: &'a dyn Observer,
}

impl Job<'_> {
    fn pace(&self, at: usize) -> Result<(), End> {
        if !at.is_multiple_of(PACE) || self.observer.goes_on() { Ok(()) } else { Err(End::Stopped) }
    }
}

fn folds(history: &History) -> impl Iterator<Item = Range<usize>> {
    let known = Vec::from_iter((0..history.values.len()).filter(|&at| !history.values[at].is_nan()));
    let judged = &known[(known.len() / 4).max(known.len().saturating_sub(MAX_JUDGED))..];
    let edge = |sixteenths: usize| judged.get(judged.len() * sixteenths / 16).copied().unwrap_or(history.values.len());
    let mut start = edge(0);
    FOLDS.map(edge).into_iter().map(move |end| std::mem::replace(&mut start, end)..end)
}

impl<'a> CrossValidation<'a> {
    pub(crate) fn new(history: &'a History, random: &mut Rng) -> Self {
        let period = period::find(history);
        let injector = Injector::new(history, period);
        let judged: usize = folds(history).map(|fold| fold.len()).sum();
        let count = |fold: &Range<usize>| (MAX_FAULTS * fold.len() / judged).min(fold.len() / STEPS_PER_FAULT);
        let folds = folds(history).map(|fold| (fold.clone(), injector.inject(fold.clone(), count(&fold), random)));
        Self { history, period, folds: folds.collect() }
    }

    /// `bar` has the best trial's merits. With none, the setup keeps its threshold.
    pub(crate) fn run(&self, setup: Setup, plan: &Plan, bar: Option<&[f64]>, observer: &dyn Observer) -> Trial {
        let (tally, merits) = (Tally::default(), Vec::new());
        let mut trial =
            Trial { setup: setup.clone(), threshold: 1.0, tally, mse_nf: [0.0; 2], merits, end: End::Finished };
        let job = Job { history: self.history, setup: &setup, is_settled: bar.is_none(), observer };
        let run = std::panic::AssertUnwindSafe(|| self.run_folds(&job, plan, bar.unwrap_or_default(), &mut trial));
        let ended = std::panic::catch_unwind(run).unwrap_or_else(|_| Err(End::Failed("the detector panicked".into())));
        if let Some(Tuning { threshold, .. }) = trial.setup.tuning.as_mut().filter(|_| !job.is_settled) {
            *threshold = trial.threshold;
        }
        Trial { end: ended.err().unwrap_or(End::Finished), ..trial }
    }

    fn run_folds(&self, job: &Job<'_>, plan: &Plan, bar: &[f64], trial: &mut Trial) -> Result<(), End> {
        let (mut earlier, mut estimate, values, beta) =
            (None, Vec::new(), &self.history.values, plan.preference.beta());
        let (first, score) =
            (self.folds[0].0.start, |verdict: Option<Verdict>| verdict.map_or(0.0, |verdict| verdict.score));
        for (number, (fold, faults)) in self.folds.iter().enumerate() {
            let (mut runner, mut scores, mut found) = (Runner::at(fold.start, earlier, job)?, Vec::new(), Vec::new());
            for at in fold.clone() {
                job.pace(at)?;
                while let Some(fault) = faults.get(found.len()).filter(|fault| fault.start == at) {
                    let mut copy = runner.copy()?;
                    found.push(
                        fault.values.iter().map(|&value| copy.observe(value)).fold(Peaks::default(), Peaks::with),
                    );
                }
                let verdict = runner.observe(values[at]);
                trial.tally.add(values[at], verdict);
                scores.push(score(verdict));
                estimate.push(verdict.map_or(f64::NAN, |verdict| verdict.expected));
            }
            for (fault, peaks) in faults.iter().zip(found) {
                let clean =
                    scores[fault.start - fold.start..][..fault.values.len()].iter().copied().fold(0.0, f64::max);
                trial.tally.add_fault(Found { step: fault.start - first, is_held: fault.is_held, peaks, clean });
            }
            let f_score;
            (trial.threshold, f_score) = if job.is_settled {
                (1.0, trial.tally.at(1.0, false).f_score(beta))
            } else {
                trial.tally.best_threshold(beta)
            };
            trial.mse_nf = mse_nf::terms(&values[first..fold.end], &estimate, self.period.unwrap_or(1));
            let merit = match plan.objective {
                Objective::Faults => f_score.max(0.01).ln(),
                Objective::MseNf => -(trial.mse_nf[0] + trial.mse_nf[1]).max(1e-6).ln(),
                Objective::Mse => -trial.mse_nf[0].max(1e-6).ln(),
            };
            trial.merits.push(merit);
            if bar.get(number).zip(HOPELESS.get(number)).is_some_and(|(best, margin)| merit < best - margin) {
                return Err(End::Hopeless);
            }
            earlier = Some(runner);
        }
        Ok(())
    }
}

/// A setup's verdict on each step, as in a trial: `None` for those that are only learned from, and for those after the
/// observer has stopped it or a fit has failed.
pub fn backtest(history: &History, setup: &Setup, observer: &dyn Observer) -> Vec<Option<Verdict>> {
    let (job, mut verdicts) = (Job { history, setup, is_settled: true, observer }, vec![None; history.values.len()]);
    let run = |earlier, fold: Range<usize>| {
        let mut runner = Runner::at(fold.start, earlier, &job)?;
        fold.into_iter().try_for_each(|at| job.pace(at).map(|()| verdicts[at] = runner.observe(history.values[at])))?;
        Ok::<_, End>(Some(runner))
    };
    drop(folds(history).try_fold(None, run));
    verdicts
}
