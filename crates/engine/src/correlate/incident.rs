//! An incident while it lasts: its reports, its evidence, and its event.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_causes::{Circumstances, Evidence, rank};
use watchfire_state::{Persist, v2};
use watchfire_types::{
    Affected, Anomaly, Cause, Change, Exhibit, Incident, Notice, Report, ReportStatus, Step, Time, build, content_id,
};

use super::headline::headline;
use super::link::{Known, Link, are_linked, is_near, share_environment};
use super::notices::Told;
use crate::Output;
use crate::alert::{combined, rounded};
use crate::config::settings::together;
use crate::deploys::listed_since;
use crate::messages::update::{GroupEvidence, ReportUpdate, Trouble};

/// A further report begins another incident.
const MAX_MEMBERS: usize = 1000;
/// Later members keep no plots, and so many of their anomalies.
const MAX_WHOLE: usize = 20;
const MAX_ANOMALIES: usize = 10;
/// The most troubles with no report, and the most that keep their plots.
const MAX_UNREPORTED: usize = 50;
const MAX_CHARTED: usize = 8;
/// Trouble of one kind in this many groups is likely to reach a further one.
const WIDE: usize = 4;
const MAX_CAUSES: usize = 10;
const MAX_EXHIBITS: usize = 4;
const MAX_CHANGES: usize = 20;
/// For this many steps after its onset, later evidence has the last word on where a move is.
const LOCATED_STEPS: i64 = 10;

#[derive(Default, Persist)]
#[persist(v2::OpenIncident)]
pub(super) struct OpenIncident {
    /// As it last went to its topic.
    pub(super) event: Incident,
    /// In the order in which they joined.
    pub(super) members: Vec<Member>,
    pub(super) troubles: Vec<Trouble>,
    pub(super) routes: BTreeMap<String, Told>,
}

/// A report as of its latest event.
#[derive(Persist)]
#[persist(v2::IncidentMember)]
pub(super) struct Member {
    pub(super) update: ReportUpdate,
    pub(super) step: Step,
    /// As of before it resolved.
    pub(super) rank: f64,
    pub(super) is_silenced: bool,
}

impl Member {
    pub(super) fn report(&self) -> &Report {
        &self.update.notice.report
    }

    pub(super) fn is_firing(&self) -> bool {
        self.report().status != ReportStatus::Resolved
    }

    /// Whether that series is its entity's, or of a member that it speaks for.
    pub(super) fn speaks_of(&self, evidence: &Evidence) -> bool {
        let report = self.report();
        report.group == evidence.group
            && (report.entity == evidence.entity
                || [&report.entity, &evidence.entity].iter().any(|entity| *entity == Anomaly::ALL)
                || report.stands_for.iter().any(|peer| peer.entity == evidence.entity))
    }
}

/// An incident's evidence in order, and what follows from that.
pub(super) struct Judgement {
    /// The likeliest cause first.
    pub(super) evidence: Vec<Evidence>,
    /// The indices of the members, the one that is nearest the cause first.
    pub(super) nearest: Vec<usize>,
    pub(super) exhibits: Vec<Exhibit>,
}

impl OpenIncident {
    pub(super) fn new(scope: &str, member: Member, troubles: Vec<Trouble>) -> Self {
        let (id, start) =
            (content_id(&["incident", &member.report().id], member.report().start), member.report().start);
        let event = build!(Incident { id, scope: scope.into(), start });
        Self { event, members: vec![member], troubles, routes: BTreeMap::new() }
    }

    pub(super) fn is_over(&self) -> bool {
        !self.members.iter().any(Member::is_firing)
    }

    /// A chain of troubles, each near the last, must not go on for ever.
    pub(super) fn is_near(&self, trouble: &Trouble) -> bool {
        (trouble.start.0 - self.event.start.0).abs() <= 2 * together(trouble.step.max(self.members[0].step))
    }

    pub(super) fn holds(&self, trouble: &Trouble) -> bool {
        self.troubles.iter().any(|own| is_same(own, trouble))
    }

    pub(super) fn admits(&self, member: &Member, troubles: &[Trouble], known: &Known<'_>) -> bool {
        let is_rival = |other: &Member| {
            (other.report().group == member.report().group && (other.update.is_apart || member.update.is_apart))
                || other.update.notice.is_minor
                || member.update.notice.is_minor
        };
        self.members.len() < MAX_MEMBERS
            && !self.is_over()
            && !self.members.iter().any(is_rival)
            && troubles.iter().any(|it| self.is_near(it) && (self.is_linked(it, known) || self.reaches(it, known)))
    }

