//! One metric of one entity: its samples become a value a step, which its detector judges.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_detectors::{Step, Verdict};
use watchfire_events::{Anomaly, Chart, ScoreMove, Time};

use super::episode::{Blips, Episode, Judged, Subject};
use super::history::History;
use super::online::Online;
use super::pupil::Pupil;
use crate::grid::Slot;
use crate::policy::Policy;
use crate::settings::Timing;
use crate::wire::signal::{Change, Gates, Onset};
use crate::{Choices, Condition, Output, Point, Quorum, SeriesId};

#[derive(Serialize, Deserialize)]
pub(super) struct Series {
    pub(super) id: Arc<SeriesId>,
    /// For a model's statistic.
    pub(super) feature: Option<Box<Feature>>,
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
    online: Online,
    pub(super) pupil: Option<Box<Pupil>>,
    pub(super) history: History,
    episode: Option<Box<Episode>>,
    blips: Blips,
    #[serde(skip)]
    pub(super) policy: Arc<Policy>,
}

/// The feature that a series is a statistic of, as of the step that closed last.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Feature {
    pub(super) name: String,
    pub(super) importance: Option<f64>,
    /// The statistic's standard error; 0 if that is not known.
    pub(super) error: f64,
    /// Whether enough other features were flagged to bear this one out.
    pub(super) has_company: bool,
}

impl Feature {
    pub(super) fn named(name: &str) -> Box<Self> {
        Box::new(Self { name: name.into(), ..Self::default() })
    }
}

