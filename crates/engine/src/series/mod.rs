//! One metric of one entity: its samples become a value a step, which its detector judges.
//!
//! Flagged steps make an [`episode`], and [`recovery`] follows it until the value is back. Some series also have a
//! [`limit`], a [`trend`] or a [`ratio`] among their [`checks`]. The console asks for its [`present`].

mod checks;
pub(crate) mod detector;
pub(crate) mod episode;
pub(crate) mod history;
mod judging;
mod limit;
pub(crate) mod pages;
mod present;
pub(crate) mod ratio;
pub(crate) mod recovery;
mod regularity;
mod spread;
pub(crate) mod subject;
mod trend;
mod tuning_history;
mod tuning_state;

use std::sync::Arc;

use watchfire_state::{Persist, v2};
use watchfire_types::{Chart, Grid, ScoreMove, SeriesId, Slot, Step, Time, build};

use self::checks::Checks;
use self::detector::SeriesDetector;
use self::episode::{Blips, Episode};
use self::history::History;
pub(crate) use self::judging::Reading;
use self::regularity::Regularity;
use self::spread::Spread;
use self::subject::Update;
use self::tuning_state::TuningState;
use crate::config::harm::harm;
use crate::config::policy::Policy;
use crate::config::settings::Timing;
use crate::messages::signal::{AnomalyUpdate, Onset, Thresholds};
use crate::{Choices, Condition, Quorum};

#[derive(Persist)]
#[persist(v2::Series)]
pub(crate) struct Series {
    pub(crate) id: Arc<SeriesId>,
    /// For a model's statistic.
    pub(crate) feature: Option<Box<Feature>>,
    /// Whether the detector learned from rates.
    counter: bool,
    /// The latest sample's time and value.
    last: Option<(i64, f64)>,
    /// The open step's value is `sum / weight`.
    sum: f64,
    weight: f64,
    last_step: i64,
    /// The steps between the last two that had a value; 0 before the first.
    last_gap: i64,
    warm: bool,
    /// For a roll-up, how many of its dimensions are not rolled up.
    rolled_up: Option<u8>,
    online: SeriesDetector,
    pub(crate) tuning_state: Option<Box<TuningState>>,
    pub(crate) history: History,
    episode: Option<Box<Episode>>,
    blips: Blips,
    /// Watchfire has added it, with no input or config that asks for it.
    #[persist(optional)]
    pub(crate) is_added: bool,
    #[persist(optional)]
    regularity: Regularity,
    checks: Option<Box<Checks>>,
    #[persist(optional)]
    spread: Spread,
    #[persist(skip)]
    pub(crate) policy: Arc<Policy>,
}

/// The feature that a series is a statistic of, as of the step that closed last.
#[derive(Default, Persist)]
#[persist(v2::Feature)]
pub(crate) struct Feature {
    pub(crate) name: String,
    pub(crate) importance: Option<f64>,
    /// The statistic's standard error; 0 if that is not known.
    pub(crate) error: f64,
    /// Whether enough other features were flagged to bear this one out.
    pub(crate) has_company: bool,
}

impl Feature {
    pub(crate) fn named(name: &str) -> Box<Self> {
        Box::new(Self { name: name.into(), ..Self::default() })
    }
}

impl Series {
    pub(crate) fn new(id: SeriesId, policy: Arc<Policy>, step: Step, first_step: i64) -> Self {
        let mut series = Self {
            id: Arc::new(id),
            feature: None,
            counter: policy.counter,
            last: None,
            sum: 0.0,
            weight: 0.0,
            last_step: first_step,
            last_gap: 0,
            warm: false,
            rolled_up: None,
            online: SeriesDetector::new(&policy, step),
            tuning_state: None,
            history: History::default(),
            episode: None,
            blips: Blips::default(),
            is_added: false,
            regularity: Regularity::default(),
            checks: None,
            spread: Spread::default(),
            policy: Arc::default(),
        };
        series.follow(policy, step);
        series
    }

    /// A roll-up is not tuned.
    pub(crate) fn rolled_up(self, granularity: usize) -> Self {
        Self { rolled_up: Some(granularity as u8), tuning_state: None, ..self }
    }

