//! Which routes hear of an incident, and when they hear of it again.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_state::{Persist, v2};
use watchfire_types::{Action, ActionKind, Cause, Incident, Notice, Priority, ReportStatus, build};

use super::headline::headline;
use super::incident::{Judgement, Member, OpenIncident};
use super::link::Known;
use crate::Output;
use crate::alert::breaches;
use crate::messages::routed_notice::RoutedNotice;
use crate::messages::signal::SubstreamId;
use crate::series::episode::MUCH_WORSE;

/// An incident has spread much once it has this many times the groups, and at least this many more.
const MORE_GROUPS: usize = 3;
/// An anomaly is no worse unless its value is this many times as far out.
const FURTHER: f64 = 1.5;

/// What a route knew of an incident at its last notice.
#[derive(Clone, Persist)]
#[persist(v2::Told)]
pub(super) struct Told {
    /// The reports that its notices have had. Each gets one that says it has resolved.
    reports: Vec<String>,
    groups: usize,
    severity: f64,
    /// The id of the most severe anomaly, and its distance from the expected value.
    worst: Option<(String, f64)>,
    /// The anomalies, and the entities that the reports stand for.
    extent: i64,
    priority: Priority,
    breaches: usize,
    cause: Option<Cause>,
}

/// A route that is to get a notice, with the indices of its members, the one that is nearest the cause first.
pub(super) struct Due {
    route: String,
    members: Vec<usize>,
    /// `None` once all of those have resolved.
    now: Option<(usize, Told)>,
}

/// Whether a person who knows the `old` one would now look elsewhere. Within one group that takes a change.
fn is_other_cause(new: &Cause, old: &Cause, groups: usize) -> bool {
    if groups > 1 && !new.labels.is_empty() {
        return new.labels != old.labels;
    }
    new.group != old.group || (new.change.is_some() && old.change.is_none())
}

fn severity(member: &Member) -> f64 {
    member.report().anomalies.iter().map(|anomaly| anomaly.severity).fold(0.0, f64::max)
}

impl Told {
    /// A lasting shift grows more severe as the detector grows surer of it, though the value stays where it was.
    fn is_only_surer(&self, now: &Self) -> bool {
        let is_as_far = |(old, new): (&(String, f64), &(String, f64))| old.0 == new.0 && new.1 < FURTHER * old.1;
        now.severity >= MUCH_WORSE * self.severity
            && (now.extent, now.breaches) == (self.extent, 0)
            && self.worst.as_ref().zip(now.worst.as_ref()).is_some_and(is_as_far)
    }

    fn is_outgrown_by(&self, now: &Self) -> bool {
        now.groups >= (MORE_GROUPS * self.groups).max(self.groups + MORE_GROUPS)
            || now.priority < self.priority
            || now.breaches > self.breaches
            || now
                .cause
                .as_ref()
                .zip(self.cause.as_ref())
                .is_some_and(|(new, old)| is_other_cause(new, old, now.groups))
    }
}

impl OpenIncident {
    pub(super) fn due(&self, event: &Incident, judgement: &Judgement) -> Vec<Due> {
        let mut by_route = BTreeMap::<&String, Vec<usize>>::new();
        for &at in &judgement.nearest {
            self.members[at].update.routes.iter().for_each(|route| by_route.entry(route).or_default().push(at));
        }
        let of_route = |(route, members): (&String, Vec<usize>)| {
            let (told, own) = (self.routes.get(route), || members.iter().map(|&at| &self.members[at]));
            if !own().any(Member::is_firing) {
                return told.map(|_| Due { route: route.clone(), members, now: None });
            }
            let lead =
                members.iter().copied().find(|&at| self.members[at].is_firing() && !self.members[at].is_silenced)?;

            let anomalies = || own().flat_map(|member| &member.report().anomalies);
            let worst = anomalies().max_by(|a, b| a.severity.total_cmp(&b.severity));
            let now = Told {
                reports: told.map(|told| told.reports.clone()).unwrap_or_default(),
                groups: event.groups.len(),
                severity: worst.map_or(0.0, |it| it.severity),
                worst: worst.and_then(|it| Some((it.id.clone(), (it.value? - it.expected?).abs()))),
                extent: anomalies().count() as i64 + own().map(|member| member.report().other_entities).sum::<i64>(),
                priority: own().map(|member| member.report().priority).min().unwrap_or_default(),
                // Many members that stop together are one breach.
                breaches: own().map(|member| breaches(member.report().anomalies.iter())).max().unwrap_or(0),
                cause: event.causes.first().cloned(),
            };
            let is_due = told.is_none_or(|told| {
                if event.acknowledged_by.is_some() {
                    return now.priority < told.priority;
                }
                // A report that is alone says for itself what is news.
                let mut grown = own().filter(|it| it.update.is_news && it.is_firing() && !it.is_silenced);
                let is_much_worse =
                    |it: &Member| it.report().revision > 1 && severity(it) >= MUCH_WORSE * told.severity;
                // One that has been silenced since stands for no other.
                let is_hushed = own().filter(|it| told.reports.contains(&it.report().id)).all(|it| it.is_silenced);
                let has_grown = grown.any(|it| members.len() == 1 || is_much_worse(it)) && !told.is_only_surer(&now);
                is_hushed || has_grown || told.is_outgrown_by(&now)
            });
            is_due.then(|| Due { route: route.clone(), members, now: Some((lead, now)) })
        };
        by_route.into_iter().filter_map(of_route).collect()
    }

