//! One route's day: the notices that it is gathering, what it has spent, and what it has held back.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_state::{Persist, v2};
use watchfire_types::{
    Channel, Content, Digest, Grid, HeldReport, Hold, Kind, Notice, OutboxMessage, Priority, Report, ReportStatus,
    Step, Time, build, content_id,
};

use super::demand::Demand;
use super::escalation::{Escalations, route_of};
use super::{Job, Task};
use crate::messages::signal::SubstreamId;
use crate::queue::EventTimeQueue;
use crate::{Output, Route};

/// A digest lists this many reports, and counts the rest.
const MAX_HELD: usize = 100;
/// Sources may be read at very different speeds, so the spending of this many days is kept.
pub(super) const MAX_DAYS: usize = 400;
/// A report that is kept for reminders has this many of its anomalies and peers.
const MAX_REMEMBERED: usize = 20;
/// A notice that outranks all of its day by this much passes a budget that no config has set.
const CLEAR_LEAD: f64 = 1.0;

pub(super) struct Context<'a> {
    pub(super) name: &'a str,
    pub(super) route: &'a Route,
    pub(super) substream: &'a SubstreamId,
    /// The end of the step.
    pub(super) time: i64,
    pub(super) days: &'a Grid,
    pub(super) queue: &'a mut EventTimeQueue<Task>,
    pub(super) output: &'a mut Output,
}

impl Context<'_> {
    /// Each kind and step has its own watermark, and so its own timers.
    fn time_domain(&self) -> (Kind, Step) {
        (self.substream.kind, self.substream.step)
    }

    fn day(&self) -> i64 {
        self.days.index(self.time - 1)
    }

    /// Gives another state a job for this step.
    pub(super) fn hand(&mut self, name: &str, job: Job) {
        self.queue.push(Task { route: name.into(), substream: self.substream.clone(), time: self.time, job });
    }

    pub(super) fn schedule(&mut self, job: Job, time: i64) {
        self.queue.push(Task { route: self.name.into(), substream: self.substream.clone(), time, job });
    }

    fn post(&mut self, content: Content, is_for: impl Fn(Channel) -> bool) {
        let message = build!(OutboxMessage {
            route: route_of(self.name).into(),
            recipients: self.route.recipients.clone(),
            time: Time(self.time),
            content,
        });
        let channels = self.route.channels.iter().copied().filter(|&channel| is_for(channel));
        self.output.outbox.extend(channels.map(|channel| (channel, message.clone())));
    }
}

#[derive(Default, Persist)]
#[persist(v2::RouteState)]
pub(super) struct RouteState {
    /// The latest notice by [`thread`]; and with `true`, those that resolve, by report.
    gathering: BTreeMap<(String, bool), ((Kind, Step), Notice)>,
    sends_due: BTreeSet<(Kind, Step)>,
    digests_due: BTreeSet<(Kind, Step)>,
    /// By local day.
    spent: BTreeMap<i64, u32>,
    /// By local day, the highest rank that was sent.
    #[persist(optional)]
    highest: BTreeMap<i64, f64>,
    demand: Demand,
    /// By id: the reports that were sent and have not resolved.
    firing: BTreeMap<String, Report>,
    /// By incident: those of its reports that were sent, in their order. It has spent the budget once, and need not again.
    #[persist(optional)]
    threads: BTreeMap<String, Vec<String>>,
    /// The highest ranks first; and the ids of those that did not fit.
    held: Vec<HeldReport>,
    more: BTreeSet<String>,
    #[persist(optional)]
    pub(super) escalations: Escalations,
}

impl RouteState {
    pub(super) fn firing(&self) -> impl Iterator<Item = &Report> {
        self.firing.values()
    }

    /// Whether it has nothing to send, now or when something resolves.
    pub(super) fn is_idle(&self) -> bool {
        self.gathering.is_empty() && self.held.is_empty() && self.firing.is_empty() && self.escalations.is_empty()
    }

    pub(super) fn forget_firing(&mut self) {
        self.firing.clear();
        self.threads.clear();
        self.escalations.clear();
    }

