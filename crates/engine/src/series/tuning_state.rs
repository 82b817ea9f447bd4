//! What a series keeps because a rule asks for its tuning: its past, and the detector that was chosen for it.

use std::sync::Arc;

use watchfire_detectors_core::Setup;
use watchfire_detectors_core::tuning::SeriesSummary;
use watchfire_state::{Persist, v2};
use watchfire_types::{SeriesId, Step};

use super::tuning_history::TuningHistory;
use crate::config::policy::Policy;
use crate::{Assignment, Case, Choice, Choices};

#[derive(Persist)]
#[persist(v2::TuningState)]
pub(crate) struct TuningState {
    pub(crate) tuning_history: TuningHistory,
    /// The rules' detector, and the one that was chosen in its place.
    chosen: Option<[Setup; 2]>,
    /// The rules' policy.
    #[persist(skip)]
    pub(crate) ruled: Arc<Policy>,
    /// The step at which it was last found unchanged.
    #[persist(skip)]
    checked: Option<i64>,
}

impl TuningState {
    pub(crate) fn new(step: Step) -> Box<Self> {
        Box::new(Self { tuning_history: TuningHistory::new(step), chosen: None, ruled: Arc::default(), checked: None })
    }

    /// Takes the rules' policy, and gives the one in force. A choice lapses when the rules name another detector.
    pub(crate) fn under(&mut self, ruled: Arc<Policy>) -> Arc<Policy> {
        self.chosen.take_if(|[basis, _]| *basis != ruled.setup());
        self.ruled = Arc::clone(&ruled);
        self.chosen.as_ref().map_or(ruled, |[_, chosen]| Arc::new(self.ruled.with(chosen)))
    }

    fn assignment(&self, series: &SeriesId, step: Step) -> Option<Assignment> {
        Some(Assignment { series: series.clone(), step, preference: self.ruled.tune?, basis: self.ruled.setup() })
    }

    /// The id of its choice, if it has come far enough to have one.
    pub(crate) fn choice_id(&self, series: &SeriesId, step: Step) -> Option<String> {
        (self.chosen.is_some() || self.tuning_history.is_enough()).then(|| Assignment::id_of(series, step))
    }

    /// The latest choice for it, unless that was made under other rules.
    fn choice<'a>(&self, id: &str, choices: &'a Choices) -> Option<&'a Choice> {
        let is_valid = |made: &Assignment| Some(made.preference) == self.ruled.tune && made.basis == self.ruled.setup();
        choices.made.get(id).filter(|choice| is_valid(&choice.assignment))
    }

    /// Takes the detector that the choices have for it. True if that is another one.
    pub(crate) fn adopt(&mut self, series: &SeriesId, step: Step, choices: &Choices) -> bool {
        let id = Assignment::id_of(series, step);
        let wanted = self.choice(&id, choices).filter(|_| !choices.reverted.contains(&id)).and_then(Choice::setup);
        let is_new = wanted != self.chosen.as_ref().map(|[_, chosen]| chosen);
        if is_new {
            self.chosen = wanted.map(|chosen| [self.ruled.setup(), chosen.clone()]);
        }
        is_new
    }

    /// What a search needs, if one is due: the first, or a week or more after the last if the series has changed.
    pub(crate) fn case(
        &mut self,
        series: &SeriesId,
        step: Step,
        choices: &Choices,
        is_taken: &dyn Fn(&str) -> bool,
    ) -> Option<Case> {
        let id = self.tuning_history.is_enough().then(|| Assignment::id_of(series, step))?;
        let (choice, now, week) = (self.choice(&id, choices), self.tuning_history.next, self.tuning_history.week());
        let is_early = |choice: &Choice| {
            (now - choice.until).abs() < week || self.checked.is_some_and(|checked| now - checked < week / 7)
        };
        if choices.reverted.contains(&id) || is_taken(&id) || choice.is_some_and(is_early) {
            return None;
        }
        let history = self.tuning_history.history();
        if choice
            .is_some_and(|choice| choice.failure.is_none() && !choice.summary.differs_from(SeriesSummary::of(&history)))
        {
            self.checked = Some(now);
            return None;
        }
        let current = choice.and_then(Choice::setup).cloned().unwrap_or_else(|| self.ruled.setup());
        let earlier = choice.and_then(|choice| choice.after.clone());
        Some(Case { assignment: self.assignment(series, step)?, history, current, earlier })
    }
}
