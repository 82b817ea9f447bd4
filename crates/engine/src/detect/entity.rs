//! One host or model: its samples in order of time, and its series.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use watchfire_events::{Anomaly, Names, Time, words};

use super::series::Series;
use super::silence::Silence;
use super::{Shape, Shared};
use crate::grid::Slot;
use crate::rules::Policy;
use crate::settings::Timing;
use crate::wire::batch::Row;
use crate::wire::signal::{Change, Gates, LaneId, Signal, by_urgency};
use crate::{Output, Quorum, SeriesId};

/// In place of a series' index: the sample shows that the entity is alive, and nothing more.
const IGNORED: u32 = u32::MAX;
/// In place of a series' index: there was no room for the series.
const REFUSED: u32 = u32::MAX - 1;
/// How many of one step's anomalies get a chart, and how many go in one message.
const MAX_CHARTS: usize = 6;
const MAX_CHANGES: usize = 256;
/// Forgotten series are looked for once in this many steps.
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
    labels: Names,
    pub(super) series: Vec<Series>,
    samples: VecDeque<Sample>,
    unordered: bool,
    /// What came with the samples and changes rarely.
    notes: Vec<Note>,
    newest_labels: Names,
    newest: i64,
    /// How far the entity is behind the source's clock, if that is more than the grace period.
    lag: i64,
    /// The end of the last step that was closed.
    closed_until: Option<i64>,
    closed_steps: u32,
    /// In how many of the source's steps since then it had no data.
    missed: i64,
    silence: Silence,
    #[serde(skip)]
    pub(super) unsaved: bool,
    #[serde(skip)]
    policy: Arc<Policy>,
    #[serde(skip)]
    by_metric: HashMap<Box<str>, u32>,
    /// The last row's shape, and the series of each of its names. Most entities send one shape only.
    #[serde(skip)]
    shape: (Option<u64>, Vec<u32>),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Sample {
    time: i64,
    value: f64,
    series: u32,
}

#[derive(Serialize, Deserialize)]
struct Note {
    time: i64,
    labels: Names,
    traffic: Option<f64>,
    importance: Vec<(u32, f64)>,
}

/// The group and the entity in a row's key.
pub(super) fn names(key: &[u8]) -> [String; 2] {
    let key = Names::from_bytes(key);
    let mut names = key.iter();
    std::array::from_fn(|_| names.next().unwrap_or_default().into())
}

impl Entity {
    /// A new entity, unless the rules ignore all of the row's metrics or there is no room.
    pub(super) fn admit(row: &Row<'_>, shape: &Shape, context: &mut Context<'_>) -> Option<Self> {
        let [group, name] = names(row.key);
        let mut entity = Self { policy: context.policy([&group, &name], None), group, name, ..Self::default() };
        entity.learn_shape(shape, row.time, context);
        if entity.series.is_empty() {
            context.output.refused_samples += entity.shape.1.iter().filter(|&&series| series == REFUSED).count() as u64;
            return None;
        }
        Some(entity)
    }

    /// The key that its rows have.
    pub(super) fn key(&self) -> Vec<u8> {
        [&[self.group.len() as u8], self.group.as_bytes(), &[self.name.len() as u8], self.name.as_bytes()].concat()
    }

    pub(super) fn is_lagging(&self) -> bool {
        self.lag > 0
    }

    pub(super) fn is_expired(&self, forget_steps: i64) -> bool {
        self.missed >= forget_steps && self.samples.is_empty()
    }

