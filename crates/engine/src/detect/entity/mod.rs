//! One host or model. Its samples wait in an [`inbox`] until their step closes, and then go to the series in
//! its [`roster`], those of [`histograms`] as quantiles.

mod histograms;
mod inbox;
mod model;
mod roster;
mod signals;
mod watches;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_events::{Kind, Names, Time};

use self::inbox::Inbox;
use self::roster::{REFUSED, Roster};
use self::signals::{Found, News};
use self::watches::Watches;
use super::model::Model;
use super::rollup::ABSENT_STEPS;
use super::series::Series;
use super::silence::Silence;
use super::{Shape, Shared};
use crate::Output;
use crate::grid::Slot;
use crate::policy::Policy;
use crate::settings::Timing;
use crate::wire::batch::{read_key, write_key};
use crate::wire::row::Row;
use crate::wire::signal::LaneId;

/// Series to forget are looked for once in this many steps.
const SWEEP_STEPS: u32 = 32;

/// What an entity works with but does not own.
pub(super) struct Context<'a> {
    pub(super) lane: &'a LaneId,
    pub(super) timing: &'a Timing,
    pub(super) shared: &'a mut Shared,
    pub(super) output: &'a mut Output,
}

impl Context<'_> {
    fn policy(&mut self, names: [&str; 2], metric: Option<&str>) -> Arc<Policy> {
        self.shared.policies.of(self.lane.kind, self.lane.step, names, metric)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Entity {
    group: String,
    name: String,
    /// Its place in the order of arrival, which a restore must keep: when room is short, the earlier one gets it.
    pub(super) number: u64,
    pub(super) labels: Names,
    inbox: Inbox,
    roster: Roster,
    model: Option<Box<Model>>,
    watches: Watches,
    /// The end of the last step that was closed.
    pub(super) closed_until: Option<i64>,
    closed_steps: u32,
    /// In how many of the source's steps since then it had no data.
    missed: i64,
    silence: Silence,
    /// The time of its last signal.
    told: i64,
    /// For how many more steps without values for roll-ups it must move those on.
    rolling: u8,
    #[serde(skip)]
    pub(super) unsaved: bool,
    #[serde(skip)]
    policy: Arc<Policy>,
}

impl Entity {
    /// A new entity, if it has a series to watch. A model may also be `wanted` for its share of the traffic alone.
    pub(super) fn admit(row: &Row<'_>, shape: &Shape, wanted: bool, context: &mut Context<'_>) -> Option<Self> {
        let ([group, name], mut roster) = (read_key(row.key), Roster::default());
        let indices =
            if row.request.is_some() { &[REFUSED] } else { roster.find(shape, [&group, &name], row.time, context) };
        if !wanted && indices.iter().all(|&index| index >= REFUSED) {
            context.output.refused_samples += indices.iter().filter(|&&index| index == REFUSED).count() as u64;
            return None;
        }
        Some(Self { policy: context.policy([&group, &name], None), group, name, roster, ..Self::default() })
    }

    /// The key that its rows have.
    pub(super) fn key(&self) -> Vec<u8> {
        let mut key = Vec::new();
        write_key([&self.group, &self.name], &mut key);
        key
    }

    /// Its group's, and its own.
    pub(super) fn names(&self) -> [&str; 2] {
        [&self.group, &self.name]
    }

    /// Whether it has an open anomaly for having no data.
    pub(super) fn is_silent(&self) -> bool {
        self.silence.is_open()
    }

    pub(super) fn series(&self) -> &[Series] {
        &self.roster.series
    }

    pub(super) fn series_mut(&mut self) -> &mut [Series] {
        &mut self.roster.series
    }

    pub(super) fn is_lagging(&self) -> bool {
        self.inbox.lag > 0
    }

    /// Whether it has been forgotten, and nothing has come for it since.
    pub(super) fn is_gone(&self) -> bool {
        self.closed_until.is_none() && self.inbox.is_empty()
    }

    /// Takes a row and says whether the entity goes by its own clock; or says why the row is late.
    pub(super) fn take(
        &mut self,
        row: &Row<'_>,
        shape: &Shape,
        clock: Option<i64>,
        context: &mut Context<'_>,
    ) -> Result<bool, String> {
        let was_lagging = self.is_lagging();
        if let Some(request) = &row.request {
            self.take_request(row, request, shape, clock, context)?;
        } else {
            self.inbox.admit(row, row.time, clock, context.timing.grace, self.closed_until)?;
            let series = self.roster.find(shape, [&self.group, &self.name], row.time, context);
            self.inbox.push(row, series, context.output);
            if row.kind == Kind::Model {
                self.model.get_or_insert_default().note(row, &shape.names, &context.timing.grid);
            }
        }
        if self.is_lagging() {
            self.missed = 0;
        }
        self.unsaved = true;
        Ok(was_lagging || self.is_lagging())
    }

    /// Closes a step in which the source had data.
    pub(super) fn tick(&mut self, slot: Slot, context: &mut Context<'_>) {
        if let Some(oldest) = self.inbox.oldest().filter(|&oldest| oldest < slot.end) {
            if oldest >= slot.start && !self.is_lagging() {
                return self.close(slot, context);
            }
            return self.close_through(context.timing.grid.index(slot.start - self.inbox.lag), context);
        }
        let Some(since) = self.closed_until.filter(|&until| until <= slot.start) else { return };
        (self.missed, self.unsaved) = (self.missed + 1, true);
        let mut news = News::default();
        if [ABSENT_STEPS, context.timing.forget_steps].contains(&self.missed) {
            let is_rolled_up = self.series().iter().any(|series| series.policy.roll_up.is_some());
            news.parts = (std::mem::take(&mut self.rolling) > 0 || is_rolled_up).then(Vec::new);
        }
        let is_watched = self.policy.no_data && !self.series().is_empty();
        if is_watched && self.silence.limit(context.timing.no_data_steps).is_some_and(|n| self.missed >= n) {
            let anomaly = self.silence.open(context.lane, [&self.group, &self.name], Time(since), self.missed);
            news.found.push((None, anomaly));
        }
        self.signal(slot, news, context);
        if self.missed >= context.timing.forget_steps {
            self.forget(slot, context);
        }
    }

    /// Closes the steps that are due by the entity's own clock. True if it should be asked again.
    pub(super) fn catch_up(&mut self, clock: i64, context: &mut Context<'_>) -> bool {
        self.close_through(context.timing.last_due(clock - self.inbox.lag), context);
        self.is_lagging() && !self.inbox.is_empty()
    }

    pub(super) fn close_through(&mut self, due: i64, context: &mut Context<'_>) {
        let grid = &context.timing.grid;
        while let Some(step) = self.inbox.oldest().map(|oldest| grid.index(oldest)).filter(|&step| step <= due) {
            self.close(grid.slot(step), context);
        }
    }

    /// Turns the step's samples into a value for each series, and judges those.
    fn close(&mut self, slot: Slot, context: &mut Context<'_>) {
        let (Roster { series: all, histograms, .. }, touched) = (&mut self.roster, &mut context.shared.touched);
        touched.clear();
        while let Some(sample) = self.inbox.pop_before(slot.end) {
            match all.get_mut(sample.series as usize) {
                Some(series) => touched.extend(series.add(sample.time, sample.value).then_some(sample.series)),
                None => histograms.iter_mut().for_each(|histograms| histograms.add(sample)),
            }
        }
        self.roster.close_histograms([&self.group, &self.name], slot, context);
        if self.closed_until.is_none() {
            self.labels = self.inbox.first_labels();
        }
        // The last traffic counts and not the sum, so that a record that was sent twice counts once.
        let mut traffic = None;
        for note in self.inbox.notes_before(slot.end) {
            (self.labels, traffic) = (note.labels, note.traffic.or(traffic));
        }
        let closed = if self.model.is_some() { self.close_model(slot, traffic, context).map(Box::new) } else { None };
        let traffic =
            closed.as_ref().and_then(|closed| closed.raw).map(|(_, inferences)| inferences as f64).or(traffic);

        let is_fitted = |&index: &u32| self.series()[index as usize].policy.detector.fitted.is_some();
        let has_watches = !self.watches.is_empty() || context.shared.touched.iter().any(is_fitted);
        let fitted = if has_watches { self.watches.judge(&self.roster, slot, context.output) } else { Vec::new() };

        let (all, touched) = (&mut self.roster.series, &context.shared.touched);
        let (mut news, missed) = (News { traffic, closed, ..News::default() }, std::mem::take(&mut self.missed));
        self.silence.hear(missed, context.timing.no_data_steps);
        if let Some(anomaly) = self.silence.close(context.lane, [&self.group, &self.name], Time(slot.start), missed) {
            news.found.push((None, anomaly));
        }
        touched.first().inspect(|&&first| all[first as usize].prefetch());
        for (at, &index) in touched.iter().enumerate() {
            touched.get(at + 1).inspect(|&&next| all[next as usize].prefetch());
            let series = &mut all[index as usize];
            let value = series.take_value();
            if let Some(anomaly) =
                series.judge(slot, value, fitted.get(index as usize).copied().flatten(), context.output)
            {
                news.found.push((Some(index), anomaly));
            }
            if let Some(dimensions) = &series.policy.roll_up {
                news.add_part(series, dimensions, value);
            }
        }
        if news.parts.is_some() {
            self.rolling = ABSENT_STEPS as u8;
        } else if self.rolling > 0 {
            (self.rolling, news.parts) = (self.rolling - 1, Some(Vec::new()));
        }
        if touched.len() < all.len() {
            let limit = context.timing.no_data_steps;
            news.found.extend(self.end_episodes(|series| !series.is_live(slot, limit), context));
        }
        (self.closed_until, self.unsaved) = (Some(slot.end), true);
        self.signal(slot, news, context);

        self.closed_steps = self.closed_steps.wrapping_add(1);
        self.turn_page(self.closed_steps, context);
        if self.closed_steps.is_multiple_of(SWEEP_STEPS) {
            let limit = context.timing.forget_steps;
            self.forget_series(|series| series.is_expired(slot, limit), slot, context);
            self.roster.sweep_histograms(context.timing.forgotten_until(slot), &mut self.inbox);
            self.inbox.shrink();
        }
    }

    fn end_episodes(&mut self, which: impl Fn(&Series) -> bool, context: &mut Context<'_>) -> Vec<Found> {
        let ending = (0..).zip(&mut self.roster.series).filter(|(_, series)| series.has_episode() && which(series));
        ending.filter_map(|(index, series)| Some((Some(index), series.end_episode(context.output)?))).collect()
    }

    fn forget_series(&mut self, which: impl Fn(&Series) -> bool, slot: Slot, context: &mut Context<'_>) {
        if self.series().iter().any(&which) {
            let found = self.end_episodes(&which, context);
            self.signal(slot, News::of(found), context);
            self.roster.forget(self.series().iter().map(which).collect(), &mut self.inbox, slot.index, context);
            self.unsaved = true;
        }
    }

    /// Closes its anomalies and drops all that it has learned. Samples that wait start it afresh.
    pub(super) fn forget(&mut self, slot: Slot, context: &mut Context<'_>) {
        self.forget_series(|_| true, slot, context);
        let silence = self.silence.close(context.lane, [&self.group, &self.name], Time(slot.end), self.missed);
        self.signal(slot, News::of(silence.map(|anomaly| (None, anomaly)).into_iter().collect()), context);
        if let Some(model) = &mut self.model {
            model.forget();
            self.signal(slot, News { closed: Some(Box::default()), ..News::default() }, context);
        }
        if std::mem::take(&mut self.rolling) > 0 {
            let gone = context.timing.grid.slot(slot.index + ABSENT_STEPS);
            self.signal(gone, News { parts: Some(Vec::new()), ..News::default() }, context);
        }
        self.watches = Watches::default();
        (self.closed_until, self.closed_steps, self.missed, self.silence) = (None, 0, 0, Silence::default());
    }

    /// Looks up the rules anew, after loading or a change of settings.
    pub(super) fn follow_rules(&mut self, context: &mut Context<'_>) {
        let names = [&self.group[..], &self.name];
        self.policy = context.policy(names, None);
        for series in &mut self.roster.series {
            let policy = context.policy(names, Some(&series.id.metric));
            self.unsaved |= series.follow(policy, context.lane.step);
        }
        let grid = &context.timing.grid;
        self.forget_series(
            |series| series.policy.ignore,
            grid.slot(grid.index(self.closed_until.unwrap_or(1) - 1)),
            context,
        );
        self.roster.index();
    }
}
