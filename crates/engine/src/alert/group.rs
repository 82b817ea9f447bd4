//! One product or service, moved on a step at a time.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_state::{Persist, StateError, v2};
use watchfire_types::{Anomaly, Names, ReportStatus, Statistic, Time};

use super::alerts::EntityAlerts;
use super::audience::Audience;
use super::checks::Checks;
use super::evidence::Survey;
use super::fleet::Fleet;
use super::monitors::Monitors;
use super::screen::Repeats;
use super::traffic::Shares;
use super::{Context, Timings, diversity, fleet};
use crate::Condition;
use crate::answer::Part;
use crate::config::policy::Policies;
use crate::messages::signal::{AnomalyUpdate, Signal, SubstreamId};
use crate::messages::update::{Content, GroupEvidence, Update};
use crate::series::Series;

#[derive(Default)]
pub(super) struct Group {
    traffic: Shares,
    checks: Checks,
    pub(super) monitors: Monitors,
    /// One for each kind and step.
    fleets: Vec<Fleet>,
    entities: BTreeMap<String, EntityAlerts>,
    repeats: Repeats,
}

impl Persist for Group {
    type Record = v2::Group;

    fn to_record(&self) -> v2::Group {
        let (traffic, checks, entities) =
            (self.traffic.to_record(), self.checks.to_record(), self.entities.to_record());
        v2::Group {
            traffic,
            checks,
            entities,
            repeats: self.repeats.to_record(),
            fleets: Some(self.fleets.to_record()),
            monitors: Some(self.monitors.to_record()),
            rollups: Vec::new(),
        }
    }

    fn from_record(record: v2::Group) -> Result<Self, StateError> {
        let (traffic, checks, entities) = Persist::from_record((record.traffic, record.checks, record.entities))?;
        let migrated = record.rollups.into_iter().filter(|(_, old)| !old.cells.is_empty()).map(Fleet::migrate);
        let fleets =
            record.fleets.into_iter().flatten().map(Fleet::from_record).chain(migrated).collect::<Result<_, _>>()?;
        let monitors = record.monitors.map(Monitors::from_record).transpose()?.unwrap_or_default();
        Ok(Self { traffic, checks, monitors, fleets, entities, repeats: Persist::from_record(record.repeats)? })
    }
}

impl Group {
    /// Its own series.
    pub(super) fn series(&self) -> impl Iterator<Item = &Series> {
        self.fleets.iter().flat_map(Fleet::series)
    }

    pub(super) fn series_count(&self) -> usize {
        self.fleets.iter().map(Fleet::series_count).sum()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.traffic.is_empty()
            && self.checks.is_empty()
            && self.monitors.is_empty()
            && self.fleets.is_empty()
            && self.entities.is_empty()
            && self.repeats.is_empty()
    }

    pub(super) fn follow_rules(&mut self, policies: &mut Policies) {
        self.fleets.iter_mut().for_each(|fleet| fleet.follow_rules(policies));
    }

