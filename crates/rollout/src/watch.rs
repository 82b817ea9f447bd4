//! A monitor as an online detector: fitted in the background on a trailing history, and again as that grows old.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_detectors::space::Tuning;
use watchfire_detectors::{Evidence, Step, Verdict};

use crate::background::{Job, Work};
use crate::chow::Chow;
use crate::linear::DAY;
use crate::models::{Row, Table};
use crate::referee::{Referee, verdict};
use crate::{Kind, Monitor};

/// The first fit takes two days and the history has fourteen, each within these numbers of steps.
const FIRST: [usize; 2] = [128, 2880];
const KEPT: [usize; 2] = [512, 8064];
/// A model takes over this many steps after its fitting began.
const HANDOVER: usize = 32;
/// Chow's test is on this many of the latest steps.
const TESTED: usize = 48;

/// The steps that a model is fitted on, for a step of that many milliseconds.
pub(crate) fn kept(step: i64) -> usize {
    ((14 * DAY / step) as usize).clamp(KEPT[0], KEPT[1])
}

/// One monitor on some metrics of one entity.
#[derive(Serialize, Deserialize)]
pub struct Watch {
    kind: Kind,
    tuning: Option<Tuning>,
    history: Table,
    /// The steps until the next fit begins, or until the one that has begun takes over.
    countdown: usize,
    fitting: Option<Arc<Job<Fitting>>>,
    judges: Vec<Judge>,
}

#[derive(Serialize, Deserialize)]
struct Fitting(Kind, Option<Tuning>, Table);

#[derive(Clone, Serialize, Deserialize)]
enum Judge {
    Model(Box<Referee>),
    Chow(Chow),
}

impl Work for Fitting {
    type Result = Option<Vec<Judge>>;

    fn run(&self) -> Self::Result {
        let Self(kind, tuning, table) = self;
        let is_whole = |&at: &usize| !table.targets.iter().chain(&table.context).any(|column| column[at].is_nan());
        (0..table.len()).filter(is_whole).nth(FIRST[0] / 2)?;
        let judge =
            |&kind: &Kind| Some(Judge::Model(Referee::fit(kind, tuning.as_ref(), table, &|| true).ok()?.into()));
        match kind {
            Kind::Chow => Some(vec![Judge::Chow(Chow::fit(table))]),
            Kind::Ensemble => [Kind::HoltWinters, Kind::Arima, Kind::Prophet].iter().map(judge).collect(),
            _ => Some(vec![judge(kind)?]),
        }
    }
}

impl Watch {
    /// For that many targets and context metrics.
    pub fn new(kind: Kind, step: Step, [targets, context]: [usize; 2]) -> Self {
        let history = Table {
            start: 0,
            step: step.millis(),
            targets: vec![Vec::new(); targets],
            context: vec![Vec::new(); context],
        };
        let countdown = ((2 * DAY / step.millis()) as usize).clamp(FIRST[0], FIRST[1]);
        Self { kind, tuning: None, history, countdown, fitting: None, judges: Vec::new() }
    }

    /// The same with settings and a threshold.
    pub fn tuned(self, tuning: Option<Tuning>) -> Self {
        Self { tuning, ..self }
    }

    /// Its settings and threshold.
    pub fn tuning(&self) -> Option<&Tuning> {
        self.tuning.as_ref()
    }

    /// Gives a new watch of one metric the values before the step `next`, so that its first fit need not wait.
    pub fn recall(&mut self, values: &[f64], next: i64) {
        let values = &values[values.len().saturating_sub(kept(self.history.step))..];
        self.history.start = (next - values.len() as i64) * self.history.step;
        self.history.targets[0] = values.to_vec();
        self.countdown = self.countdown.saturating_sub(values.len()).max(1);
    }

    /// Judges a step's values, with NaN for those that are missing, and learns from them. Gives a verdict for each
    /// target, or `None` while it has no model. `local_step` is as for a detector; one that comes again is passed over.
    pub fn observe(&mut self, local_step: i64, targets: Vec<f64>, context: Vec<f64>) -> Option<Vec<Verdict>> {
        let step = self.history.step;
        let missed = local_step - self.history.time(self.history.len()) / step;
        if self.history.len() == 0 || missed > kept(step) as i64 {
            *self = Self::new(self.kind, Step::from_millis(step)?, [targets.len(), context.len()])
                .tuned(self.tuning.take());
            self.history.start = local_step * step;
        } else if missed < 0 {
            return None;
        }
        while self.history.time(self.history.len()) < local_step * step {
            self.take(vec![f64::NAN; targets.len()], vec![f64::NAN; context.len()]);
        }
        self.take(targets, context)
    }

    fn take(&mut self, targets: Vec<f64>, context: Vec<f64>) -> Option<Vec<Verdict>> {
        let row = Row { time: self.history.time(self.history.len()), targets, context };
        let columns = self.history.targets.iter_mut().chain(&mut self.history.context);
        columns.zip(row.targets.iter().chain(&row.context)).for_each(|(column, &value)| column.push(value));
        let votes: Vec<_> = self.judges.iter_mut().map(|judge| judge.judge(&row, &self.history)).collect();
        let mut votes = votes.into_iter().collect::<Option<Vec<_>>>().unwrap_or_default();
        votes.sort_by(|a, b| a[0].score.total_cmp(&b[0].score));
        self.countdown -= 1;
        if self.countdown == 0 {
            self.refit();
        }
        (!votes.is_empty()).then(|| votes.swap_remove(votes.len() / 2))
    }

    fn refit(&mut self) {
        let (length, kept) = (self.history.len(), kept(self.history.step));
        let Some(job) = self.fitting.take() else {
            self.history = self.history.part(length.saturating_sub(kept)..length);
            let fitting = Fitting(self.kind, self.tuning.clone(), self.history.clone());
            (self.fitting, self.countdown) = (Some(Job::start(fitting)), HANDOVER);
            return;
        };
        if let Some(mut judges) = job.result().clone() {
            for row in (length - HANDOVER..length).map(|at| self.history.row(at)) {
                judges.iter_mut().for_each(|judge| drop(judge.judge(&row, &self.history)));
            }
            self.judges = judges;
        }
        // Prophet does not follow its target, so it must be fitted more often.
        let share = if matches!(self.kind, Kind::Prophet | Kind::Ensemble | Kind::Chow) { 8 } else { 1 };
        self.countdown = (length.min(kept) / share).max(1);
    }
}

impl Judge {
    fn judge(&mut self, row: &Row, history: &Table) -> Option<Vec<Verdict>> {
        match self {
            Self::Model(referee) => referee.judge(row),
            Self::Chow(chow) => {
                let latest = history.part(history.len() - TESTED..history.len());
                let score = chow.test(&latest, &Monitor { significance: Some(1e-6), ..Monitor::default() })?.score;
                Some(vec![verdict(chow.expected(&latest).pop()?, 3.0 * chow.spread, score, Evidence::Shape)?])
            }
        }
    }
}
