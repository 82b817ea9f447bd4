//! The report on one trouble of an entity: it fires once, is updated on real change, and resolves when it is over.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_state::{Persist, v2};
use watchfire_types::{
    Anomaly, ModelHealth, Notice, Peer, Priority, Report, ReportStatus, Resolution, Time, build, content_id, detectors,
};

use super::alerts::{EntityAlerts, ReportingState, Tracked};
use super::audience::Audience;
use super::{Context, wording};
use crate::config::harm;
use crate::config::settings::together;
use crate::messages::signal::{AnomalyUpdate, ChartPicker, Outcome, SubstreamId, by_urgency, is_finding};
use crate::messages::update::{Content, ReportUpdate, Update};
use crate::series::episode::MUCH_WORSE;

const MAX_LISTED: usize = 500;
/// A report that gains a metric is news if that raises its rank by this much.
const MUCH_HIGHER: f64 = 1.5;

#[derive(Default, Persist)]
#[persist(v2::Firing)]
pub(super) struct Firing {
    /// Empty until its first event.
    pub(super) id: String,
    /// As of its first event, so that all of its events go to one partition.
    #[persist(optional)]
    scope: String,
    /// Tells it from its entity's other reports.
    #[persist(optional)]
    pub(super) number: u32,
    start: Time,
    /// The id of the anomaly that it was sent for, and the start of the last one to begin.
    #[persist(optional)]
    pub(super) subject: String,
    #[persist(optional)]
    pub(super) latest_onset: i64,
    revision: i64,
    /// As of the last event, and of the last notice; and the time of that.
    told: Size,
    noticed: Size,
    #[persist(optional)]
    noticed_at: i64,
    /// Whether any of its own anomalies was open when it was last looked at. It may be firing for its peers alone.
    was_open: bool,
    /// The routes that it has been offered to. They hear of its end even if the config has changed since.
    routes: BTreeSet<String>,
    /// The anomalies of other entities that it stands for, by id; and whether each is open.
    #[persist(optional)]
    pub(super) peers: BTreeMap<String, (Peer, bool)>,
    /// In words, the first of those that ended at a new level.
    peer_level: Option<String>,
    /// Whether all of its anomalies are minor.
    #[persist(optional)]
    pub(super) is_minor: bool,
}

#[derive(Clone, Copy, Default, Persist)]
#[persist(v2::ReportSize)]
struct Size {
    metrics: usize,
    /// The other entities that the report stands for.
    others: usize,
    severity: f64,
    priority: Priority,
    rank: Option<f64>,
    /// The limits that are passed or soon will be, and what has stopped. Each is news, whatever came before.
    #[persist(optional)]
    breaches: usize,
}

impl Size {
    fn is_worse_than(&self, before: &Self) -> bool {
        self.severity >= MUCH_WORSE * before.severity
            || self.priority < before.priority
            || self.breaches > before.breaches
    }
}

impl Firing {
    pub(super) fn scope(&self) -> &str {
        &self.scope
    }

    pub(super) fn new(number: u32, AnomalyUpdate { anomaly, thresholds, .. }: &AnomalyUpdate) -> Self {
        let (start, is_minor) = (anomaly.start, thresholds.is_minor);
        Self { number, start, latest_onset: start.0, was_open: true, is_minor, ..Self::default() }
    }

    /// What it stands for. The total of its group is no further entity.
    fn listed(&self) -> impl Iterator<Item = &Peer> {
        self.peers.values().map(|(peer, _)| peer).filter(|peer| peer.entity != Anomaly::ALL)
    }

    /// How many other entities it stands for.
    pub(super) fn others(&self) -> usize {
        BTreeSet::from_iter(self.listed().map(|peer| &peer.entity)).len()
    }

    pub(super) fn release(&mut self, anomaly: &Anomaly, outcome: Option<Outcome>) {
        let Some((_, is_open)) = self.peers.get_mut(&anomaly.id) else { return };
        *is_open = false;
        if let Some(Outcome::NewLevel { before, now }) = outcome {
            self.peer_level.get_or_insert_with(|| {
                wording::new_level(&format!("{} of {}", anomaly.metric, anomaly.entity), before, now)
            });
        }
    }

    /// The least happy of its anomalies' ends.
    fn resolution(&self, updates: &[&AnomalyUpdate]) -> Resolution {
        let has = |wanted: fn(Outcome) -> bool| updates.iter().filter_map(|update| update.outcome).any(wanted);
        match () {
            () if self.peer_level.is_some() || has(|it| matches!(it, Outcome::NewLevel { .. })) => Resolution::NewLevel,
            () if has(|it| it == Outcome::Manual) => Resolution::Manual,
            () if has(|it| it == Outcome::Gone) => Resolution::Gone,
            () => Resolution::Recovered,
        }
    }
}

pub(crate) fn rounded(rank: f64) -> f64 {
    (rank * 1000.0).round() / 1000.0
}

