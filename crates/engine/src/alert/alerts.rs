//! One entity's anomalies, and where each stands on its way to a report.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_state::{Persist, StateError, v2};
use watchfire_types::{Anomaly, ModelHealth, Names, Pattern, Time, build};

use super::report::Firing;
use crate::Controls;
use crate::config::settings::together;
use crate::messages::signal::{AnomalyUpdate, Outcome, Signal, SubstreamId};

pub(super) struct EntityAlerts {
    /// As of the entity's last signal.
    pub(super) substream: SubstreamId,
    pub(super) labels: Names,
    pub(super) traffic_ratio: Option<f64>,
    pub(super) health: Option<ModelHealth>,
    /// The open anomalies, and the closed ones that a report told of; by metric and id.
    pub(super) anomalies: BTreeMap<(String, String), Tracked>,
    /// How many series the entity has in each source.
    series: BTreeMap<String, u32>,
    /// One for each trouble, the oldest first.
    pub(super) reports: Vec<Firing>,
    /// When a silenced anomaly is next looked at.
    pub(super) wake: Option<i64>,
}

#[derive(Persist)]
#[persist(v2::Tracked)]
pub(super) struct Tracked {
    pub(super) update: AnomalyUpdate,
    pub(super) state: ReportingState,
    /// Whether it has passed the screen in this step, and is yet to be compared with others.
    pub(super) is_candidate: bool,
    /// The number of its report, once it is reported.
    #[persist(optional)]
    pub(super) report: u32,
    /// Whether it is held since it seems to be its group's matter. It is looked at again in each step.
    #[persist(optional)]
    pub(super) is_excused: bool,
}

#[derive(Clone, PartialEq, Persist)]
#[persist(v2::ReportingState)]
pub(super) enum ReportingState {
    New,
    /// Recorded as filtered. It is still reported if it passes later.
    Held,
    /// Listed in the report on that other entity.
    Behind(String),
    Reported,
}

impl Tracked {
    pub(super) fn is_open(&self) -> bool {
        self.update.anomaly.end.is_none()
    }

    /// Whether it is open on its topic too.
    pub(super) fn is_flagged(&self) -> bool {
        self.is_open() && self.update.outcome.is_none()
    }

    /// Whether it is no trouble in itself, whatever the rules and silences.
    fn is_slight(&self) -> bool {
        self.update.thresholds.is_harmless || self.update.is_unsupported()
    }

    pub(super) fn is_in(&self, firing: &Firing) -> bool {
        self.state == ReportingState::Reported && self.report == firing.number
    }
}

impl Persist for EntityAlerts {
    type Record = v2::EntityAlerts;

    fn to_record(&self) -> v2::EntityAlerts {
        v2::EntityAlerts {
            substream: self.substream.to_record(),
            labels: self.labels.to_record(),
            traffic_ratio: self.traffic_ratio,
            health: self.health.to_record(),
            anomalies: self.anomalies.to_record(),
            series: self.series.clone(),
            reports: Some(self.reports.to_record()),
            wake: self.wake,
            peers: BTreeMap::new(),
            firing: None,
        }
    }

    fn from_record(record: v2::EntityAlerts) -> Result<Self, StateError> {
        let v2::EntityAlerts { traffic_ratio, series, wake, peers, firing, .. } = record;
        // In format 1 an entity had one report, which is now that with the number 0.
        let migrated =
            firing.map(|firing| v2::Firing { peers: Some(peers), latest_onset: Some(firing.start.0), ..firing });
        let reports = Persist::from_record(record.reports.into_iter().flatten().chain(migrated).collect())?;
        let (substream, labels, health) = Persist::from_record((record.substream, record.labels, record.health))?;
        let anomalies = Persist::from_record(record.anomalies)?;
        Ok(Self { substream, labels, traffic_ratio, health, anomalies, series, reports, wake })
    }
}

impl EntityAlerts {
    pub(super) fn new(signal: &Signal) -> Self {
        Self {
            substream: signal.substream.clone(),
            labels: signal.labels.clone(),
            traffic_ratio: None,
            health: None,
            anomalies: BTreeMap::new(),
            series: BTreeMap::new(),
            reports: Vec::new(),
            wake: None,
        }
    }

