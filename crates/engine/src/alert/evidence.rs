//! Sums up what has lately begun in a group, for the stage that looks for causes.
//!
//! A cause is often milder than its symptoms. So this has the anomalies that were filtered too, and the series that
//! have moved clearly beside them with no anomaly at all.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_causes::{Class, Course, Deviation, Evidence, Location};
use watchfire_types::{Anomaly, Chart, Pattern, Time, build, detectors, metric};

use super::alerts::{EntityAlerts, ReportingState, Tracked};
use super::fleet::Fleet;
use super::wording;
use crate::config::policy::{ENTITIES, Policies, Policy};
use crate::config::settings::Timing;
use crate::messages::signal::SubstreamId;
use crate::messages::update::Trouble;

/// An anomaly is told of again when it is this many steps old. After that its start is past what a member keeps.
const AGES: [i64; 7] = [0, 1, 2, 3, 5, 8, 12];
/// The most entities with no report, series of one trouble, and plots of one.
const MAX_UNREPORTED: usize = 8;
const MAX_EVIDENCE: usize = 8;
const MAX_CHARTS: usize = 2;
/// A move is measured if it has this many values before it. Else the anomaly's own numbers stand.
const FEWEST_BEFORE: usize = 4;
const MAX_STEPS: u64 = 200;
/// With no anomaly and no band, a series must have moved by this share of its level.
const LEAST_UNFLAGGED: f64 = 0.25;

/// One group in one step.
pub(super) struct Survey<'a> {
    pub(super) group: &'a str,
    pub(super) substream: &'a SubstreamId,
    pub(super) fleet: Option<&'a Fleet>,
    pub(super) timing: &'a Timing,
    pub(super) policies: &'a mut Policies,
    pub(super) step: i64,
    /// By metric and onset.
    pub(super) locations: BTreeMap<(String, i64), Option<Location>>,
}