/// The rank of several anomalies together. Ranks are log-odds, and the odds add up.
pub(crate) fn combined(ranks: impl Iterator<Item = f64> + Clone) -> f64 {
    let highest = ranks.clone().fold(f64::MIN, f64::max);
    highest + ranks.map(|rank| (rank - highest).exp()).sum::<f64>().ln()
}

/// How many of them are limits that are passed or soon will be, something that has stopped, or a model's finding.
pub(crate) fn breaches<'a>(anomalies: impl Iterator<Item = &'a Anomaly>) -> usize {
    anomalies
        .filter(|it| {
            is_finding(it)
                || [detectors::LIMIT, detectors::TIME_TO_FULL, detectors::NO_DATA].contains(&&it.detector[..])
        })
        .count()
}

impl EntityAlerts {
    /// Whether silences cover all that is open in a report at that time.
    pub(super) fn is_silenced(&self, firing: &Firing, time: i64, audience: Audience<'_>) -> bool {
        let mut open = self.anomalies.values().filter(|it| it.is_in(firing) && it.is_open()).peekable();
        open.peek().is_some()
            && open.all(|it| audience.silence(&it.update.anomaly, (&self.substream, &self.labels), time).is_some())
    }

    /// Emits each report that is new or has changed, in that substream's step that ends at `time`.
    pub(super) fn report(
        &mut self,
        substream: &SubstreamId,
        time: i64,
        audience: Audience<'_>,
        context: &mut Context<'_>,
    ) {
        for mut firing in std::mem::take(&mut self.reports) {
            if self.emit(&mut firing, substream, time, audience, context) {
                self.reports.push(firing);
            } else {
                self.anomalies.retain(|_, tracked| !tracked.is_in(&firing));
            }
        }
    }

    /// False once it has resolved.
    fn emit(
        &self,
        firing: &mut Firing,
        substream: &SubstreamId,
        time: i64,
        audience: Audience<'_>,
        context: &mut Context<'_>,
    ) -> bool {
        let mut updates = Vec::from_iter(self.anomalies.values().filter(|it| it.is_in(firing)).map(|it| &it.update));
        // A model's likeliest cause may be found after its symptom.
        let is_other = |update: &AnomalyUpdate| self.health.is_some() || update.anomaly.id != firing.subject;
        updates.sort_by(|a, b| is_other(a).cmp(&is_other(b)).then_with(|| by_urgency(&a.anomaly, &b.anomaly)));
        let anomalies = || updates.iter().map(|update| &update.anomaly);
        // A finding knows when in its step it began.
        let Some(first) = anomalies().min_by_key(|anomaly| (!is_finding(anomaly), anomaly.start, &anomaly.id)) else {
            return false;
        };
        let others = firing.others();
        let (rank, harm) = self.rank(&updates, others, audience);
        let size = Size {
            metrics: BTreeSet::from_iter(anomalies().map(|anomaly| &anomaly.metric)).len(),
            others,
            severity: anomalies().map(|anomaly| anomaly.severity).fold(0.0, f64::max),
            priority: anomalies().map(|anomaly| anomaly.priority).min().unwrap_or_default(),
            rank: Some(rank),
            breaches: breaches(anomalies()),
        };
        let is_open = anomalies().any(|anomaly| anomaly.end.is_none());
        let (is_back, told) = (!std::mem::replace(&mut firing.was_open, is_open) && is_open, firing.told);
        let is_minor = updates.iter().all(|update| update.thresholds.is_minor);
        let has_come_to_matter = std::mem::replace(&mut firing.is_minor, is_minor) && !is_minor;
        let has_spread = size.metrics > told.metrics;
        let status = if firing.revision == 0 {
            (firing.id, firing.start) = (content_id(&["report", &first.id], first.start), first.start);
            firing.subject.clone_from(&updates[0].anomaly.id);
            ReportStatus::Firing
        } else if !is_open && !firing.peers.values().any(|(_, is_open)| *is_open) {
            ReportStatus::Resolved
        } else if is_back
            || has_come_to_matter
            || is_open && (has_spread || size.others > told.others || size.is_worse_than(&told))
        {
            ReportStatus::Updated
        } else {
            return true;
        };
        (firing.revision, firing.told) = (firing.revision + 1, size);
        let mut picker = ChartPicker::default();
        let charted = updates.iter().copied().filter(|update| update.chart.is_some() || update.detail.is_some());
        let charted: Vec<&AnomalyUpdate> = charted.filter(|update| picker.admits(&update.anomaly)).collect();
        let report = build!(Report { rank, harm, ..self.describe(firing, status, &updates, &charted, Time(time)) });

        // A person hears again when the trouble has doubled in breadth or grown much worse. So an entity's trouble that
        // spreads to a hundred metrics at once is seven mails at most.
        let noticed = firing.noticed;
        // A report on the whole group has said already that it is about every member.
        let has_widened = size.others > 2 * noticed.others && first.entity != Anomaly::ALL;
        let has_doubled = size.metrics >= 2 * noticed.metrics || has_widened;
        let is_higher = noticed.rank.is_some_and(|before| rank >= before + MUCH_HIGHER);
        let is_fresh = has_spread && (is_higher || time - firing.noticed_at > together(self.substream.step));
        // More series of a model whose fault has been found are only more of its symptoms.
        let has_grown = match noticed.breaches > 0 && anomalies().any(is_finding) {
            true => size.breaches > noticed.breaches || size.priority < noticed.priority,
            false => has_doubled || is_fresh || size.is_worse_than(&noticed),
        };
        let is_news = status != ReportStatus::Updated
            || ((is_back || has_come_to_matter || has_grown) && !self.is_silenced(firing, time, audience));
        let charts = charted.iter().filter_map(|update| Some((update.anomaly.id.clone(), update.chart.clone()?)));
        let notice =
            build!(Notice { report: report.clone(), kind: self.substream.kind, charts: charts.collect(), is_minor });
        if is_news {
            (firing.noticed, firing.noticed_at) = (size, time);
            context.output.notices.extend((status != ReportStatus::Resolved).then(|| notice.clone()));
        }
        // A route that chooses by metric may be concerned only now, though this is no news to the others.
        if is_news || !self.is_silenced(firing, time, audience) {
            let current = audience.routes(&report.anomalies, report.priority, self).into_iter();
            firing.routes.extend(current.filter(|route| !route.channels.is_empty()).map(|route| route.name.clone()));
        }
        if status == ReportStatus::Firing {
            firing.scope = context.settings.scope_of(&report.labels);
        }
        let (routes, is_apart) = (firing.routes.clone(), !updates[0].thresholds.diversity);
        let members = audience.fleet(&self.substream).map_or(0, |fleet| fleet.members().count() as u32);
        context.updates.push(Update {
            substream: substream.clone(),
            time,
            scope: Some(firing.scope.clone()),
            group: report.group.clone(),
            content: Content::Report(Box::new(ReportUpdate { notice, routes, is_news, is_apart, members })),
        });
        context.output.reports.push(report);
        status != ReportStatus::Resolved
    }