    /// Notes what the routes are told, and gives that.
    pub(super) fn notices(&mut self, due: Vec<Due>, judgement: &Judgement, known: &Known<'_>) -> Vec<(String, Notice)> {
        let mut notices = Vec::new();
        for Due { route, members, now } in due {
            if let Some((lead, mut told)) = now {
                let mut notice = self.notice(lead, &members, judgement, known);
                // A pager goes by the report's priority, and must not miss another's for want of a notice of its own.
                notice.report.priority = told.priority;
                told.reports.extend((!told.reports.contains(&notice.report.id)).then(|| notice.report.id.clone()));
                self.routes.insert(route.clone(), told);
                notices.push((route, notice));
            } else if let Some(told) = self.routes.remove(&route) {
                for &at in members.iter().filter(|&&at| told.reports.contains(&self.members[at].report().id)) {
                    let mut notice = self.notice(at, &members, judgement, known);
                    notice.report.priority = told.priority;
                    notices.push((route.clone(), notice));
                }
            }
        }
        notices
    }

    /// Takes what a person has done. An acknowledgement goes to each route that has been offered the incident.
    pub(super) fn act(&mut self, action: &Action, output: &mut Output) -> Vec<RoutedNotice> {
        if !self.event.take(action) {
            return Vec::new();
        }
        (self.event.status, self.event.revision) = (ReportStatus::Updated, self.event.revision + 1);
        output.incidents.push(self.event.clone());
        let acknowledgement = |(route, told): (&String, &Told)| {
            let member = self.members.iter().find(|member| told.reports.contains(&member.report().id))?;
            let (kind, incident) = (member.update.notice.kind, Some(Box::new(self.event.clone())));
            let notice = build!(Notice { report: member.report().clone(), kind, incident });
            let substream = SubstreamId { source: String::new(), kind, step: member.step };
            Some(RoutedNotice { is_acknowledgement: true, ..RoutedNotice::new(route.clone(), &substream, notice) })
        };
        self.routes.iter().filter(|_| action.kind == ActionKind::Acknowledge).filter_map(acknowledgement).collect()
    }

    /// The notice with that member's report, for those who hear of these `members`.
    pub(super) fn notice(&self, lead: usize, members: &[usize], judgement: &Judgement, known: &Known<'_>) -> Notice {
        let (member, reports) = (&self.members[lead], || members.iter().map(|&at| self.members[at].report()));
        let groups = BTreeSet::from_iter(reports().map(|report| &report.group));
        let cause = self.event.causes.first().filter(|cause| cause.labels.is_empty());
        // A cause with no report of its own has no route, so a route that has all of the reports is its route too.
        let is_elsewhere =
            cause.is_some_and(|cause| !groups.contains(&cause.group)) && members.len() < self.members.len();
        let own = &member.update.notice;
        let is_shown = |group: &String, metric: &String| {
            // A model's report chooses its own plots, by importance.
            let is_own = own.report.model.is_some() || own.charts.iter().any(|(_, it)| it.metric == *metric);
            *group == own.report.group && is_own
        };
        build!(Notice {
            incident: Some(Box::new(self.event.clone())),
            headline: headline(member, &self.event, &judgement.evidence, &known.settings.zone()),
            covered: reports().map(|report| report.id.clone()).collect(),
            is_elsewhere,
            exhibits: judgement.exhibits.iter().filter(|it| !is_shown(&it.group, &it.chart.metric)).cloned().collect(),
            ..own.clone()
        })
    }
}