impl Series {
    pub(super) fn new(id: SeriesId, policy: Arc<Policy>, step: Step, first_step: i64) -> Self {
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
            online: Online::new(&policy, step),
            pupil: None,
            history: History::default(),
            episode: None,
            blips: Blips::default(),
            policy: Arc::default(),
        };
        series.follow(policy, step);
        series
    }

    /// A roll-up is not tuned.
    pub(super) fn rolled_up(self, granularity: usize) -> Self {
        Self { rolled_up: Some(granularity as u8), pupil: None, ..self }
    }

    /// Takes a new policy. True if its state has changed.
    pub(super) fn follow(&mut self, ruled: Arc<Policy>, step: Step) -> bool {
        let (was_pupil, is_recast) = (self.pupil.is_some(), self.counter != ruled.counter);
        let mut former = self.pupil.take().filter(|_| !is_recast);
        self.pupil = (ruled.tune.is_some() && self.rolled_up.is_none())
            .then(|| former.take().unwrap_or_else(|| Pupil::new(step)));
        let policy = self.pupil.as_mut().map_or(Arc::clone(&ruled), |pupil| pupil.under(ruled));
        let restart = is_recast || !self.online.suits(&policy);
        if restart {
            (self.online, self.counter, self.warm) = (Online::new(&policy, step), policy.counter, false);
            // The new detector learns from the past that is kept, and so needs no warm-up.
            let past =
                self.past().or(former.map(|pupil| pupil.past.history())).map(|past| (past.first..).zip(past.values));
            for (local_step, value) in past.into_iter().flatten().filter(|(_, value)| !value.is_nan()) {
                let Ok(verdict) = self.online.observe(local_step, value) else {
                    (self.online, self.warm) = (Online::new(&policy, step), false);
                    break;
                };
                self.warm = verdict.is_some();
            }
        }
        if !policy.heeds_blips {
            self.blips = Blips::default();
        }
        self.online.detector.use_network(policy.network.as_ref());
        self.policy = policy;
        restart || was_pupil != self.pupil.is_some()
    }

    /// Takes the detector that the choices have for it. True if that is another one.
    pub(super) fn adopt(&mut self, choices: &Choices, step: Step) -> bool {
        let changed = self.pupil.as_mut().and_then(|pupil| pupil.adopt(&self.id, step, choices).then_some(pupil));
        changed.map(|pupil| Arc::clone(&pupil.ruled)).map(|ruled| self.follow(ruled, step)).is_some()
    }

    /// The weeks that it keeps if it is tuned.
    pub(super) fn past(&self) -> Option<watchfire_tuner::History> {
        Some(self.pupil.as_ref()?.past.history())
    }

    pub(super) fn is_warm(&self) -> bool {
        self.warm
    }

    pub(super) fn condition(&self) -> Condition {
        match &self.episode {
            Some(episode) if episode.is_open() => Condition::Anomalous,
            _ if self.warm => Condition::Normal,
            _ => Condition::Warming,
        }
    }

    pub(super) fn has_episode(&self) -> bool {
        self.episode.is_some()
    }

    /// Whether it has flags of late that its rule does not mute.
    pub(super) fn is_flagged(&self) -> bool {
        self.episode.as_ref().is_some_and(|episode| !episode.is_muted())
    }

    /// Whether its latest step was flagged.
    pub(super) fn was_just_flagged(&self) -> bool {
        self.episode.as_ref().is_some_and(|episode| episode.was_just_flagged())
    }

    pub(super) fn set_error(&mut self, error: f64) {
        self.feature.iter_mut().for_each(|feature| feature.error = error);
    }

    pub(super) fn last_value(&self) -> Option<f64> {
        Some(self.last?.1)
    }

    pub(super) fn last_time(&self) -> Option<i64> {
        Some(self.last?.0)
    }

    /// Its value in that step, if it had one.
    pub(super) fn latest(&self, slot: Slot) -> Option<ScoreMove> {
        let (value, expected) = self.history.at(slot.index)?;
        Some(ScoreMove { value, expected, moved: self.is_flagged() })
    }

    /// Whether it has had a value lately, by its own rhythm.
    pub(super) fn is_live(&self, slot: Slot, no_data_steps: i64) -> bool {
        self.last_gap > 0 && slot.index - self.last_step < no_data_steps.max(3 * self.last_gap)
    }

    pub(super) fn is_expired(&self, slot: Slot, forget_steps: i64) -> bool {
        slot.index - self.last_step >= forget_steps
    }

    pub(super) fn chart(&self, timing: &Timing) -> Chart {
        self.history.chart(&self.id.metric, &timing.grid)
    }

    /// How many dimensions are not rolled up. The entity is one of them.
    fn granularity(&self) -> usize {
        self.rolled_up.map_or(1 + self.policy.roll_up.as_ref().map_or(0, Vec::len), usize::from)
    }

    /// What the next stage needs to know of one of its anomalies. `live` are the entity's series that have values.
    pub(super) fn change<'a>(
        &self,
        anomaly: Anomaly,
        live: impl Iterator<Item = &'a Self>,
        is_charted: bool,
        timing: &Timing,
    ) -> Change {
        let (policy, is_open) = (&self.policy, anomaly.end.is_none());
        let gates = Gates {
            duration: policy.duration,
            severity: policy.severity,
            instant_severity: policy.instant_severity,
            concurrency: policy.concurrency,
            quorum: policy.quorum.map(|(set, quorum)| match quorum {
                Quorum::AtLeast(count) => (set, count),
                Quorum::All => (set, live.filter(|other| other.policy.quorum == policy.quorum).count() as u32),
            }),
            ..Gates::for_silence(policy)
        };
        let onset = if is_open { self.history.onset(timing.grid.index(anomaly.start.0)) } else { Onset::default() };
        Change { anomaly, gates, chart: (is_open && is_charted).then(|| self.chart(timing)), detail: None, onset }
    }

    /// Adds a sample to the open step; they come in order of time. True if it gives the step its first value.
    pub(super) fn add(&mut self, time: i64, value: f64) -> bool {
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

    /// The open step's value; NaN if it has none.
    pub(super) fn value(&self) -> f64 {
        (self.sum / self.weight).clamp(-1e100, 1e100)
    }

    /// Closes the step, and gives its value.
    pub(super) fn take_value(&mut self) -> f64 {
        std::mem::take(&mut self.sum) / std::mem::take(&mut self.weight)
    }

    /// Asks the processor for the detector's state. Among a million series it is in no cache, and the detector would wait
    /// for its lines one after another.
    pub(super) fn prefetch(&self) {
        const CACHE_LINE: usize = 64;
        let detector = &*self.online.detector;
        for offset in (0..size_of_val(detector)).step_by(CACHE_LINE) {
            branches::prefetch_read_data::<u8, 1>(std::ptr::from_ref(detector).cast::<u8>().wrapping_add(offset));
        }
    }

    /// Judges a step's value. Gives the anomaly if it opened, grew much worse or closed. The verdict of a
    /// `fitted` detector goes before its own.
    pub(super) fn judge(
        &mut self,
        slot: Slot,
        value: f64,
        fitted: Option<Verdict>,
        output: &mut Output,
    ) -> Option<Anomaly> {
        let value = value.clamp(-1e100, 1e100);
        let time = Time(self.last.map_or(slot.start, |last| last.0));
        let verdict = fitted.or(self.online.observe(slot.local, value).unwrap_or_else(|_| {
            self.online = Online::new(&self.policy, slot.step);
            output.panicked.push(Arc::clone(&self.id));
            None
        }));
        if let Some(pupil) = &mut self.pupil {
            pupil.past.push(slot.local, value);
        }
        (self.last_gap, self.last_step) =
            (if self.last_gap == 0 { 1 } else { (slot.index - self.last_step).max(1) }, slot.index);
        self.warm = verdict.is_some();
        self.blips.fade();
        self.history.push(slot.index, value, verdict);
        if let Some(points) = &mut output.points {
            points.push(Point { series: Arc::clone(&self.id), time, local_step: slot.local, value, verdict });
        }
        let Some(verdict) = verdict else { return self.end_episode(output) };
        if self.episode.is_none() && !verdict.is_anomaly() {
            return None;
        }
        let error = self.feature.as_ref().map_or(0.0, |feature| feature.error);
        let (episode, mut subject) = self.episode_and_subject();
        Episode::step(
            episode,
            Judged { step: slot.index, time, value, error, verdict, is_fitted: fitted.is_some() },
            &mut subject,
            output,
        )
    }

    /// Ends the episode without waiting for normal values. Gives the anomaly if it was open.
    pub(super) fn end_episode(&mut self, output: &mut Output) -> Option<Anomaly> {
        let (episode, mut subject) = self.episode_and_subject();
        episode.take()?.end(None, &mut subject, output)
    }

    fn episode_and_subject(&mut self) -> (&mut Option<Box<Episode>>, Subject<'_>) {
        let (granularity, feature) = (self.granularity(), self.feature.as_deref());
        let subject = Subject { id: &self.id, policy: &self.policy, feature, granularity, blips: &mut self.blips };
        (&mut self.episode, subject)
    }
}

#[cfg(test)]
mod tests {
    use watchfire_detectors::{Detector, StateError};
    use watchfire_events::Kind;

    use super::*;
    use crate::grid::Grid;
    use crate::policy::Policies;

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
        let policy = Policies::default().of(Kind::Server, Step::MINUTE, ["g", "e"], Some("m"));
        let id = SeriesId { group: "g".into(), entity: "e".into(), metric: "m".into() };
        let mut series = Series::new(id.clone(), policy, Step::MINUTE, 0);
        let mut cold = Vec::new();
        for step in 0..60 {
            if step == 30 {
                series.online.detector = Box::new(Broken);
            }
            series.judge(grid.slot(step), 1.0, None, &mut output);
            cold.extend((!series.is_warm()).then_some(step));
        }
        assert_eq!((cold, output.panicked), ((0..14).chain(30..45).collect(), vec![Arc::new(id)]));
    }
}
