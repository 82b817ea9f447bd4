//! One product or service, moved on a step at a time.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use watchfire_events::Statistic;

use super::checks::Checks;
use super::incident::Incident;
use super::screen::Repeats;
use super::traffic::Shares;
use super::{Context, diversity};
use crate::Source;
use crate::detect::rollup::{self, Rollups};
use crate::policy::Policies;
use crate::wire::signal::{LaneId, Signal};

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Group {
    traffic: Shares,
    checks: Checks,
    /// One for each kind and step, with the first lane that had it.
    rollups: Vec<(LaneId, Rollups)>,
    incidents: BTreeMap<String, Incident>,
    repeats: Repeats,
}

impl Group {
    pub(super) fn is_empty(&self) -> bool {
        self.traffic.is_empty()
            && self.checks.is_empty()
            && self.rollups.is_empty()
            && self.incidents.is_empty()
            && self.repeats.is_empty()
    }

    pub(super) fn follow_rules(&mut self, policies: &mut Policies) {
        self.rollups.iter_mut().for_each(|(lane, rollups)| rollups.follow_rules(lane, policies));
    }

    /// Takes all of the group's signals for one step, ordered by entity.
    pub(super) fn apply(&mut self, signals: &[Signal], context: &mut Context<'_>) {
        let (time, rolled) = (signals[0].time, self.roll_up(signals, context));
        self.traffic.apply(signals);
        self.publish_statistics(signals, context);
        let checked = self.checks.apply(signals, &self.traffic, context);
        let (mut touched, mut ended) = (BTreeSet::new(), Vec::new());
        for signals in signals.chunk_by(|a, b| a.entity == b.entity).chain(checked.chunks(1)).chain(rolled.chunks(1)) {
            let entity = &signals[0].entity;
            if !self.incidents.contains_key(entity) && signals.iter().all(|signal| signal.changes.is_empty()) {
                continue;
            }
            let incident = self.incidents.entry(entity.clone()).or_insert_with(|| Incident::new(&signals[0]));
            incident.take(signals, self.traffic.of(entity), &mut ended);
            incident.screen(time, &self.repeats, context);
            touched.insert(entity.clone());
        }
        for (leader, anomaly) in ended {
            self.incidents.entry(leader.clone()).and_modify(|incident| incident.release(&anomaly));
            touched.insert(leader);
        }
        for change in diversity::choose(&mut self.incidents, &mut touched, time, context) {
            self.repeats.note(&change, time);
        }
        for entity in touched {
            let Some(incident) = self.incidents.get_mut(&entity) else { continue };
            incident.report(&signals[0].lane, time, context);
            if incident.is_over() {
                self.incidents.remove(&entity);
            }
        }
    }

    /// Detection computed them, but only here is the traffic ratio known.
    fn publish_statistics(&self, signals: &[Signal], context: &mut Context<'_>) {
        for signal in signals {
            let mut events = signal.model.as_ref().map(|model| model.statistics.clone()).unwrap_or_default();
            if let Some((last, ratio)) = events.last_mut().zip(self.traffic.of(&signal.entity)) {
                last.metrics = last.metrics.iter().chain(["traffic.ratio"]).collect();
                last.values.push(ratio);
                last.statistics.push(Statistic::default());
            }
            context.output.statistics.extend(events);
        }
    }

    fn roll_up(&mut self, signals: &[Signal], context: &mut Context<'_>) -> Vec<Signal> {
        if signals.iter().all(|signal| signal.parts.is_none()) {
            return Vec::new();
        }
        let lane = &signals[0].lane;
        let known = self.rollups.iter().position(|(other, _)| (other.kind, other.step) == (lane.kind, lane.step));
        let place = known.unwrap_or_else(|| {
            self.rollups.push((lane.clone(), Rollups::default()));
            self.rollups.len() - 1
        });
        let source = context.settings.sources.iter().find(|source| source.name == lane.source);
        let source = Source { step: Some(lane.step), ..source.cloned().unwrap_or_default() };
        let timing = &source.timing(lane.kind, &context.settings.zone());
        let mut context = rollup::Context { timing, policies: context.policies, output: context.output };
        let rolled = self.rollups[place].1.apply(signals, &mut context);
        self.rollups.retain(|(_, rollups)| !rollups.is_empty());
        rolled
    }
}