    /// Makes it one that Watchfire adds, for errors against requests. It is not tuned either.
    pub(crate) fn make_ratio(&mut self) {
        self.checks.get_or_insert_default().ratio = Some(Box::default());
        (self.is_added, self.tuning_state) = (true, None);
    }

    pub(crate) fn is_ratio(&self) -> bool {
        self.checks.as_ref().is_some_and(|checks| checks.ratio.is_some())
    }

    /// Takes a new policy. True if its state has changed.
    pub(crate) fn follow(&mut self, ruled: Arc<Policy>, step: Step) -> bool {
        let (was_tuned, is_recast) = (self.tuning_state.is_some(), self.counter != ruled.counter);
        let mut former = self.tuning_state.take().filter(|_| !is_recast);
        self.tuning_state = (ruled.tune.is_some() && self.rolled_up.is_none() && !self.is_added)
            .then(|| former.take().unwrap_or_else(|| TuningState::new(step)));
        let policy = self.tuning_state.as_mut().map_or(Arc::clone(&ruled), |tuning_state| tuning_state.under(ruled));
        let restart = is_recast || !self.online.suits(&policy);
        if restart {
            (self.online, self.counter, self.warm) = (SeriesDetector::new(&policy, step), policy.counter, false);
            // The new detector learns from the past that is kept, and so needs no warm-up.
            let tuning_history = self
                .tuning_history()
                .or(former.map(|tuning_state| tuning_state.tuning_history.history()))
                .map(|tuning_history| (tuning_history.first..).zip(tuning_history.values));
            for (local_step, value) in tuning_history.into_iter().flatten().filter(|(_, value)| !value.is_nan()) {
                let Ok(verdict) = self.online.observe(local_step, value) else {
                    (self.online, self.warm) = (SeriesDetector::new(&policy, step), false);
                    break;
                };
                self.warm = verdict.is_some();
            }
        }
        if is_recast {
            self.spread = Spread::default();
        }
        if !policy.heeds_blips {
            self.blips = Blips::default();
        }
        policy.prime(&mut *self.online.detector);
        self.policy = policy;
        restart || was_tuned != self.tuning_state.is_some()
    }

    /// Takes the detector that the choices have for it. True if that is another one.
    pub(crate) fn adopt(&mut self, choices: &Choices, step: Step) -> bool {
        let changed = self
            .tuning_state
            .as_mut()
            .and_then(|tuning_state| tuning_state.adopt(&self.id, step, choices).then_some(tuning_state));
        changed.map(|tuning_state| Arc::clone(&tuning_state.ruled)).map(|ruled| self.follow(ruled, step)).is_some()
    }

    /// Takes the detector of the same series' past, and shows that the latest steps.
    pub(crate) fn learn_from(&mut self, mut past: Self, grid: &Grid) {
        let points =
            self.history.chart("", grid).points.into_iter().map(|it| (grid.slot(grid.index(it.time.0)), it.value));
        let mut later = points.filter(|(slot, _)| slot.index > past.last_step);
        if past.online.suits(&self.policy) && later.all(|(slot, value)| past.online.observe(slot.local, value).is_ok())
        {
            (self.online, self.spread, self.blips, self.warm) = (past.online, past.spread, past.blips, past.warm);
        }
    }

    /// The weeks that it keeps if it is tuned.
    pub(crate) fn tuning_history(&self) -> Option<watchfire_detectors_core::tuning::History> {
        Some(self.tuning_state.as_ref()?.tuning_history.history())
    }

    pub(crate) fn is_damaged(&self) -> bool {
        self.online.is_damaged
    }

    pub(crate) fn is_warm(&self) -> bool {
        self.warm
    }

    pub(crate) fn condition(&self) -> Condition {
        match &self.checks {
            Some(checks) if checks.missing.is_some() => Condition::NoData,
            _ if self.is_anomalous() => Condition::Anomalous,
            _ if self.warm => Condition::Normal,
            _ => Condition::Warming,
        }
    }

    /// Whether it has an anomaly that is open, or whose value is not back.
    pub(crate) fn is_anomalous(&self) -> bool {
        self.episode.as_ref().is_some_and(|episode| episode.is_open())
            || self.checks.as_ref().is_some_and(|checks| checks.is_open())
    }