    pub(super) fn is_over(&self) -> bool {
        self.anomalies.is_empty()
    }

    pub(super) fn tracks(&self, anomaly: &Anomaly) -> bool {
        self.anomalies.contains_key(&key(anomaly))
    }

    pub(super) fn is_silent(&self) -> bool {
        self.anomalies.iter().any(|((metric, _), tracked)| metric == Anomaly::EVERY && tracked.is_open())
    }

    /// Whether some anomaly waits to be held against its peers in that substream's next step.
    pub(super) fn is_undecided(&self, substream: &SubstreamId) -> bool {
        self.substream.step == substream.step && self.anomalies.values().any(|tracked| tracked.is_excused)
    }

    /// The open anomalies that are not left to its group.
    pub(super) fn own_troubles(&self) -> impl Iterator<Item = &Anomaly> {
        let own = self.anomalies.values().filter(|it| it.is_open() && !it.is_excused && !it.is_slight());
        own.map(|tracked| &tracked.update.anomaly)
    }

    /// Takes the entity's signals for one step. Anomalies that were behind another entity and have ended go to
    /// `ended`, with that entity.
    pub(super) fn take(
        &mut self,
        signals: &[Signal],
        traffic_ratio: Option<f64>,
        ended: &mut Vec<(String, AnomalyUpdate)>,
    ) {
        self.traffic_ratio = traffic_ratio;
        for signal in signals {
            if let Some(series) = signal.series {
                self.series.insert(signal.substream.source.clone(), series);
                (self.substream, self.labels) = (signal.substream.clone(), signal.labels.clone());
            }
            let cost = signal.health.iter().chain(&self.health).find_map(|health| health.cost.clone());
            self.health =
                signal.health.clone().or(self.health.take()).map(|health| build!(ModelHealth { cost, ..health }));
            signal.updates.iter().for_each(|update| self.update(update.clone(), ended));
        }
    }

    fn update(&mut self, mut update: AnomalyUpdate, ended: &mut Vec<(String, AnomalyUpdate)>) {
        let (key, is_open) = (key(&update.anomaly), update.anomaly.end.is_none());
        let Some(mut known) = self.anomalies.remove(&key) else {
            // Later word of one that has been accepted or left to its group is no news.
            let has_begun = update.outcome.is_none() && !update.is_refresh;
            let tracked =
                Tracked { update, state: ReportingState::New, is_candidate: false, report: 0, is_excused: false };
            return self.anomalies.extend((is_open && has_begun).then_some((key, tracked)));
        };
        match &known.state {
            ReportingState::Behind(leader) if !is_open => return ended.push((leader.clone(), update)),
            ReportingState::New | ReportingState::Held if !is_open => return,
            ReportingState::Held if update.outcome.is_some() && (known.is_excused || known.is_slight()) => {
                return;
            }
            // One that has grown much worse may now deserve a report of its own.
            ReportingState::Behind(_) => known.is_candidate = !update.is_refresh,
            _ => {}
        }
        if update.is_refresh {
            (update.chart, update.detail) = (known.update.chart.take(), known.update.detail.take());
        } else if !is_open {
            update.harm = known.update.harm;
        }
        // It stays in the report that it is in. If it has grown to matter, so does that report.
        update.thresholds.is_minor = known.update.thresholds.is_minor && (update.thresholds.is_minor || !is_open);
        if !is_open {
            (update.thresholds.runbook, update.thresholds.notes) =
                (known.update.thresholds.runbook.take(), known.update.thresholds.notes.take());
        }
        update.support = update.support.or(known.update.support);
        update.reason = known.update.reason.take().or(update.reason);
        self.anomalies.insert(key, Tracked { update, ..known });
    }

