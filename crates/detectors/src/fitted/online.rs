//! A model as an online detector: fitted in the background on a trailing history, and again as that grows old.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_state::StateError;
use watchfire_types::Step;

use crate::detector::Gate;
use crate::fitted::background::{Job, Work};
use crate::fitted::chow::{Chow, Criteria};
use crate::fitted::linear::DAY;
use crate::fitted::models::{Row, Table};
use crate::fitted::scorer::{Scorer, verdict};
use crate::fitted::{Family, MIN_EFFECT};
use crate::space::Tuning;
use crate::{Detector, Direction, Evidence, Verdict};

/// The first fit takes two days and the history has fourteen, each within these numbers of steps.
const FIRST: [usize; 2] = [128, 2880];
const KEPT: [usize; 2] = [512, 8064];
/// A model takes over this many steps after its fitting began, unless it is late and is not waited for.
const ACTIVATION_STEPS: usize = 32;
/// Chow's test is on this many of the latest steps.
const TESTED: usize = 48;

/// The steps that a model is fitted on, for a step of that many milliseconds.
pub(crate) fn kept(step: i64) -> usize {
    ((14 * DAY / step) as usize).clamp(KEPT[0], KEPT[1])
}

/// One model on some metrics of one entity.
#[derive(Serialize, Deserialize)]
pub struct FittedDetector {
    family: Family,
    pub tuning: Option<Tuning>,
    history: Table,
    /// The steps until the next fit begins, or until the one that has begun takes over.
    countdown: usize,
    fitting: Option<Arc<Job<Fitting>>>,
    judges: Vec<Judge>,
}

#[derive(Serialize, Deserialize)]
struct Fitting(Family, Option<Tuning>, Table);

#[derive(Clone, Serialize, Deserialize)]
enum Judge {
    Model(Box<Scorer>),
    Chow(Chow),
}

impl Work for Fitting {
    type Result = Option<Vec<Judge>>;

    fn run(&self) -> Self::Result {
        let Self(family, tuning, table) = self;
        let is_whole = |&at: &usize| !table.targets.iter().chain(&table.context).any(|column| column[at].is_nan());
        (0..table.len()).filter(is_whole).nth(FIRST[0] / 2)?;
        let judge =
            |&family: &Family| Some(Judge::Model(Scorer::fit(family, tuning.as_ref(), table, &|| true).ok()?.into()));
        match family {
            Family::Chow => Some(vec![Judge::Chow(Chow::fit(table))]),
            Family::Ensemble => [Family::HoltWinters, Family::Arima, Family::Prophet].iter().map(judge).collect(),
            _ => Some(vec![judge(family)?]),
        }
    }
}

impl FittedDetector {
    /// For that many targets and context metrics.
    pub fn new(family: Family, tuning: Option<Tuning>, step: Step, [targets, context]: [usize; 2]) -> Self {
        let history = Table {
            start: 0,
            step: step.millis(),
            targets: vec![Vec::new(); targets],
            context: vec![Vec::new(); context],
        };
        let countdown = ((2 * DAY / step.millis()) as usize).clamp(FIRST[0], FIRST[1]);
        Self { family, tuning, history, countdown, fitting: None, judges: Vec::new() }
    }

    fn take(&mut self, targets: Vec<f64>, context: Vec<f64>, gate: Gate<'_>) -> Option<Vec<Verdict>> {
        let row = Row { time: self.history.time(self.history.len()), targets, context };
        let columns = self.history.targets.iter_mut().chain(&mut self.history.context);
        columns.zip(row.targets.iter().chain(&row.context)).for_each(|(column, &value)| column.push(value));
        let votes: Vec<_> = self.judges.iter_mut().map(|judge| judge.judge(&row, &self.history)).collect();
        let mut votes = votes.into_iter().collect::<Option<Vec<_>>>().unwrap_or_default();
        votes.sort_by(|a, b| a[0].score.total_cmp(&b[0].score));
        self.countdown -= 1;
        if self.countdown == 0 {
            self.refit(gate);
        }
        (!votes.is_empty()).then(|| votes.swap_remove(votes.len() / 2))
    }

    fn refit(&mut self, gate: Gate<'_>) {
        let (length, kept) = (self.history.len(), kept(self.history.step));
        let Some(job) = self.fitting.take() else {
            self.history = self.history.part(length.saturating_sub(kept)..length);
            let fitting = Fitting(self.family, self.tuning.clone(), self.history.clone());
            (self.fitting, self.countdown) = (Some(Job::start(fitting)), ACTIVATION_STEPS);
            return;
        };
        let fitted = job.work.2.len();
        if !gate(&|| job.is_ready()) {
            // One that is later than its history is long gives way to a fit on newer steps.
            (self.fitting, self.countdown) = ((length - fitted < kept).then_some(job), 1);
            return;
        }
        if let Some(mut judges) = job.result().clone() {
            for row in (fitted..length).map(|at| self.history.row(at)) {
                judges.iter_mut().for_each(|judge| drop(judge.judge(&row, &self.history)));
            }
            self.judges = judges;
        }
        // Prophet does not follow its target, so it must be fitted more often.
        let share = if matches!(self.family, Family::Prophet | Family::Ensemble | Family::Chow) { 8 } else { 1 };
        self.countdown = (length.min(kept) / share).max(1);
    }
}

impl Detector for FittedDetector {
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        self.observe_row(local_step, vec![value], Vec::new())?.pop()
    }

    fn observe_row(&mut self, local_step: i64, targets: Vec<f64>, context: Vec<f64>) -> Option<Vec<Verdict>> {
        self.observe_gated(local_step, targets, context, &|_| true)
    }

    /// A step that comes again is passed over.
    fn observe_gated(
        &mut self,
        local_step: i64,
        targets: Vec<f64>,
        context: Vec<f64>,
        gate: Gate<'_>,
    ) -> Option<Vec<Verdict>> {
        let step = self.history.step;
        let missed = local_step - self.history.time(self.history.len()) / step;
        if self.history.len() == 0 || missed > kept(step) as i64 {
            *self =
                Self::new(self.family, self.tuning.take(), Step::from_millis(step)?, [targets.len(), context.len()]);
            self.history.start = local_step * step;
        } else if missed < 0 {
            return None;
        }
        while self.history.time(self.history.len()) < local_step * step {
            self.take(vec![f64::NAN; targets.len()], vec![f64::NAN; context.len()], gate);
        }
        self.take(targets, context, gate)
    }

    fn recall(&mut self, values: &[f64], next: i64) {
        let values = &values[values.len().saturating_sub(kept(self.history.step))..];
        self.history.start = (next - values.len() as i64) * self.history.step;
        self.history.targets[0] = values.to_vec();
        self.countdown = self.countdown.saturating_sub(values.len()).max(1);
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        Ok(postcard::to_stdvec(self)?)
    }
}

impl Judge {
    fn judge(&mut self, row: &Row, history: &Table) -> Option<Vec<Verdict>> {
        match self {
            Self::Model(scorer) => scorer.judge(row),
            Self::Chow(chow) => {
                let latest = history.part(history.len() - TESTED..history.len());
                let criteria = Criteria { significance: 1e-6, min_effect: MIN_EFFECT, direction: Direction::Both };
                let score = chow.test(&latest, &criteria)?.score;
                Some(vec![verdict(chow.expected(&latest).pop()?, 3.0 * chow.spread, score, Evidence::Shape)?])
            }
        }
    }
}
