//! One scope in one step: which incident each report and each trouble belongs to.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_types::{Anomaly, ReportStatus};

use super::incident::{Member, OpenIncident};
use super::key;
use super::link::{Known, are_linked, is_near};
use crate::Output;
use crate::config::settings::together;
use crate::keyed::Keyed;
use crate::messages::routed_notice::RoutedNotice;
use crate::messages::signal::SubstreamId;
use crate::messages::update::{Content, GroupEvidence, ReportUpdate, Trouble, Update};

pub(super) struct ScopeStep<'a> {
    pub(super) scope: &'a str,
    pub(super) substream: &'a SubstreamId,
    pub(super) known: Known<'a>,
    pub(super) incidents: &'a mut Keyed<OpenIncident>,
    pub(super) evidence: &'a mut Keyed<GroupEvidence>,
    pub(super) routed: &'a mut Vec<RoutedNotice>,
    pub(super) output: &'a mut Output,
}

/// A report that has just fired, with its entity's trouble first.
struct Newcomer {
    member: Member,
    troubles: Vec<Trouble>,
}

impl ScopeStep<'_> {
    /// Takes the scope's updates, in order of group.
    pub(super) fn take(mut self, updates: &[Update]) {
        let (mut touched, mut fresh, mut newcomers) = (BTreeSet::new(), BTreeSet::new(), Vec::<Newcomer>::new());
        for Update { group, content, .. } in updates {
            if let Content::Evidence(evidence) = content {
                *self.evidence.change(&key(self.scope, group)) = evidence.clone();
                fresh.insert(&group[..]);
            }
        }
        let owners = self.owners(updates);
        for Update { content, substream, .. } in updates {
            let Content::Report(update) = content else { continue };
            let report = &update.notice.report;
            if let Some(owner) = owners.get(&report.id) {
                self.incidents.change(owner).update(ReportUpdate::clone(update));
                touched.insert(owner.clone());
            } else if let Some(newcomer) = newcomers.iter_mut().find(|it| it.member.report().id == report.id) {
                newcomer.member.update = ReportUpdate { is_news: true, ..ReportUpdate::clone(update) };
            } else if report.status == ReportStatus::Firing {
                newcomers.push(self.newcomer(update, substream));
            } else {
                // It fired before there were incidents.
                self.routed.extend(RoutedNotice::all_of(update, substream));
            }
        }
        self.place(newcomers, &mut touched);
        self.share_evidence(&fresh, &mut touched);
        for name in touched {
            let incident = self.incidents.change(&name);
            let notices = incident.conclude(&self.known, self.output);
            let substream = self.substream;
            self.routed.extend(notices.map(|(route, notice)| RoutedNotice::new(route, substream, notice)));
            if incident.is_over() {
                self.incidents.remove(&name);
            }
        }
        self.forget_evidence();
    }

    fn open(&self) -> impl Iterator<Item = (&String, &OpenIncident)> {
        self.incidents.starting_with(key(self.scope, ""))
    }

    /// For each report among the updates that is in an incident, that one's key.
    fn owners(&self, updates: &[Update]) -> BTreeMap<String, String> {
        let reports = updates.iter().filter_map(|update| match &update.content {
            Content::Report(update) => Some(&update.notice.report.id),
            _ => None,
        });
        let wanted = BTreeSet::from_iter(reports);
        let open = self.open().take_while(|_| !wanted.is_empty());
        let all = open.flat_map(|(name, incident)| incident.members.iter().map(move |it| (&it.report().id, name)));
        all.filter(|(id, _)| wanted.contains(id)).map(|(id, name)| (id.clone(), name.clone())).collect()
    }

    fn newcomer(&self, update: &ReportUpdate, substream: &SubstreamId) -> Newcomer {
        let report = &update.notice.report;
        let evidence = self.evidence.values().get(&key(self.scope, &report.group));
        let of = |entity: &str| {
            let all = evidence.into_iter().flat_map(|evidence| &evidence.troubles);
            let near = all.filter(|it| it.entity == entity && (it.start.0 - report.start.0).abs() <= together(it.step));
            near.min_by_key(|it| (it.start.0 - report.start.0).abs()).cloned()
        };
        let own = of(&report.entity).unwrap_or_else(|| Trouble {
            group: report.group.clone(),
            entity: report.entity.clone(),
            kind: substream.kind,
            step: substream.step,
            labels: report.labels.clone(),
            start: report.start,
            evidence: Vec::new(),
            charts: Vec::new(),
        });
        let whole = of(Anomaly::ALL)
            .filter(|whole| whole.entity != own.entity && are_linked(&own, whole, &self.known).is_some());
        let member = Member { update: update.clone(), step: substream.step, rank: report.rank, is_silenced: false };
        Newcomer { member, troubles: [own].into_iter().chain(whole).collect() }
    }

    /// Has each newcomer join an incident, or begin one.
    fn place(&mut self, mut newcomers: Vec<Newcomer>, touched: &mut BTreeSet<String>) {
        // Callees come first, so that two causes each begin an incident before their callers choose.
        let groups = BTreeSet::from_iter(newcomers.iter().map(|it| it.member.report().group.clone()));
        let depth =
            |group: &str| self.known.graph.reached_from(group).iter().filter(|it| groups.contains(**it)).count();
        newcomers.sort_by(|a, b| b.member.rank.total_cmp(&a.member.rank));
        newcomers.sort_by_cached_key(|it| depth(&it.member.report().group));
        let is_open_to = |incident: &OpenIncident| newcomers.iter().any(|it| incident.is_near(&it.troubles[0]));
        let mut open = Vec::from_iter(
            self.open().filter(|(_, it)| is_open_to(it)).map(|(name, it)| (it.event.start, name.clone())),
        );
        open.sort_by(|a, b| b.cmp(a));
        while !newcomers.is_empty() {
            let name = open.pop().map_or_else(|| self.begin(newcomers.remove(0), touched), |(_, name)| name);
            // One may link only to another that is yet to join.
            loop {
                let (count, mut left) = (newcomers.len(), Vec::new());
                for newcomer in newcomers {
                    if self.incidents.values()[&name].admits(&newcomer.member, &newcomer.troubles, &self.known) {
                        self.incidents.change(&name).join(newcomer.member, newcomer.troubles);
                        touched.insert(name.clone());
                    } else {
                        left.push(newcomer);
                    }
                }
                newcomers = left;
                if newcomers.len() == count {
                    break;
                }
            }
        }
    }

    fn begin(&mut self, Newcomer { member, troubles }: Newcomer, touched: &mut BTreeSet<String>) -> String {
        let incident = OpenIncident::new(self.scope, member, troubles);
        let name = key(self.scope, &incident.event.id);
        *self.incidents.change(&name) = incident;
        touched.insert(name.clone());
        name
    }

    /// Brings the incidents' troubles up to date, and gives them those that have no report of their own.
    fn share_evidence(&mut self, fresh: &BTreeSet<&str>, touched: &mut BTreeSet<String>) {
        let (start, everything) = (key(self.scope, ""), self.evidence.values());
        for group in fresh {
            let evidence = &everything[&key(self.scope, group)];
            let concerned =
                self.incidents.starting_with(start.clone()).filter(|(_, it)| it.is_changed_by(group, evidence));
            for name in Vec::from_iter(concerned.map(|(name, _)| name.clone())) {
                self.incidents.change(&name).refresh(group, evidence);
                touched.insert(name);
            }
        }
        for trouble in self.evidence.starting_with(start.clone()).flat_map(|(_, evidence)| &evidence.troubles) {
            let is_fresh = fresh.contains(&trouble.group[..]);
            if !is_fresh && touched.is_empty() {
                continue;
            }
            let near =
                Vec::from_iter(self.incidents.starting_with(start.clone()).filter(|(_, it)| it.is_near(trouble)));
            let is_own = |own: &Trouble| own.group == trouble.group && is_near(own, trouble);
            // The trouble of a group that is in an incident can belong to no other.
            let holders = Vec::from_iter(near.iter().filter(|(_, it)| it.troubles.iter().any(is_own)).copied());
            let open = if holders.is_empty() { &near } else { &holders };
            let is_held = holders.iter().any(|(_, incident)| incident.holds(trouble));
            let mut wanting = open.iter().filter(|(name, _)| !is_held && (is_fresh || touched.contains(*name)));
            if let Some(name) =
                wanting.find(|(_, it)| it.wants(trouble, &self.known)).map(|(name, _)| String::clone(name))
            {
                self.incidents.change(&name).troubles.push(trouble.clone());
                touched.insert(name);
            }
        }
    }

    fn forget_evidence(&mut self) {
        let time = self.known.time;
        let is_stale =
            |evidence: &GroupEvidence| evidence.troubles.iter().all(|it| time - evidence.time > together(it.step));
        let stale = self.evidence.starting_with(key(self.scope, "")).filter(|(_, evidence)| is_stale(evidence));
        for name in Vec::from_iter(stale.map(|(name, _)| name.clone())) {
            self.evidence.remove(&name);
        }
    }
}