    /// Takes a notice of an incident that has been escalated to it. That neither waits nor spends the budget.
    pub(super) fn pass(&mut self, notice: Notice, context: &mut Context<'_>) {
        match notice.status() {
            ReportStatus::Resolved => self.resolve(notice, context),
            _ => self.send(notice, context),
        }
    }

    /// Tells the pagers and chats that have heard of an incident that someone is on it.
    pub(super) fn acknowledge(&mut self, notice: Box<Notice>, context: &mut Context<'_>) {
        let key = (thread(&notice), false);
        context.call_off(&mut self.escalations, &key.0, || Job::Acknowledge(notice.clone()));
        if self.threads.contains_key(&key.0) {
            self.gathering.remove(&key);
            let is_told = |channel| matches!(channel, Channel::PagerDuty | Channel::Slack | Channel::Teams);
            context.post(Content::Acknowledgement(notice), is_told);
        } else if let Some((_, first)) = self.gathering.get_mut(&key) {
            first.incident = notice.incident;
        }
    }

    pub(super) fn gather(&mut self, notice: Notice, context: &mut Context<'_>) {
        let (key, is_resolved) = ((thread(&notice), false), notice.status() == ReportStatus::Resolved);
        if is_resolved && !self.gathering.contains_key(&key) {
            return self.resolve(notice, context);
        }
        if !is_resolved && notice.is_minor {
            return self.hold(&notice, Hold::Drift, context);
        } else if !is_resolved && notice.report.priority == Priority::P1 {
            self.gathering.remove(&key);
            return self.send(notice, context);
        }
        let key = if is_resolved { (notice.report.id.clone(), true) } else { key };
        self.gathering.insert(key, (context.time_domain(), notice));
        if self.sends_due.insert(context.time_domain()) {
            // Event time moves a step at a time, so a wait of less than one is none.
            let step = context.substream.step.millis();
            context.schedule(Job::Send, context.time + context.route.gather / step * step);
        }
    }

    /// Spends the day's budget on the highest ranks.
    pub(super) fn send_gathered(&mut self, context: &mut Context<'_>) {
        self.sends_due.remove(&context.time_domain());
        let due = self.gathering.extract_if(.., |_, (time_domain, _)| *time_domain == context.time_domain());
        let (ends, mut notices): (Vec<Notice>, Vec<Notice>) =
            due.map(|(_, (_, notice))| notice).partition(|notice| notice.status() == ReportStatus::Resolved);
        notices.sort_by(|a, b| rank_of(b).total_cmp(&rank_of(a)));
        for notice in notices {
            if self.threads.contains_key(&thread(&notice)) {
                self.send(notice, context);
                continue;
            }
            let (day, rank) = (context.day(), rank_of(&notice));
            let spent = self.spent.entry(day).or_default();
            let is_outranked = context.route.budget.is_some_and(|budget| {
                self.demand.note(day, rank, budget);
                *spent >= budget || Some(rank) < self.demand.bar(day, budget)
            });
            let highest = self.highest.get(&day).filter(|_| context.route.has_soft_budget);
            let is_outranked = is_outranked && highest.is_none_or(|highest| rank < highest + CLEAR_LEAD);
            if Some(rank) < context.route.min_rank {
                self.hold(&notice, Hold::MinRank, context);
            } else if is_outranked {
                self.hold(&notice, Hold::Budget, context);
            } else {
                *spent += 1;
                self.highest.entry(day).and_modify(|highest| *highest = highest.max(rank)).or_insert(rank);
                self.send(notice, context);
            }
        }
        ends.into_iter().for_each(|notice| self.resolve(notice, context));
        if self.spent.len() > MAX_DAYS {
            self.spent.pop_first().inspect(|(day, _)| _ = self.highest.remove(day));
        }
    }