    /// Whether a report is only a late sign of it: of a series that had moved mildly, or of the kind that many groups have.
    fn reaches(&self, trouble: &Trouble, known: &Known<'_>) -> bool {
        let is_reported = |it: &Evidence| {
            let mut own = self.members.iter().filter(|member| member.speaks_of(it));
            own.any(|member| member.report().anomalies.iter().any(|anomaly| anomaly.metric == it.metric))
        };
        let own = || self.troubles.iter().filter(|own| share_environment(own, trouble)).flat_map(|own| &own.evidence);
        let is_sign = |new: &Evidence| {
            let was_mild = own().any(|it| (&it.group, &it.metric) == (&new.group, &new.metric) && !is_reported(it));
            let kin = BTreeSet::from_iter(own().filter(|it| it.is_of_a_kind(new)).map(|it| &it.group));
            let is_unrelated = known.graph.knows(&new.group) && !kin.iter().any(|it| known.are_related(it, &new.group));
            new.class.is_felt() && (was_mild || (kin.len() >= WIDE && !is_unrelated))
        };
        let has_own_cause = known.change(trouble).is_some() || trouble.entity != Anomaly::ALL;
        !has_own_cause && trouble.evidence.iter().any(is_sign)
    }

    /// Whether it takes a trouble that has no report.
    pub(super) fn wants(&self, trouble: &Trouble, known: &Known<'_>) -> bool {
        self.troubles.len() < 2 * self.members.len() + MAX_UNREPORTED && self.is_linked(trouble, known)
    }

    fn is_linked(&self, trouble: &Trouble, known: &Known<'_>) -> bool {
        // A caller whose trouble has a cause already is no link to another of its callees.
        let has_other_cause = |caller: &Trouble| {
            let mut groups = self.members.iter().map(|member| &member.report().group);
            groups.any(|group| known.depends(&caller.group, group) && !known.are_related(group, &trouble.group))
        };
        self.troubles.iter().any(|own| match are_linked(own, trouble, known) {
            Some(Link::Callee) => !has_other_cause(own),
            link => link.is_some(),
        })
    }

    pub(super) fn join(&mut self, mut member: Member, troubles: Vec<Trouble>) {
        trim(&mut member.update, self.members.len());
        self.members.push(member);
        for trouble in troubles {
            if !self.holds(&trouble) {
                self.troubles.push(trouble);
            }
        }
    }

    /// Takes a later event of one of its reports.
    pub(super) fn update(&mut self, mut update: ReportUpdate) {
        let Some(at) = self.members.iter().position(|it| it.report().id == update.notice.report.id) else { return };
        trim(&mut update, at);
        let member = &mut self.members[at];
        update.is_news |= member.update.is_news;
        member.update = update;
        if member.is_firing() {
            member.rank = member.report().rank;
        }
    }

    pub(super) fn is_changed_by(&self, group: &str, evidence: &GroupEvidence) -> bool {
        let is_stale =
            |it: &Member| it.report().group == group && it.is_silenced != evidence.silenced.contains(&it.report().id);
        self.members.iter().any(is_stale) || evidence.troubles.iter().any(|trouble| self.holds(trouble))
    }

    /// Takes a group's later evidence. That of a series which has calmed down since stays.
    pub(super) fn refresh(&mut self, group: &str, evidence: &GroupEvidence) {
        for member in self.members.iter_mut().filter(|member| member.report().group == group) {
            member.is_silenced = evidence.silenced.contains(&member.report().id);
        }
        for new in &evidence.troubles {
            let Some(own) = self.troubles.iter_mut().find(|own| is_same(own, new)) else { continue };
            let mut fresh = new.evidence.clone();
            for old in own.evidence.extract_if(.., |old| new.evidence.iter().any(|it| it.metric == old.metric)) {
                // A fleet can tell where a move is only while its members still have values from before it.
                let is_lost = |it: &&mut Evidence| it.metric == old.metric && it.members.0 == 0;
                if let Some(it) = fresh
                    .iter_mut()
                    .find(is_lost)
                    .filter(|_| evidence.time - old.start.0 > LOCATED_STEPS * new.step.millis())
                {
                    (it.entity, it.slice, it.members) = (old.entity, old.slice, old.members);
                }
            }
            own.charts.retain(|old| new.charts.iter().all(|it| it.metric != old.metric));
            own.evidence.splice(..0, fresh);
            own.charts.splice(..0, new.charts.iter().cloned());
            own.evidence.truncate(2 * MAX_ANOMALIES);
            own.charts.truncate(MAX_EXHIBITS);
        }
    }

