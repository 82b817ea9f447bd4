//! The entities of one kind in one source, moved on together step by step.
//!
//! Only steps in which the source had data count against a silent entity. So a source that stops is one
//! anomaly, and not one for each of its entities.

use std::collections::BTreeSet;

use foldhash::HashMap;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use watchfire_events::{Anomaly, Kind, Names, Priority, Time};

use super::entity::{Context, Entity};
use super::silence::Silence;
use super::{Shape, Shared, snapshot};
use crate::settings::Timing;
use crate::wire::row::Row;
use crate::wire::signal::{Change, Gates, LaneId, Progress, Signal};
use crate::{Output, Source};

/// Past this many models in a lane, one that has no series to watch is not kept for its traffic.
const MAX_UNWATCHED_MODELS: usize = 100_000;

pub(super) struct Lane {
    pub(super) id: LaneId,
    pub(super) timing: Timing,
    /// Every partition sees the source's silence, and one of them reports it.
    reports_silence: bool,
    pub(super) state: LaneState,
    pub(super) entities: Vec<Entity>,
    by_key: HashMap<Box<[u8]>, u32>,
    /// The entities that go by their own clock, because they are behind the source's.
    lagging: BTreeSet<u32>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct LaneState {
    /// The steps still to close in which some partition of the source had data.
    occupied: BTreeSet<i64>,
    last_closed: Option<i64>,
    until: i64,
    silence: Silence,
    /// The time of the last signal about the source's silence.
    told: i64,
}

impl Lane {
    pub(super) fn new(source: &Source, kind: Kind, zone: &TimeZone, reports_silence: bool) -> Self {
        Self {
            id: LaneId { source: source.name.clone(), kind, step: source.step(kind) },
            timing: source.timing(kind, zone),
            reports_silence,
            state: LaneState::default(),
            entities: Vec::new(),
            by_key: HashMap::default(),
            lagging: BTreeSet::new(),
        }
    }

    pub(super) fn progress(&self, quiet: bool) -> Progress {
        Progress { lane: self.id.clone(), until: self.state.until, quiet }
    }

    /// Takes a row, or says why it is late. `clock` is the source's.
    pub(super) fn take(
        &mut self,
        row: &Row<'_>,
        shape: &Shape,
        clock: Option<i64>,
        shared: &mut Shared,
        output: &mut Output,
    ) -> Result<(), String> {
        let mut context = Context { lane: &self.id, timing: &self.timing, shared, output };
        let index = match self.by_key.get(&row.key[..]) {
            Some(&index) => index,
            None => {
                let wanted = (row.traffic.is_some() || (row.request.is_some() && context.shared.room.is_free()))
                    && self.entities.len() < MAX_UNWATCHED_MODELS;
                let Some(mut entity) = Entity::admit(row, shape, wanted, &mut context) else { return Ok(()) };
                entity.number = self.entities.last().map_or(0, |last| last.number + 1);
                self.by_key.insert(row.key[..].into(), self.entities.len() as u32);
                self.entities.push(entity);
                self.entities.len() as u32 - 1
            }
        };
        if self.entities[index as usize].take(row, shape, clock, &mut context)? {
            self.lagging.insert(index);
        }
        Ok(())
    }

    /// Notes the starts of steps that have data, and closes those that are due at `clock`.
    pub(super) fn advance(&mut self, steps: &[i64], clock: Option<i64>, shared: &mut Shared, output: &mut Output) {
        let state = &mut self.state;
        let steps = steps.iter().map(|&start| self.timing.grid.index(start));
        state.occupied.extend(steps.filter(|&step| Some(step) > state.last_closed));
        let Some(clock) = clock else { return };
        let due = self.timing.last_due(clock);
        self.close_through(due, shared, output);
        self.judge_silence(due + 1, shared, output);
        // This goes back when a quiet source wakes, so that the steps it now brings are put in order again.
        self.state.until = self.timing.grid.start(due + 1);

        let mut context = Context { lane: &self.id, timing: &self.timing, shared, output };
        self.lagging.retain(|&index| self.entities[index as usize].catch_up(clock, &mut context));
    }

    /// Closes every step that has data.
    pub(super) fn finish(&mut self, shared: &mut Shared, output: &mut Output) {
        self.close_through(i64::MAX, shared, output);
        let mut context = Context { lane: &self.id, timing: &self.timing, shared, output };
        self.entities.iter_mut().for_each(|entity| entity.close_through(i64::MAX, &mut context));
        self.state.until = i64::MAX;
    }