    /// Takes a row and says whether the entity goes by its own clock; or says why the row is late.
    ///
    /// Being behind the partition is not enough to be late: a host whose clock is slow, or whose history is
    /// sent after the others', is in order with itself.
    pub(super) fn take(
        &mut self,
        row: &Row<'_>,
        shape: &Shape,
        clock: Option<i64>,
        context: &mut Context<'_>,
    ) -> Result<bool, String> {
        let (time, grace) = (row.time, context.timing.grace);
        if row.behind as i64 > grace && self.newest - time > grace {
            let (behind, grace) = (words::duration(self.newest - time), words::duration(grace));
            return Err(format!("dated {}, {behind} before its entity's newest sample; grace is {grace}", Time(time)));
        }
        if Some(time) < self.closed_until {
            return Err(format!("dated {}, in a step that was already closed", Time(time)));
        }
        self.unordered |= time < self.newest;
        self.newest = self.newest.max(time);
        let lag = clock.unwrap_or(0).max(time + row.behind as i64) - self.newest;
        let was_lagging = std::mem::replace(&mut self.lag, if lag > grace { lag } else { 0 }) > 0;
        if self.lag > 0 {
            self.missed = 0;
        }
        self.unsaved = true;

        if self.shape.0 != Some(shape.hash) {
            self.learn_shape(shape, time, context);
        }
        let before = self.samples.len();
        for (&series, value) in self.shape.1.iter().zip(row.values()) {
            if series < REFUSED && !value.is_nan() {
                self.samples.push_back(Sample { time, value, series });
            } else if series == REFUSED {
                context.output.refused_samples += 1;
            }
        }
        context.output.samples += (self.samples.len() - before) as u64;
        if self.samples.len() == before {
            self.samples.push_back(Sample { time, value: 0.0, series: IGNORED });
        }
        if row.traffic.is_some() || !row.importance.is_empty() || self.newest_labels.as_bytes() != &row.labels[..] {
            self.newest_labels = Names::from_bytes(row.labels);
            let given = self.shape.1.iter().zip(&row.importance);
            let importance = given.filter_map(|(&series, &importance)| Some((series, importance?))).collect();
            self.notes.push(Note { time, labels: self.newest_labels.clone(), traffic: row.traffic, importance });
        }
        Ok(was_lagging || self.lag > 0)
    }

    fn learn_shape(&mut self, shape: &Shape, time: i64, context: &mut Context<'_>) {
        self.shape.0 = Some(shape.hash);
        self.shape.1.clear();
        for metric in shape.names.iter() {
            let series = self.by_metric.get(metric).copied().unwrap_or_else(|| self.add_series(metric, time, context));
            if series == REFUSED {
                // There may be room next time.
                self.shape.0 = None;
            }
            self.shape.1.push(series);
        }
    }

    fn add_series(&mut self, metric: &str, time: i64, context: &mut Context<'_>) -> u32 {
        let policy = context.policy([&self.group, &self.name], Some(metric));
        if policy.ignore {
            return IGNORED;
        }
        if context.shared.room <= 0 {
            return REFUSED;
        }
        context.shared.room -= 1;
        let id = SeriesId { group: self.group.clone(), entity: self.name.clone(), metric: metric.into() };
        self.by_metric.insert(metric.into(), self.series.len() as u32);
        self.series.push(Series::new(id, policy, context.lane.step, context.timing.grid.index(time)));
        self.series.len() as u32 - 1
    }

    /// Closes a step in which the source had data. True if the entity has been silent long enough to forget.
    pub(super) fn tick(&mut self, slot: Slot, context: &mut Context<'_>) -> bool {
        if self.lag == 0 {
            if self.oldest().is_some_and(|oldest| oldest < slot.start) {
                self.close_through(slot.index - 1, context);
            }
            if self.oldest().is_some_and(|oldest| oldest < slot.end) {
                self.close(slot, context);
                return false;
            }
        }
        let Some(since) = self.closed_until.filter(|&until| until <= slot.start) else { return false };
        self.missed += 1;
        self.unsaved = true;
        if self.policy.no_data && self.silence.limit(context.timing.no_data_steps).is_some_and(|n| self.missed >= n) {
            let anomaly = self.silence.open(context.lane, [&self.group, &self.name], Time(since), self.missed);
            self.signal(slot, vec![(None, anomaly)], None, context);
        }
        self.is_expired(context.timing.forget_steps)
    }

    /// Closes the steps that are due by the entity's own clock. True if it should be asked again.
    pub(super) fn catch_up(&mut self, clock: i64, context: &mut Context<'_>) -> bool {
        self.close_through(context.timing.last_due(clock - self.lag), context);
        self.lag > 0 && !self.samples.is_empty()
    }

