//! Who hears of an anomaly, and what silences it. A group's default series follows its members in both.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_types::{Anomaly, Names, Priority, Time, build};

use super::alerts::EntityAlerts;
use super::fleet::Fleet;
use crate::config::matcher::Candidate;
use crate::messages::signal::SubstreamId;
use crate::{Controls, Route, Settings, Silence};

/// For the anomalies of one group.
#[derive(Clone, Copy)]
pub(super) struct Audience<'a> {
    pub(super) fleets: &'a [Fleet],
    pub(super) settings: &'a Settings,
    pub(super) controls: &'a Controls,
}

/// By metric: a silence, if every member with an anomaly there is under one.
pub(super) type Covered<'a> = BTreeMap<String, &'a Silence>;

impl<'a> Audience<'a> {
    pub(super) fn fleet(self, substream: &SubstreamId) -> Option<&'a Fleet> {
        self.fleets.iter().find(|fleet| fleet.is_for(substream))
    }

    fn owner(self, anomaly: &Anomaly, substream: &SubstreamId) -> Option<&'a Fleet> {
        self.fleet(substream).filter(|fleet| fleet.is_default(anomaly))
    }

    /// For a report with those anomalies of one entity, and that priority.
    pub(super) fn routes(self, anomalies: &[Anomaly], priority: Priority, alerts: &EntityAlerts) -> Vec<&'a Route> {
        let (mut own, mut of_group, mut owner) = (Vec::new(), Vec::new(), None);
        for anomaly in anomalies {
            let fleet = self.owner(anomaly, &alerts.substream);
            let candidate = Candidate { priority, ..Candidate::of(anomaly, &alerts.labels) };
            if fleet.is_some() { &mut of_group } else { &mut own }.push(candidate);
            owner = owner.or(fleet);
        }
        let routes = &self.settings.routes;
        let mut all = if own.is_empty() { Vec::new() } else { routes.of(&own) };
        all.extend(owner.into_iter().flat_map(|fleet| routes.of_group(&of_group, &Vec::from_iter(fleet.members()))));
        all
    }

    pub(super) fn silence(self, anomaly: &Anomaly, alerts: (&SubstreamId, &Names), time: i64) -> Option<&'a Silence> {
        let find = |anomaly: &Anomaly, labels| self.controls.silence(self.settings, anomaly, labels, Time(time));
        let Some(fleet) = self.owner(anomaly, alerts.0).filter(|_| self.has_silences()) else {
            return find(anomaly, alerts.1);
        };
        let of_member =
            |(name, labels): (&str, _)| find(&build!(Anomaly { entity: name.into(), ..anomaly.clone() }), labels);
        find(anomaly, alerts.1)
            .or_else(|| fleet.members().map(of_member).try_fold(None, |_, silence| silence.map(Some))?)
    }

    fn has_silences(self) -> bool {
        !self.settings.silences.is_empty() || !self.controls.silences.is_empty()
    }

    /// Maintenance on some hosts moves their group's series too.
    pub(super) fn silenced_members(self, entities: &BTreeMap<String, EntityAlerts>, time: i64) -> Covered<'a> {
        let (mut covered, mut heard) = (Covered::new(), BTreeSet::new());
        for (_, alerts) in entities.iter().filter(|(entity, _)| self.has_silences() && *entity != Anomaly::ALL) {
            for anomaly in
                alerts.anomalies.values().filter(|tracked| tracked.is_open()).map(|tracked| &tracked.update.anomaly)
            {
                match self.silence(anomaly, (&alerts.substream, &alerts.labels), time) {
                    Some(silence) => _ = covered.insert(anomaly.metric.clone(), silence),
                    None => _ = heard.insert(&anomaly.metric),
                }
            }
        }
        covered.retain(|metric, _| !heard.contains(metric) && metric != Anomaly::EVERY);
        covered
    }
}