    /// Puts out its event if it has changed, and gives the notices that are due, each with its route.
    pub(super) fn conclude(
        &mut self,
        known: &Known<'_>,
        output: &mut Output,
    ) -> impl Iterator<Item = (String, Notice)> + use<> {
        let (event, judgement) = self.judge(known);
        let (before, due) = (&self.event, self.due(&event, &judgement));
        let is_changed = (&event.groups, &event.reports, event.priority)
            != (&before.groups, &before.reports, before.priority)
            || event.causes.first().map(identity) != before.causes.first().map(identity)
            || self.members.iter().any(|member| member.update.is_news);
        let mut notices = Vec::new();
        if is_changed || !due.is_empty() {
            self.event = event;
            output.incidents.push(self.event.clone());
            notices = self.notices(due, &judgement, known);
            let lead = judgement.nearest.iter().find(|&&at| self.members[at].is_firing());
            let whole = lead.map(|&at| self.notice(at, &judgement.nearest, &judgement, known));
            output.incident_notices.extend(whole.filter(|_| known.settings.history_steps > 0));
        }
        self.members.iter_mut().for_each(|member| member.update.is_news = false);
        notices.into_iter()
    }

    /// Ranks the evidence, and gives its next event.
    fn judge(&mut self, known: &Known<'_>) -> (Incident, Judgement) {
        let all = Vec::from_iter(self.troubles.iter().flat_map(|trouble| trouble.evidence.iter().cloned()));
        let step_millis = self.members[0].step.millis();
        let (calls, changes, told) = (known.graph, known.changes, self.event.causes.first());
        let ranking =
            rank(&all, Circumstances { calls, changes, step_millis, symptom: None, told, is_complete: false });
        let (causes, evidence) =
            (Vec::from_iter(ranking.causes().take(MAX_CAUSES)), Vec::from_iter(ranking.evidence().cloned()));

        let place = |member: &Member| {
            let has = |it: &Evidence| member.report().anomalies.iter().any(|anomaly| anomaly.metric == it.metric);
            let first = |test: &dyn Fn(&Evidence) -> bool| evidence.iter().position(test).unwrap_or(usize::MAX);
            (first(&|it| member.speaks_of(it)), first(&|it| member.speaks_of(it) && has(it)))
        };
        let mut nearest = Vec::from_iter(0..self.members.len());
        nearest.sort_by(|&a, &b| self.members[b].rank.total_cmp(&self.members[a].rank));
        nearest.sort_by_cached_key(|&at| place(&self.members[at]));
        let exhibits = self.exhibits(&evidence, &causes);
        let judgement = Judgement { evidence, nearest, exhibits };

        let (affected, start) = (self.affected(&judgement), self.members.iter().map(|it| it.report().start).min());
        let start = start.unwrap_or(self.event.start);
        // A model that is alone in its trouble, with no change before it, knows best what is wrong.
        let is_alone = self.members.len() == 1 && causes.first().is_none_or(|cause| cause.change.is_none());
        let own_cause = self.members.first().filter(|_| is_alone).and_then(|it| crate::alert::model_cause(it.report()));
        let mut event = build!(Incident {
            status: match self.event.revision {
                _ if self.is_over() => ReportStatus::Resolved,
                0 => ReportStatus::Firing,
                _ => ReportStatus::Updated,
            },
            revision: self.event.revision + 1,
            start,
            time: Time(known.time),
            conclusion: own_cause.unwrap_or_else(|| ranking.conclusion()),
            rank: rounded(combined(self.members.iter().map(|member| member.rank))),
            priority: self.members.iter().map(|member| member.report().priority).min().unwrap_or_default(),
            groups: BTreeSet::from_iter(affected.iter().map(|it| it.group.clone())).into_iter().collect(),
            reports: self.members.iter().map(|member| member.report().id.clone()).collect(),
            changes: changes_near(&affected, listed_since(start, step_millis), known),
            causes,
            affected,
            ..self.event.clone()
        });
        let lead = judgement.nearest.iter().find(|&&at| self.members[at].is_firing()).unwrap_or(&judgement.nearest[0]);
        event.summary = headline(&self.members[*lead], &event, &judgement.evidence, &known.settings.zone());
        let charted = BTreeSet::from_iter(judgement.evidence.iter().take(MAX_CHARTED).map(|it| &it.group));
        let mut kept = 0;
        for trouble in self.troubles.iter_mut().filter(|trouble| !trouble.charts.is_empty()) {
            kept += usize::from(charted.contains(&trouble.group));
            if !charted.contains(&trouble.group) || kept > 2 * MAX_CHARTED {
                trouble.charts = Vec::new();
            }
        }
        (event, judgement)
    }