    /// Whether it counts among its entity's series, for concurrency and quorums. An error ratio stands in for its errors.
    pub(crate) fn is_counted(&self) -> bool {
        !self.policy.ignore && !self.is_ratio()
    }

    /// When its anomaly began and whether it is a rise, if it has one that is open on its topic.
    pub(crate) fn onset(&self) -> Option<(Time, bool)> {
        let normal = self.episode.as_ref().filter(|episode| episode.is_open())?.normal();
        Some((normal.since, normal.reach > 0.0))
    }

    pub(crate) fn has_had_value(&self) -> bool {
        self.last_gap > 0
    }

    /// Whether it has flags of late that its rule does not mute.
    pub(crate) fn is_flagged(&self) -> bool {
        self.episode.as_ref().is_some_and(|episode| !episode.is_muted())
    }

    /// Whether its latest step was flagged.
    pub(crate) fn was_just_flagged(&self) -> bool {
        self.episode.as_ref().is_some_and(|episode| episode.was_just_flagged())
    }

    pub(crate) fn set_error(&mut self, error: f64) {
        self.feature.iter_mut().for_each(|feature| feature.error = error);
    }

    pub(crate) fn last_value(&self) -> Option<f64> {
        Some(self.last?.1)
    }

    pub(crate) fn last_time(&self) -> Option<i64> {
        Some(self.last?.0)
    }

    /// Its value in that step, if it had one.
    pub(crate) fn latest(&self, slot: Slot) -> Option<ScoreMove> {
        let (value, expected) = self.history.at(slot.index)?;
        Some(build!(ScoreMove { value, expected, moved: self.is_flagged() }))
    }

    /// Its value in the step before that one.
    pub(crate) fn latest_before(&self, slot: Slot) -> Option<f64> {
        Some(self.history.at(slot.index - 1)?.0)
    }

    /// Whether it has had a value lately, by its own usual gap.
    pub(crate) fn is_live(&self, slot: Slot, no_data_steps: i64) -> bool {
        self.last_gap > 0 && slot.index - self.last_step < no_data_steps.max(3 * self.last_gap)
    }

    pub(crate) fn is_expired(&self, slot: Slot, forget_steps: i64) -> bool {
        slot.index - self.last_step >= forget_steps
    }

    pub(crate) fn chart(&self, timing: &Timing) -> Chart {
        self.history.chart(&self.id.metric, &timing.grid)
    }

    /// How many dimensions are not rolled up. The entity is one of them.
    fn granularity(&self) -> usize {
        self.rolled_up.map_or(1 + self.policy.roll_up.as_ref().map_or(0, Vec::len), usize::from)
    }