    /// A report's rank, and how much of that is for its harm.
    fn rank(&self, updates: &[&AnomalyUpdate], others: usize, audience: Audience<'_>) -> (f64, f64) {
        let surprise = |update: &&AnomalyUpdate| audience.controls.weights.rank(&update.anomaly);
        let members = audience.fleet(&self.substream).map_or(0, |fleet| fleet.size());
        let share = match &updates[0].anomaly.entity {
            _ if members < 2 || !updates[0].thresholds.diversity => 0.0,
            entity if entity == Anomaly::ALL => harm::of_share(1.0),
            _ => harm::of_share((1 + others) as f64 / f64::from(members)),
        };
        let with_harm = combined(updates.iter().map(|update| surprise(update) + update.harm)) + share;
        (rounded(with_harm + (others as f64).ln_1p()), rounded(with_harm - combined(updates.iter().map(surprise))))
    }

    fn describe(
        &self,
        firing: &Firing,
        status: ReportStatus,
        updates: &[&AnomalyUpdate],
        charted: &[&AnomalyUpdate],
        time: Time,
    ) -> Report {
        let mut peers: Vec<&Peer> = firing.listed().collect();
        peers.sort_by_key(|peer| (&peer.entity, &peer.metric));
        let (features, main) =
            (charted.iter().filter_map(|update| update.detail.clone()).collect(), &updates[0].anomaly);
        let resolution = (status == ReportStatus::Resolved).then(|| firing.resolution(updates));
        let mut report = build!(Report {
            id: firing.id.clone(),
            status,
            revision: firing.revision,
            group: main.group.clone(),
            entity: main.entity.clone(),
            labels: self.labels.pairs().map(|(name, value)| (name.into(), value.into())).collect(),
            start: firing.start,
            time,
            summary: wording::summary(updates, resolution, firing.told.others, firing.peer_level.as_deref()),
            priority: firing.told.priority,
            traffic_ratio: self.traffic_ratio,
            concurrency: self.concurrency(),
            anomalies: updates.iter().take(MAX_LISTED).map(|update| update.anomaly.clone()).collect(),
            other_entities: firing.told.others as i64,
            stands_for: peers.into_iter().take(MAX_LISTED).cloned().collect(),
            model: self.health.clone().map(|health| build!(ModelHealth { features, ..health })),
            resolution,
            runbook: updates.iter().find_map(|update| update.thresholds.runbook.clone()),
            notes: updates.iter().find_map(|update| update.thresholds.notes.clone()),
        });
        let is_elsewhere = |tracked: &&Tracked| tracked.is_open() && tracked.state == ReportingState::Reported;
        let mut lasting = self.anomalies.values().filter(is_elsewhere).map(|tracked| &tracked.update.anomaly);
        if resolution == Some(Resolution::Recovered) && lasting.any(|other| other.metric == main.metric) {
            report.summary = wording::partial_end(main);
        }
        report.reasons = wording::reasons(&report, updates, self.substream.step);
        report
    }
}