impl Survey<'_> {
    /// `touched` are the entities with news in this step, and `told` the ids of the reports that have had an event.
    pub(super) fn troubles(
        &mut self,
        entities: &BTreeMap<String, EntityAlerts>,
        touched: &BTreeSet<String>,
        told: &BTreeSet<String>,
    ) -> Vec<Trouble> {
        let age = |tracked: &Tracked| self.step - self.timing.grid.index(tracked.update.anomaly.start.0);
        let (mut reported, mut others, mut is_due) = (Vec::new(), Vec::new(), !told.is_empty());
        for (entity, alerts) in entities.iter().filter(|(_, alerts)| alerts.substream.step == self.substream.step) {
            let is_told =
                |it: &Tracked| alerts.reports.iter().any(|firing| told.contains(&firing.id) && it.is_in(firing));
            // The group's own series speaks for a member that has moved with the others.
            let is_shared = |it: &Tracked| {
                let is_behind = it.is_excused || matches!(it.state, ReportingState::Behind(_));
                is_behind
                    && entity != Anomaly::ALL
                    && self.fleet.is_some_and(|fleet| fleet.has_total(&it.update.anomaly.metric))
            };
            let is_young =
                |it: &Tracked| age(it) <= AGES[AGES.len() - 1] && !it.update.thresholds.is_harmless && !is_shared(it);
            let mut own =
                Vec::from_iter(alerts.anomalies.values().filter(|it| it.is_open() && (is_young(it) || is_told(it))));
            is_due |= own.iter().any(|it| touched.contains(entity) || AGES.contains(&age(it)));
            own.sort_by_key(|tracked| tracked.update.anomaly.start);
            let is_near = |a: &&Tracked, b: &&Tracked| {
                b.update.anomaly.start.0 - a.update.anomaly.start.0 <= self.timing.together()
            };
            for part in own.chunk_by(is_near) {
                let is_reported = part.iter().any(|tracked| tracked.state == ReportingState::Reported);
                if is_reported || entity == Anomaly::ALL { &mut reported } else { &mut others }
                    .push((alerts, part.to_vec()));
            }
        }
        if !is_due {
            return Vec::new();
        }
        let severity = |part: &[&Tracked]| part.iter().map(|it| it.update.anomaly.severity).fold(0.0, f64::max);
        others.sort_by(|a, b| severity(&b.1).total_cmp(&severity(&a.1)));
        let chosen = reported.into_iter().chain(others.into_iter().take(MAX_UNREPORTED));
        let mut troubles = Vec::from_iter(chosen.map(|(alerts, part)| self.of_entity(alerts, part)));
        self.add_totals(&mut troubles);
        for trouble in &mut troubles {
            trouble.evidence.sort_by(|a, b| b.deviation.strength.total_cmp(&a.deviation.strength));
            trouble.evidence.truncate(MAX_EVIDENCE);
            let best = &trouble.evidence[..trouble.evidence.len().min(MAX_CHARTS)];
            trouble.charts.retain(|chart| best.iter().any(|it| it.metric == chart.metric));
        }
        troubles
    }

    fn policy(&mut self, entity: &str, metric: &str) -> std::sync::Arc<Policy> {
        let mut members = self.fleet.filter(|_| self.policies.heed_labels).into_iter().flat_map(Fleet::members);
        let labels = members.find(|(name, _)| *name == entity).map(|(_, labels)| labels.clone()).unwrap_or_default();
        self.policies.of(self.substream.kind, self.substream.step, ([self.group, entity], &labels), Some(metric))
    }

    fn of_entity(&mut self, alerts: &EntityAlerts, mut part: Vec<&Tracked>) -> Trouble {
        let (Anomaly { entity, start, .. }, fleet) = (&part[0].update.anomaly, self.fleet);
        let mut trouble = self.trouble(entity, alerts.labels.pairs(), *start);
        part.sort_by(|a, b| b.update.anomaly.severity.total_cmp(&a.update.anomaly.severity));
        for Tracked { update, state, .. } in part.into_iter().take(2 * MAX_EVIDENCE) {
            let anomaly = &update.anomaly;
            let own = fleet.into_iter().flat_map(Fleet::series).filter(|_| entity.starts_with('('));
            let mut own = own.filter(|series| series.id.entity == *entity && series.id.metric == anomaly.metric);
            let chart = own.next().map(|series| series.chart(self.timing)).or_else(|| update.chart.clone());
            let chart = chart.filter(|chart| chart.metric == anomaly.metric);
            let mut evidence = self.of_anomaly(anomaly, chart.as_ref());
            if *state == ReportingState::Reported || entity == Anomaly::ALL {
                self.confine(&mut evidence);
            }
            trouble.evidence.push(evidence);
            trouble.charts.extend(chart);
        }
        for metric in fleet.into_iter().flat_map(|fleet| fleet.unshared(entity)) {
            let is_known = trouble.evidence.iter().any(|known| known.metric == metric);
            let evidence = (!is_known).then(|| self.measure(entity, metric, None, *start, None)).flatten();
            let is_large = |it: &Deviation| (it.level - it.normal).abs() >= LEAST_UNFLAGGED * it.normal.abs();
            trouble.evidence.extend(evidence.filter(|it| it.deviation.is_clear && is_large(&it.deviation)));
        }
        trouble
    }

    fn trouble<'l>(&self, entity: &str, labels: impl Iterator<Item = (&'l str, &'l str)>, start: Time) -> Trouble {
        Trouble {
            group: self.group.into(),
            entity: entity.into(),
            kind: self.substream.kind,
            step: self.substream.step,
            labels: labels.map(|(name, value)| (name.into(), value.into())).collect(),
            start,
            evidence: Vec::new(),
            charts: Vec::new(),
        }
    }

    fn of_anomaly(&mut self, anomaly: &Anomaly, chart: Option<&Chart>) -> Evidence {
        let Anomaly { entity, metric, start, .. } = anomaly;
        if anomaly.pattern == Pattern::NoData && metric == Anomaly::EVERY {
            return Evidence::of_silence(self.group, entity, *start);
        }
        let (value, expected) = anomaly.value.zip(anomaly.expected).unwrap_or_default();
        let (finding, policy) = (wording::finding(anomaly), self.policy(entity, metric));
        let is_measured = finding.is_none() && ![detectors::PEERS, detectors::RATIO].contains(&&anomaly.detector[..]);
        let is_benign = finding.is_none() && (value - expected) * policy.harmful_sign() < 0.0;
        let measured = self.measure(entity, metric, chart, *start, Some((value - expected).signum()));
        let course = measured.as_ref().map(|it| it.course.clone()).unwrap_or_default();
        let mut evidence = measured.filter(|it| is_measured && it.deviation.is_clear).unwrap_or_else(|| {
            let (group, class, deviation) =
                (self.group.into(), policy.class(), as_judged(anomaly, chart, policy.class()));
            let (entity, metric) = (entity.clone(), metric.clone());
            build!(Evidence { group, entity, metric, class, start: *start, deviation, course, finding })
        });
        if is_benign {
            evidence.make_benign();
        }
        evidence
    }

    /// From a series' chart and what the fleet has had of it since. `sign` is the way that it is known to have moved.
    fn measure(
        &mut self,
        entity: &str,
        metric: &str,
        chart: Option<&Chart>,
        start: Time,
        sign: Option<f64>,
    ) -> Option<Evidence> {
        let (policy, grid) = (self.policy(entity, metric), &self.timing.grid);
        let charted = chart.into_iter().flat_map(|chart| &chart.points).map(|it| (grid.index(it.time.0), it.value));
        let recent = self.fleet.map(|fleet| fleet.recent(entity, metric)).unwrap_or_default();
        let is_near = |step: i64| step.abs_diff(self.step) < MAX_STEPS;
        let points = Vec::from_iter(charted.chain(recent).filter(|&(step, it)| is_near(step) && !it.is_nan()));
        let steps = || points.iter().map(|(step, _)| *step);
        let (first, onset) = (steps().min()?, grid.index(start.0));
        let mut values = vec![f64::NAN; (steps().max()? - first + 1) as usize];
        points.iter().for_each(|&(step, value)| values[(step - first) as usize] = value);
        let split =
            usize::try_from(onset - first).ok().filter(|split| (FEWEST_BEFORE..values.len()).contains(split))?;
        let (class, step) = (policy.class(), self.substream.step);
        let deviation =
            Deviation::measure(&values, split, step.per_day() as usize, class, sign.unwrap_or(policy.harmful_sign()))?;
        let course =
            Course::new(&values, split, (Time(grid.start(onset)), step.millis()), [deviation.normal, deviation.level]);
        let (group, entity, metric) = (self.group.into(), entity.into(), metric.into());
        Some(build!(Evidence { group, entity, metric, class, start, deviation, course }))
    }

    fn confine(&mut self, evidence: &mut Evidence) {
        let Some(fleet) = self.fleet.filter(|_| evidence.class != Class::Silence) else { return };
        let source = metric::source_of(&evidence.metric).filter(|_| evidence.class == Class::Errors);
        let (onset, moved) =
            (self.timing.grid.index(evidence.start.0), evidence.deviation.level - evidence.deviation.normal);
        let find = || {
            let locate = |metric: &str| fleet.locate(metric, onset, moved.signum());
            locate(&evidence.metric).or_else(|| locate(source.as_ref()?))
        };
        if let Some(location) = self.locations.entry((evidence.metric.clone(), onset)).or_insert_with(find) {
            evidence.confine(location);
        }
    }

    /// Adds the group's own series that have moved clearly since the latest trouble of the group, or else of a member.
    fn add_totals(&mut self, troubles: &mut Vec<Trouble>) {
        let whole = troubles.iter().rposition(|trouble| trouble.entity == Anomaly::ALL);
        let leading = whole.or((!troubles.is_empty()).then_some(0));
        let Some((fleet, start)) = self.fleet.zip(leading.map(|at| troubles[at].start)) else { return };
        let mut added = self.trouble(Anomaly::ALL, fleet.common_labels().pairs(), start);
        let is_known =
            |metric: &str| whole.is_some_and(|at| troubles[at].evidence.iter().any(|it| it.metric == metric));
        // Errors are judged against requests, where there are any.
        let is_wanted = |name: &str| name != ENTITIES && !is_known(name) && !fleet.has_total(&metric::ratio_of(name));
        for series in fleet.totals_of_all().filter(|series| is_wanted(&series.id.metric)) {
            // The band knows the season and how new members warm up, which a plain level does not.
            if !series.history.has_strayed_since(self.timing.grid.index(start.0)) {
                continue;
            }
            let chart = series.chart(self.timing);
            let evidence = self.measure(Anomaly::ALL, &series.id.metric, Some(&chart), start, None);
            if let Some(mut evidence) = evidence.filter(|evidence| evidence.deviation.is_clear) {
                self.confine(&mut evidence);
                added.evidence.push(evidence);
                added.charts.push(chart);
            }
        }
        match whole {
            Some(at) => {
                troubles[at].evidence.append(&mut added.evidence);
                troubles[at].charts.append(&mut added.charts);
            }
            None => troubles.extend((!added.evidence.is_empty()).then_some(added)),
        }
    }
}

/// An anomaly's move by its own numbers.
fn as_judged(anomaly: &Anomaly, chart: Option<&Chart>, class: Class) -> Deviation {
    let Some((mut level, normal)) = anomaly.value.zip(anomaly.expected).filter(|(value, expected)| value != expected)
    else {
        // A series that is stuck or gone has no size to its move, and counts as one that has doubled.
        return Deviation::between(1.0, 2.0, 0.1, class);
    };
    // A band is some 7 standard deviations wide, and severity counts in bands.
    let mut scale = (level - normal).abs() / (7.0 * anomaly.severity.max(0.5));
    // One step of a ratio of few errors is mostly chance.
    let points = chart.filter(|_| anomaly.detector == detectors::RATIO).map_or(&[][..], |chart| &chart.points);
    let since = &points[points.partition_point(|point| point.time <= anomaly.start).saturating_sub(1)..];
    if let Some(mean) =
        Some(since.iter().map(|it| it.value).sum::<f64>() / since.len() as f64).filter(|&it| it > normal)
    {
        (level, scale) = (mean, scale.max(normal / 3.0));
    }
    Deviation::between(normal, level, scale, class)
}