    pub(super) fn close_through(&mut self, due: i64, context: &mut Context<'_>) {
        let grid = &context.timing.grid;
        while let Some(step) = self.oldest().map(|oldest| grid.index(oldest)).filter(|&step| step <= due) {
            self.close(grid.slot(step), context);
        }
    }

    fn oldest(&mut self) -> Option<i64> {
        if std::mem::take(&mut self.unordered) {
            self.samples.make_contiguous().sort_by_key(|sample| sample.time);
            self.notes.sort_by_key(|note| note.time);
        }
        self.samples.front().map(|sample| sample.time)
    }

    /// Turns the step's samples into a value for each series, and judges those.
    fn close(&mut self, slot: Slot, context: &mut Context<'_>) {
        let mut touched = std::mem::take(&mut context.shared.touched);
        while let Some(sample) = self.samples.pop_front_if(|sample| sample.time < slot.end) {
            if self.series.get_mut(sample.series as usize).is_some_and(|series| series.add(sample.time, sample.value)) {
                touched.push(sample.series);
            }
        }
        let traffic = if self.notes.is_empty() { None } else { self.read_notes(slot) };

        let mut changes = Vec::new();
        let missed = std::mem::take(&mut self.missed);
        self.silence.hear(missed, context.timing.no_data_steps);
        if let Some(anomaly) = self.silence.close(context.lane, [&self.group, &self.name], Time(slot.start), missed) {
            changes.push((None, anomaly));
        }
        for &index in &touched {
            if let Some(anomaly) = self.series[index as usize].judge(slot, context.output) {
                changes.push((Some(index), anomaly));
            }
        }
        if touched.len() < self.series.len() {
            let gone = |series: &Series| series.has_episode() && !series.is_live(slot, context.timing.no_data_steps);
            for (index, series) in (0..).zip(&mut self.series).filter(|(_, series)| gone(series)) {
                changes.extend(series.end_episode(context.output).map(|anomaly| (Some(index), anomaly)));
            }
        }
        touched.clear();
        context.shared.touched = touched;
        (self.closed_until, self.unsaved) = (Some(slot.end), true);
        if !changes.is_empty() || traffic.is_some() {
            self.signal(slot, changes, traffic, context);
        }
        self.closed_steps = self.closed_steps.wrapping_add(1);
        if self.closed_steps.is_multiple_of(SWEEP_STEPS) {
            let limit = context.timing.forget_steps;
            self.drop_series(|series| series.is_expired(slot, limit), true, context);
        }
    }

    /// Applies the step's notes, and gives its traffic. A record that was sent twice counts once.
    fn read_notes(&mut self, slot: Slot) -> Option<f64> {
        let count = self.notes.partition_point(|note| note.time < slot.end);
        let mut traffic = None;
        for note in self.notes.drain(..count) {
            self.labels = note.labels;
            traffic = note.traffic.or(traffic);
            for (index, importance) in note.importance {
                if let Some(series) = self.series.get_mut(index as usize) {
                    series.importance = Some(importance);
                }
            }
        }
        traffic
    }

    /// Drops series, and closes their anomalies. With `spare_waiting`, one that has samples waiting stays.
    fn drop_series(&mut self, which: impl Fn(&Series) -> bool, spare_waiting: bool, context: &mut Context<'_>) {
        if !self.series.iter().any(&which) {
            return;
        }
        let mut dropped: Vec<bool> = self.series.iter().map(which).collect();
        for sample in self.samples.iter().filter(|sample| spare_waiting && sample.series < REFUSED) {
            dropped[sample.series as usize] = false;
        }
        let ending = (0..).zip(&mut self.series).filter(|(index, _)| dropped[*index as usize]);
        let changes = ending.filter_map(|(index, series)| Some((Some(index), series.end_episode(context.output)?)));
        let changes: Vec<_> = changes.collect();
        if let Some(until) = self.closed_until.filter(|_| !changes.is_empty()) {
            self.signal(context.timing.grid.slot(context.timing.grid.index(until - 1)), changes, None, context);
        }

        let mut kept = 0..;
        let moved: Vec<u32> =
            dropped.iter().map(|&gone| if gone { None } else { kept.next() }.unwrap_or(IGNORED)).collect();
        let samples = self.samples.iter_mut().map(|sample| &mut sample.series);
        let notes = self.notes.iter_mut().flat_map(|note| &mut note.importance).map(|(series, _)| series);
        for index in samples.chain(notes) {
            *index = moved.get(*index as usize).copied().unwrap_or(IGNORED);
        }
        let mut dropped = dropped.into_iter();
        self.series.retain(|_| dropped.next() == Some(false));
        context.shared.room += (moved.len() - self.series.len()) as i64;
        self.unsaved = true;
        self.index_series();
    }