    /// The signal that ends its open anomalies, since it has been replaced or scaled away.
    pub(super) fn retirement(&self, group: &str, entity: &str, time: i64) -> Signal {
        let open = self.anomalies.values().filter(|tracked| tracked.is_open());
        let mut updates = Vec::from_iter(open.map(|tracked| tracked.update.without_chart()));
        updates.iter_mut().for_each(|update| update.close(Time(time), Outcome::Gone));
        Signal {
            updates,
            ..Signal::empty(self.substream.clone(), time, group.into(), entity.into(), self.labels.clone())
        }
    }

    /// Ends the anomalies of its reports that a person has accepted or resolved. True if there is any.
    pub(super) fn accept(&mut self, Controls { accepted, resolved, .. }: &Controls, time: Time) -> bool {
        let mut is_changed = false;
        for firing in self.reports.iter_mut().filter(|firing| accepted.contains(&firing.id)) {
            for Tracked { update, .. } in self.anomalies.values_mut().filter(|it| it.is_open() && it.is_in(firing)) {
                let now =
                    if let Some(Outcome::Displaced(now)) = update.outcome { Some(now) } else { update.anomaly.value };
                let level = update.anomaly.expected.zip(now).filter(|_| update.anomaly.lower.is_some());
                let level = level.filter(|_| !resolved.contains(&firing.id));
                update.close(time, level.map_or(Outcome::Manual, |(before, now)| Outcome::NewLevel { before, now }));
            }
            firing.peers.values_mut().for_each(|(_, is_open)| *is_open = false);
            is_changed = true;
        }
        is_changed
    }

    /// The anomaly of a peer has ended, or has gone to another report.
    pub(super) fn release(&mut self, anomaly: &Anomaly, outcome: Option<Outcome>) {
        self.reports.iter_mut().for_each(|firing| firing.release(anomaly, outcome));
    }

    /// The report that an anomaly would join: one that it flaps in, or whose trouble began at about the same time.
    /// Minor ones have reports of their own.
    pub(super) fn report_for(&self, AnomalyUpdate { anomaly, thresholds, .. }: &AnomalyUpdate) -> Option<usize> {
        let near = together(self.substream.step);
        let is_flap = |tracked: &Tracked| {
            let earlier = &tracked.update.anomaly;
            earlier.metric == anomaly.metric && earlier.end.is_some_and(|end| anomaly.start.0 - end.0 <= near)
        };
        self.reports.iter().rposition(|firing| {
            let is_related = (anomaly.start.0 - firing.latest_onset).abs() <= near
                || self.anomalies.values().any(|it| it.is_in(firing) && is_flap(it));
            is_related && firing.is_minor == thresholds.is_minor
        })
    }

    /// Puts one of its anomalies in a report, and gives where it stood before.
    pub(super) fn admit(&mut self, update: &AnomalyUpdate) -> Option<ReportingState> {
        let anomaly = &update.anomaly;
        let number = self.reports.iter().map(|firing| firing.number + 1).max().unwrap_or(0);
        let firing = match self.report_for(update) {
            Some(at) => &mut self.reports[at],
            None => self.reports.push_mut(Firing::new(number, update)),
        };
        firing.latest_onset = firing.latest_onset.max(anomaly.start.0);
        // A metric that flaps is listed with its latest anomaly alone, beside the one that the report was sent for.
        self.anomalies.retain(|(metric, id), it| {
            it.is_open() || *metric != anomaly.metric || !it.is_in(firing) || *id == firing.subject
        });
        let tracked = self.anomalies.get_mut(&key(anomaly))?;
        tracked.report = firing.number;
        Some(std::mem::replace(&mut tracked.state, ReportingState::Reported))
    }

    /// The share of the entity's series that have an open anomaly.
    pub(super) fn concurrency(&self) -> f64 {
        let open =
            self.anomalies.values().filter(|tracked| tracked.is_flagged()).map(|tracked| &tracked.update.anomaly);
        let deviating = BTreeSet::from_iter(open.filter(|it| it.pattern != Pattern::NoData).map(|it| &it.metric)).len();
        (deviating as f64 / f64::from(self.series.values().sum::<u32>().max(1))).min(1.0)
    }
}

pub(super) fn key(anomaly: &Anomaly) -> (String, String) {
    (anomaly.metric.clone(), anomaly.id.clone())
}