    /// What the next stage needs to know of one of its anomalies. `live` are the entity's series that have values.
    pub(crate) fn update<'a>(
        &self,
        Update { anomaly, outcome, is_refresh }: Update,
        live: impl Iterator<Item = &'a Self>,
        is_charted: bool,
        timing: &Timing,
    ) -> AnomalyUpdate {
        let (policy, is_open) = (&self.policy, anomaly.end.is_none());
        let anomaly = policy.bounds.around(anomaly);
        let thresholds = Thresholds {
            duration: policy.duration,
            severity: policy.severity,
            instant_severity: policy.instant_severity,
            concurrency: policy.concurrency,
            quorum: policy.quorum.map(|(set, quorum)| match quorum {
                Quorum::AtLeast(count) => (set, count),
                Quorum::All => (set, live.filter(|other| other.policy.quorum == policy.quorum).count() as u32),
            }),
            // A limit is a rule's own word on what does harm.
            is_harmless: anomaly.lower.is_some()
                && anomaly.value.zip(anomaly.expected).is_some_and(|(a, b)| policy.is_harmless(a - b)),
            ..Thresholds::for_no_data(policy)
        };
        let onset = if is_open { self.history.onset(timing.grid.index(anomaly.start.0)) } else { Onset::default() };
        let chart = (is_open && is_charted && !is_refresh).then(|| self.chart(timing));
        let harm = harm(&anomaly, policy, timing.grid.step);
        let episode = self.episode.as_ref().filter(|_| anomaly.lower.is_some());
        let support = episode.and_then(|episode| episode.support_of(&anomaly));
        AnomalyUpdate { chart, onset, outcome, harm, is_refresh, support, ..AnomalyUpdate::bare(anomaly, thresholds) }
    }

    /// Adds a sample to the open step; they come in order of time. True if it gives the step its first value.
    pub(crate) fn add(&mut self, time: i64, value: f64) -> bool {
        let was_empty = self.weight == 0.0;
        match self.last {
            Some(last) if last == (time, value) || (self.counter && last.0 == time) => return false,
            _ if !self.counter => (self.sum, self.weight) = (self.sum + value, self.weight + 1.0),
            Some((then, earlier)) if value >= earlier => {
                (self.sum, self.weight) = (self.sum + (value - earlier), self.weight + (time - then) as f64 / 1000.0);
            }
            // A counter's first sample, or its first after a reset, says nothing about the rate.
            _ => {}
        }
        self.last = Some((time, value));
        was_empty && self.weight > 0.0
    }

    /// The same for several samples of a gauge, which a later one will follow.
    pub(crate) fn add_sum(&mut self, sum: f64, count: f64) -> bool {
        if self.counter {
            return false;
        }
        (self.sum, self.weight, self.last) = (self.sum + sum, self.weight + count, None);
        self.weight == count
    }

    /// Gives the open step a value that was computed from other series.
    pub(crate) fn set(&mut self, time: i64, value: f64) {
        (self.sum, self.weight, self.last) = (value, 1.0, Some((time, value)));
    }

    /// How many samples the open step has, unless it is a counter.
    pub(crate) fn weight(&self) -> f64 {
        self.weight
    }

    /// The open step's value; NaN if it has none.
    pub(crate) fn value(&self) -> f64 {
        (self.sum / self.weight).clamp(-1e100, 1e100)
    }

    /// Closes the step, and gives its value.
    pub(crate) fn take_value(&mut self) -> f64 {
        std::mem::take(&mut self.sum) / std::mem::take(&mut self.weight)
    }

    /// Asks the processor for the detector's state. Among a million series it is in no cache, and the detector would
    /// wait for its lines one after another.
    pub(crate) fn prefetch(&self) {
        const CACHE_LINE: usize = 64;
        let detector = &*self.online.detector;
        for offset in (0..size_of_val(detector)).step_by(CACHE_LINE) {
            branches::prefetch_read_data::<u8, 1>(std::ptr::from_ref(detector).cast::<u8>().wrapping_add(offset));
        }
    }
}

#[cfg(test)]
mod tests {
    use watchfire_detectors_core::{Detector, Verdict};
    use watchfire_state::StateError;
    use watchfire_types::Kind;

    use super::subject::Updates;
    use super::*;
    use crate::Output;
    use crate::config::policy::Policies;
    use crate::joint::Support;

    struct Broken;

    impl Detector for Broken {
        fn observe(&mut self, _: i64, _: f64) -> Option<Verdict> {
            panic!("a fault in a detector")
        }

        fn save(&self) -> Result<Vec<u8>, StateError> {
            Ok(Vec::new())
        }
    }

    #[test]
    fn a_detector_that_panics_costs_its_series_a_new_warm_up() {
        let (grid, mut output) = (Grid::new(Step::MINUTE, jiff::tz::TimeZone::UTC), Output::default());
        let policy = Policies::default().of(Kind::Server, Step::MINUTE, (["g", "e"], &Default::default()), Some("m"));
        let id = build!(SeriesId { group: "g".into(), entity: "e".into(), metric: "m".into() });
        let mut series = Series::new(id.clone(), policy, Step::MINUTE, 0);
        let mut cold = Vec::new();
        for step in 0..60 {
            if step == 30 {
                series.online.detector = Box::new(Broken);
            }
            let reading = series.read(grid.slot(step), 1.0, None, &mut output);
            let updates = &mut Updates { output: &mut output, found: &mut Vec::new() };
            series.conclude(grid.slot(step), &reading, Support::default(), updates);
            cold.extend((!series.is_warm()).then_some(step));
        }
        assert_eq!((cold, output.panicked), ((0..14).chain(30..45).collect(), vec![Arc::new(id)]));
    }
}