    /// Closes all steps and anomalies, and forgets all entities.
    pub(super) fn retire(&mut self, shared: &mut Shared, output: &mut Output) {
        self.finish(shared, output);
        let last = self.state.last_closed.unwrap_or(0);
        self.end_silence(last + 1, last, shared, output);
        let mut context = Context { lane: &self.id, timing: &self.timing, shared, output };
        self.entities.iter_mut().for_each(|entity| entity.forget(self.timing.grid.slot(last), &mut context));
        self.remove_gone(shared);
    }

    /// Takes over from the lane that ran under the settings before.
    pub(super) fn inherit(&mut self, old: Self, shared: &mut Shared, output: &mut Output) {
        (self.state, self.entities) = (old.state, old.entities);
        self.settle(shared, output);
    }

    /// Rebuilds what is derived from the entities, and puts them under the current rules.
    pub(super) fn settle(&mut self, shared: &mut Shared, output: &mut Output) {
        let mut context = Context { lane: &self.id, timing: &self.timing, shared, output };
        self.entities.iter_mut().for_each(|entity| entity.follow_rules(&mut context));
        self.index();
    }

    fn index(&mut self) {
        let indexed = || (0u32..).zip(&self.entities);
        self.by_key = indexed().map(|(index, entity)| (entity.key().into(), index)).collect();
        self.lagging = indexed().filter(|(_, entity)| entity.is_lagging()).map(|(index, _)| index).collect();
    }

    fn close_through(&mut self, due: i64, shared: &mut Shared, output: &mut Output) {
        while self.state.occupied.first().is_some_and(|&step| step <= due) {
            let mut slots = Vec::new();
            while let Some(&step) =
                self.state.occupied.first().filter(|&&step| step <= due && slots.len() < shared.steps_at_once)
            {
                self.state.occupied.remove(&step);
                self.judge_silence(step, shared, output);
                if let Some(last) = self.state.last_closed.replace(step) {
                    self.end_silence(step, last, shared, output);
                }
                slots.push(self.timing.grid.slot(step));
            }
            let mut context = Context { lane: &self.id, timing: &self.timing, shared, output };
            let mut any_gone = false;
            for entity in &mut self.entities {
                slots.iter().for_each(|&slot| entity.tick(slot, &mut context));
                any_gone |= entity.is_gone();
            }
            if any_gone {
                self.remove_gone(shared);
            }
        }
    }

    fn remove_gone(&mut self, shared: &mut Shared) {
        let gone = self.entities.extract_if(.., |entity| entity.is_gone());
        shared.forgotten.extend(gone.map(|entity| snapshot::entity_key(&self.id, &entity)));
        self.index();
    }

    /// Opens the source's anomaly if too many steps before `step` had no data.
    fn judge_silence(&mut self, step: i64, shared: &mut Shared, output: &mut Output) {
        let (Some(last), Some(limit)) = (self.state.last_closed, self.state.silence.limit(self.timing.no_data_steps))
        else {
            return;
        };
        let names = [Anomaly::EVERY, &self.id.source];
        if step - last > limit && shared.policies.of(self.id.kind, self.id.step, names, None).no_data {
            let anomaly = self.state.silence.open(&self.id, names, Time(self.timing.grid.start(last + 1)), limit);
            self.signal(anomaly, last + limit, shared, output);
        }
    }

    fn end_silence(&mut self, step: i64, last: i64, shared: &mut Shared, output: &mut Output) {
        let (missed, end) = (step - last - 1, Time(self.timing.grid.start(step)));
        self.state.silence.hear(missed, self.timing.no_data_steps);
        if let Some(anomaly) = self.state.silence.close(&self.id, [Anomaly::EVERY, &self.id.source], end, missed) {
            self.signal(anomaly, step, shared, output);
        }
    }

    fn signal(&mut self, mut anomaly: Anomaly, step: i64, shared: &mut Shared, output: &mut Output) {
        self.state.told = self.timing.grid.start(step + 1).max(self.state.told + 1);
        if self.reports_silence {
            let policy = shared.policies.of(self.id.kind, self.id.step, [&anomaly.group, &anomaly.entity], None);
            // While a source is silent nothing else of it can be reported, so no budget may hold this back.
            anomaly.priority = policy.priority.unwrap_or(Priority::P1);
            output.anomalies.push(anomaly.clone());
            let (group, entity) = (anomaly.group.clone(), anomaly.entity.clone());
            let empty = Signal::empty(self.id.clone(), self.state.told, group, entity, Names::default());
            let gates = Gates { diversity: false, ..Gates::for_silence(&policy) };
            let change = Change::bare(anomaly, gates);
            shared.signals.push(Signal { series: Some(0), changes: vec![change], ..empty });
        }
    }
}