    fn send(&mut self, mut notice: Notice, context: &mut Context<'_>) {
        self.release(&notice);
        let report = &mut notice.report;
        let is_new = self.firing.insert(report.id.clone(), trimmed(report)).is_none();
        report.status = if is_new { ReportStatus::Firing } else { ReportStatus::Updated };
        if let Some(incident) = &mut notice.incident {
            let sent = self.threads.entry(incident.id.clone()).or_default();
            incident.status = if sent.is_empty() { ReportStatus::Firing } else { ReportStatus::Updated };
            sent.extend(is_new.then(|| report.id.clone()));
            notice.follows = sent.first().filter(|first| **first != report.id).cloned();
        }
        let later = build!(Notice { escalation: None, ..notice.clone() });
        context.note_sent(&mut self.escalations, &later, notice.status() == ReportStatus::Firing);
        context.post(Content::Notice(Box::new(notice)), |_| true);
    }

    /// Those who heard of a report hear of its end, at no cost to the budget. Programs keep track of each report that
    /// they were sent, but a person needs one message for the incident.
    fn resolve(&mut self, mut notice: Notice, context: &mut Context<'_>) {
        self.held.iter_mut().filter(|held| notice.reports().contains(&held.id)).for_each(|held| held.resolved = true);
        if self.firing.remove(&notice.report.id).is_none() {
            return;
        }
        context.call_off(&mut self.escalations, &thread(&notice), || Job::Pass(Box::new(notice.clone())));
        let sent = self.threads.get(&thread(&notice)).cloned().unwrap_or_default();
        if !sent.iter().any(|id| self.firing.contains_key(id)) {
            self.escalations.remove(&thread(&notice));
            self.threads.remove(&thread(&notice));
        }
        let is_last = sent.last().is_none_or(|last| *last == notice.report.id);
        notice.follows = sent.into_iter().next().filter(|first| *first != notice.report.id);
        context.post(Content::Notice(Box::new(notice)), |channel| {
            is_last || matches!(channel, Channel::Webhook | Channel::Alertmanager)
        });
    }

    /// Takes a notice's reports off the next digest.
    fn release(&mut self, notice: &Notice) {
        self.held.retain(|held| !notice.reports().contains(&held.id));
        notice.reports().iter().for_each(|id| _ = self.more.remove(id));
    }

    fn hold(&mut self, notice: &Notice, reason: Hold, context: &mut Context<'_>) {
        context.output.held.push(reason);
        self.firing.entry(notice.report.id.clone()).and_modify(|known| *known = trimmed(&notice.report));
        self.release(notice);
        let (Report { id, group, entity, start, summary, priority, .. }, rank) =
            (notice.report.clone(), rank_of(notice));
        let summary = if notice.reports().len() > 1 { notice.headline.clone() } else { summary };
        let place = self.held.partition_point(|held| held.rank >= rank);
        self.held.insert(
            place,
            build!(HeldReport { id, group, entity, start, summary, rank, priority, reason, resolved: false }),
        );
        if self.held.len() > MAX_HELD {
            self.more.extend(self.held.pop().map(|held| held.id));
        }
        if self.digests_due.insert(context.time_domain()) {
            let sooner = context.route.digest_after.map_or(i64::MAX, |wait| context.time + wait);
            context.schedule(Job::Digest, context.days.start(context.day() + 1).min(sooner));
        }
    }

    pub(super) fn send_digest(&mut self, context: &mut Context<'_>) {
        self.digests_due.remove(&context.time_domain());
        if let Some(first) = self.held.first() {
            let id = content_id(&[context.name, &first.id], Time(context.time));
            let more = std::mem::take(&mut self.more).len() as u64;
            context
                .post(Content::Digest(build!(Digest { id, reports: std::mem::take(&mut self.held), more })), |_| true);
        }
    }
}

/// The id of what a notice is about: its incident, or with none its report.
fn thread(notice: &Notice) -> String {
    notice.incident.as_ref().map_or(&notice.report.id, |incident| &incident.id).clone()
}

fn rank_of(notice: &Notice) -> f64 {
    notice.incident.as_ref().map_or(notice.report.rank, |incident| incident.rank)
}

fn trimmed(report: &Report) -> Report {
    let mut trimmed = report.clone();
    trimmed.anomalies.truncate(MAX_REMEMBERED);
    trimmed.model.iter_mut().for_each(|model| model.features.clear());
    trimmed.stands_for.truncate(MAX_REMEMBERED);
    trimmed
}