    /// A line for each group, the likeliest cause's first.
    fn affected(&self, Judgement { evidence, nearest, .. }: &Judgement) -> Vec<Affected> {
        let reports = || nearest.iter().map(|&at| self.members[at].report());
        let (mut seen, mut all) = (BTreeSet::new(), Vec::new());
        for it in evidence.iter().filter(|it| seen.insert(&it.group)) {
            let (report, summary) = (reports().find(|report| report.group == it.group), it.movement());
            let is_whole = it.entity == Anomaly::ALL || it.entity == it.group;
            let summary = if is_whole { summary } else { format!("{}: {summary}", it.entity) };
            all.push(build!(Affected {
                group: it.group.clone(),
                start: it.start,
                summary,
                report: report.map(|it| it.id.clone())
            }));
        }
        for Report { id, group, start, summary, .. } in reports().filter(|report| seen.insert(&report.group)) {
            all.push(build!(Affected {
                group: group.clone(),
                start: *start,
                summary: summary.clone(),
                report: Some(id.clone())
            }));
        }
        all
    }

    /// The plot of each of the first groups' strongest series.
    fn exhibits(&self, evidence: &[Evidence], causes: &[Cause]) -> Vec<Exhibit> {
        let mut seen = BTreeSet::new();
        let exhibit = |it: &Evidence| {
            let troubles = self.troubles.iter().filter(|trouble| trouble.evidence.contains(it));
            let (trouble, chart) = troubles
                .flat_map(|own| own.charts.iter().map(move |chart| (own, chart)))
                .find(|(_, chart)| chart.metric == it.metric)?;
            let is_whole = trouble.entity == Anomaly::ALL || trouble.entity == it.group;
            let owner = if is_whole { it.group.clone() } else { format!("{} of {}", trouble.entity, it.group) };
            let cause =
                causes.iter().find(|own| (&own.group, &own.entity, &own.metric) == (&it.group, &it.entity, &it.metric));
            Some(build!(Exhibit {
                group: it.group.clone(),
                entity: trouble.entity.clone(),
                title: format!("{owner}: {}", it.metric),
                text: cause.map_or_else(|| it.movement() + ".", |cause| cause.reason.clone()),
                start: it.start,
                chart: chart.clone(),
                is_cause: it.group == evidence[0].group,
            }))
        };
        evidence.iter().filter_map(exhibit).filter(|it| seen.insert(it.group.clone())).take(MAX_EXHIBITS).collect()
    }
}

/// All of a cause but its numbers.
fn identity(cause: &Cause) -> impl PartialEq {
    (cause.place(), &cause.metric, cause.change.as_ref().map(|change| &change.id))
}

fn is_same(a: &Trouble, b: &Trouble) -> bool {
    (&a.group, &a.entity, a.kind) == (&b.group, &b.entity, b.kind) && is_near(a, b)
}

fn trim(update: &mut ReportUpdate, place: usize) {
    if place >= MAX_WHOLE {
        update.notice.charts = Vec::new();
        update.notice.report.anomalies.truncate(MAX_ANOMALIES);
    }
}

/// Those from `since` on that were made to an affected group, or to one that such a group depends on.
fn changes_near(affected: &[Affected], since: i64, known: &Known<'_>) -> Vec<Change> {
    let is_relevant = |change: &&Change| {
        let is_below = |it: &Affected| change.group.as_ref().is_some_and(|group| known.depends(&it.group, group));
        change.time.0 >= since && affected.iter().any(|it| change.touches(&it.group) || is_below(it))
    };
    known.changes.iter().filter(is_relevant).take(MAX_CHANGES).cloned().collect()
}