    fn index_series(&mut self) {
        self.by_metric = (0..).zip(&self.series).map(|(index, series)| (series.id.metric[..].into(), index)).collect();
        self.shape.0 = None;
    }

    /// Looks up the rules anew, after loading or a change of settings.
    pub(super) fn follow_rules(&mut self, context: &mut Context<'_>) {
        let names = [&self.group[..], &self.name];
        self.policy = context.policy(names, None);
        for series in &mut self.series {
            let policy = context.policy(names, Some(&series.id.metric));
            self.unsaved |= series.follow(policy, context.lane.step);
        }
        self.drop_series(|series| series.policy.ignore, false, context);
        self.index_series();
    }

    /// Closes its anomalies, because it is being forgotten.
    pub(super) fn retire(mut self, slot: Slot, context: &mut Context<'_>) {
        self.drop_series(|_| true, false, context);
        if let Some(anomaly) = self.silence.close(context.lane, [&self.group, &self.name], Time(slot.end), self.missed)
        {
            self.signal(slot, vec![(None, anomaly)], None, context);
        }
    }

    /// Tells the next stage of the step's traffic and anomalies, each with the index of its series.
    fn signal(
        &self,
        slot: Slot,
        mut anomalies: Vec<(Option<u32>, Anomaly)>,
        traffic: Option<f64>,
        context: &mut Context<'_>,
    ) {
        anomalies.sort_by(|a, b| by_urgency(&a.1, &b.1));
        let live = || self.series.iter().filter(|series| series.is_live(slot, context.timing.no_data_steps));
        let mut changes = Vec::with_capacity(anomalies.len());
        for (place, (index, anomaly)) in anomalies.into_iter().enumerate() {
            let series = index.map(|index| &self.series[index as usize]);
            let gates = match series.map(|series| &series.policy) {
                Some(policy) => Gates {
                    duration: policy.duration,
                    severity: policy.severity,
                    instant_severity: policy.instant_severity,
                    concurrency: policy.concurrency,
                    traffic_ratio: policy.traffic_ratio,
                    quorum: policy.quorum.map(|(set, quorum)| match quorum {
                        Quorum::AtLeast(count) => (set, count),
                        Quorum::All => {
                            (set, live().filter(|other| other.policy.quorum == policy.quorum).count() as u32)
                        }
                    }),
                },
                None => {
                    // A series reports its own opening and closing; silence has no series to do so.
                    context.output.anomalies.push(anomaly.clone());
                    Gates { traffic_ratio: self.policy.traffic_ratio, ..Gates::default() }
                }
            };
            let charted = series.or_else(|| self.series.iter().filter(|s| s.is_warm()).min_by_key(|s| &s.id.metric));
            let chart = charted.filter(|_| place < MAX_CHARTS && anomaly.end.is_none());
            changes.push(Change { anomaly, gates, chart: chart.map(|series| series.chart(context.timing)) });
        }
        let series = live().count() as u32;
        loop {
            let rest = changes.split_off(changes.len().min(MAX_CHANGES));
            let (group, entity, labels) = (self.group.clone(), self.name.clone(), self.labels.clone());
            let lane = context.lane.clone();
            context.shared.signals.push(Signal {
                lane,
                time: slot.end,
                group,
                entity,
                labels,
                series,
                traffic,
                changes,
            });
            changes = rest;
            if changes.is_empty() {
                break;
            }
        }
    }
}