    /// For the console: its roll-ups, the entities that are missed, and the models that have a monitor.
    pub(super) fn parts<'a>(&'a self, name: &'a str, timings: &'a Timings) -> impl Iterator<Item = Part<'a>> {
        let rollups =
            self.fleets.iter().filter_map(|fleet| Some(fleet.parts(timings.known(&fleet.substream)?))).flatten();
        let missed = self
            .entities
            .iter()
            .filter(move |(entity, alerts)| name != Anomaly::EVERY && *entity != Anomaly::ALL && alerts.is_silent());
        let part = move |entity: &'a str, substream: &'a SubstreamId, labels: Names, silence: Option<Condition>| Part {
            substream,
            timing: None,
            names: [name, entity],
            labels,
            is_rollup: false,
            silence,
            judged_until: None,
            closed_steps: None,
            now: None,
            series: Vec::new(),
            has_finding: None,
        };
        let missed =
            missed.map(move |(entity, it)| part(entity, &it.substream, it.labels.clone(), Some(Condition::NoData)));
        let monitored = self.monitors.models().map(move |(model, substream, has_finding)| Part {
            has_finding: Some(has_finding),
            ..part(model, substream, Names::default(), None)
        });
        rollups.chain(missed).chain(monitored)
    }

    /// The entities that have one of these reports, each with its substream.
    pub(super) fn owners<'a>(
        &'a self,
        ids: &'a BTreeSet<String>,
    ) -> impl Iterator<Item = (&'a String, &'a SubstreamId)> {
        let owners =
            self.entities.iter().filter(|(_, alerts)| alerts.reports.iter().any(|firing| ids.contains(&firing.id)));
        owners.map(|(entity, alerts)| (entity, &alerts.substream))
    }

    /// Takes all of the group's signals for one step, ordered by entity.
    pub(super) fn apply(&mut self, signals: &mut [Signal], context: &mut Context<'_>) {
        let (time, mut touched) = (signals[0].time, BTreeSet::new());
        let found = self.move_fleet(signals, &mut touched, context);
        self.traffic.apply(signals);
        self.publish_statistics(signals, context);
        self.traffic.judge_silences(signals, context.output);
        let mut checked = self.monitors.apply(signals, &self.traffic, context);
        checked.extend(self.checks.apply(signals, (&self.traffic, &self.monitors), context));
        signals.iter_mut().chain(&mut checked).for_each(|signal| self.monitors.weigh(signal, context));
        let mut ended = Vec::new();
        for signals in signals.chunk_by(|a, b| a.entity == b.entity).chain(checked.chunks(1)).chain(found.chunks(1)) {
            let entity = &signals[0].entity;
            if self.entities.contains_key(entity) || signals.iter().any(|signal| !signal.updates.is_empty()) {
                let alerts = self.entities.entry(entity.clone()).or_insert_with(|| EntityAlerts::new(&signals[0]));
                alerts.take(signals, self.traffic.of(entity), &mut ended);
                touched.insert(entity.clone());
            }
        }
        for (entity, alerts) in &mut self.entities {
            if alerts.accept(context.controls, Time(time)) || alerts.is_undecided(&signals[0].substream) {
                touched.insert(entity.clone());
            }
        }
        let first = context.updates.len();
        if !touched.is_empty() {
            self.report(&signals[0].substream, time, ended, &mut touched, context);
        }
        if !self.entities.is_empty() {
            self.send_evidence(&signals[0], &touched, first, context);
        }
    }

    /// Takes the anomalies of the `touched` entities to their reports. `ended` are those that were behind another entity.
    fn report(
        &mut self,
        substream: &SubstreamId,
        time: i64,
        ended: Vec<(String, AnomalyUpdate)>,
        touched: &mut BTreeSet<String>,
        context: &mut Context<'_>,
    ) {
        let audience = Audience { fleets: &self.fleets, settings: context.settings, controls: context.controls };
        let covered = audience.silenced_members(&self.entities, time);
        for (_, alerts) in self.entities.iter_mut().filter(|(entity, _)| touched.contains(*entity)) {
            alerts.screen(time, &self.repeats, audience, &covered, context);
        }
        for (leader, update) in ended {
            self.entities.entry(leader.clone()).and_modify(|alerts| alerts.release(&update.anomaly, update.outcome));
            touched.insert(leader);
        }
        for update in diversity::choose(&mut self.entities, touched, time, audience, context) {
            self.repeats.note(&update, time);
        }
        for entity in touched.iter() {
            let Some(alerts) = self.entities.get_mut(entity) else { continue };
            alerts.report(substream, time, audience, context);
            if alerts.is_over() {
                self.entities.remove(entity);
            }
        }
        if self.entities.is_empty() {
            // A map that has been emptied keeps a node of 3 KiB.
            self.entities = BTreeMap::new();
        }
    }

    /// Tells each scope what has lately begun in the group. The step's updates start at `first`.
    fn send_evidence(&self, signal: &Signal, touched: &BTreeSet<String>, first: usize, context: &mut Context<'_>) {
        let (Signal { substream, group, time, .. }, settings) = (signal, context.settings);
        let told = context.updates[first..].iter().filter_map(|update| match &update.content {
            Content::Report(it) if it.notice.report.status != ReportStatus::Resolved => {
                Some(it.notice.report.id.clone())
            }
            _ => None,
        });
        let (told, timing) = (told.collect(), context.timings.of(substream, settings));
        let audience = Audience { fleets: &self.fleets, settings, controls: context.controls };
        let (fleet, step, policies) = (audience.fleet(substream), timing.grid.index(time - 1), &mut *context.policies);
        let mut survey = Survey { group, substream, fleet, timing, policies, step, locations: BTreeMap::new() };
        let mut by_scope = BTreeMap::<String, GroupEvidence>::new();
        for trouble in survey.troubles(&self.entities, touched, &told) {
            by_scope.entry(settings.scope_of(&trouble.labels)).or_default().troubles.push(trouble);
        }
        // Another group's news must not bring a notice of a report that has been silenced since its own.
        for alerts in self.entities.values() {
            for firing in alerts.reports.iter().filter(|firing| alerts.is_silenced(firing, *time, audience)) {
                by_scope.entry(firing.scope().into()).or_default().silenced.insert(firing.id.clone());
            }
        }
        context.updates.extend(by_scope.into_iter().map(|(scope, evidence)| Update {
            substream: substream.clone(),
            time: *time,
            scope: Some(scope),
            group: group.clone(),
            content: Content::Evidence(GroupEvidence { time: *time, ..evidence }),
        }));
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
            context.output.statistics.extend(signal.model.iter().flat_map(|model| model.revisions.clone()));
        }
    }

    /// Gives the fleet its members' rows and silences, and gives the signals for what it finds.
    fn move_fleet(
        &mut self,
        signals: &mut [Signal],
        touched: &mut BTreeSet<String>,
        context: &mut Context<'_>,
    ) -> Vec<Signal> {
        let has_departure = signals.iter().flat_map(|signal| &signal.updates).any(|update| update.departure.is_some());
        if !has_departure && signals.iter().all(|signal| signal.members.is_none()) {
            return Vec::new();
        }
        let Signal { substream, group, time, .. } = &signals[0];
        let (time, known) = (*time, self.fleets.iter().position(|fleet| fleet.is_for(substream)));
        let fleet = match known {
            Some(at) => &mut self.fleets[at],
            None => {
                self.fleets.reserve_exact(1);
                self.fleets.push_mut(Fleet::new(substream.clone(), group.clone()))
            }
        };
        let Context { settings, policies, timings, output, room, updates, .. } = context;
        let timing = timings.of(&fleet.substream, settings);
        let slot = timing.grid.slot(timing.grid.index(time - 1));
        let mut context = fleet::Context { settings, timing, slot, policies, output, room, signals: Vec::new() };
        fleet.end_silences(&mut context);
        let (is_step, entities) = (fleet.hear(signals, &mut context), &self.entities);
        let is_tracked = |anomaly: &Anomaly| entities.get(&anomaly.entity).is_some_and(|alerts| alerts.tracks(anomaly));
        let retired = if has_departure { fleet.judge_silences(signals, &is_tracked, &mut context) } else { Vec::new() };
        if is_step {
            let opened = signals
                .iter()
                .flat_map(|signal| &signal.updates)
                .filter(|update| !update.is_unsupported())
                .map(|update| &update.anomaly)
                .filter(|it| it.end.is_none());
            let known = entities.values().flat_map(EntityAlerts::own_troubles);
            fleet.judge(&opened.chain(known).collect(), &mut context);
            for content in fleet.news(&context) {
                if let Content::Change(change) = &content {
                    context.output.changes.push(change.clone());
                }
                let (substream, group) = (signals[0].substream.clone(), signals[0].group.clone());
                updates.push(Update { substream, time, scope: None, group, content });
            }
        }
        let mut found = context.signals;
        for entity in retired {
            found.extend(self.entities.get(&entity).map(|alerts| alerts.retirement(&signals[0].group, &entity, time)));
            touched.insert(entity);
        }
        self.fleets.retain(|fleet| !fleet.is_empty());
        found
    }
}
