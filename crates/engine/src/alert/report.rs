//! The report on an incident: it fires once, is updated on real change, and resolves.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use watchfire_events::{ModelHealth, Notice, Peer, Priority, Report, ReportStatus, Time};

use super::incident::Incident;
use super::{Context, wording};
use crate::detect::MUCH_WORSE;
use crate::output::content_id;
use crate::wire::offer::Offer;
use crate::wire::signal::{Change, Gallery, LaneId, by_urgency};

const MAX_LISTED: usize = 500;

#[derive(Serialize, Deserialize)]
pub(super) struct Firing {
    id: String,
    start: Time,
    revision: i64,
    /// As of the last event, and of the last notice.
    told: Size,
    noticed: Size,
    /// Whether any of its own anomalies was open when it was last looked at. It may be firing for its peers alone.
    was_open: bool,
    /// The routes that it has been offered to. They hear of its end even if the config has changed since.
    routes: BTreeSet<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Size {
    metrics: usize,
    /// The other entities that the report stands for.
    others: usize,
    severity: f64,
    priority: Priority,
}

impl Size {
    fn is_worse_than(&self, before: &Self) -> bool {
        self.severity >= MUCH_WORSE * before.severity || self.priority < before.priority
    }
}

/// The rank of several anomalies together. Ranks are log-odds, and the odds add up.
pub(super) fn combined(ranks: impl Iterator<Item = f64> + Clone) -> f64 {
    let highest = ranks.clone().fold(f64::MIN, f64::max);
    highest + ranks.map(|rank| (rank - highest).exp()).sum::<f64>().ln()
}

impl Incident {
    /// Emits the report if it is new or has changed, in that lane's step that ends at `time`.
    pub(super) fn report(&mut self, lane: &LaneId, time: i64, context: &mut Context<'_>) {
        let mut firing = self.firing.take();
        let mut changes: Vec<&Change> = self.reported().collect();
        changes.sort_by(|a, b| by_urgency(&a.anomaly, &b.anomaly));
        let anomalies = || changes.iter().map(|change| &change.anomaly);
        let Some(first) = anomalies().min_by_key(|anomaly| (anomaly.start, &anomaly.id)) else { return };
        let others: BTreeSet<&str> = self.peers.values().map(|(peer, _)| peer.entity.as_str()).collect();
        let size = Size {
            metrics: changes.len(),
            others: others.len(),
            severity: anomalies().map(|anomaly| anomaly.severity).fold(0.0, f64::max),
            priority: anomalies().map(|anomaly| anomaly.priority).min().unwrap_or_default(),
        };
        let Firing { id, start, revision, told, noticed, was_open, routes } = firing.get_or_insert_with(|| Firing {
            id: content_id(&["report", &first.id], first.start),
            start: first.start,
            revision: 0,
            told: size,
            noticed: size,
            was_open: true,
            routes: BTreeSet::new(),
        });
        let is_open = changes[0].anomaly.end.is_none();
        let is_back = !std::mem::replace(was_open, is_open) && is_open;
        let status = if *revision == 0 {
            ReportStatus::Firing
        } else if !is_open && !self.peers.values().any(|(_, is_open)| *is_open) {
            ReportStatus::Resolved
        } else if is_back
            || is_open && (size.metrics > told.metrics || size.others > told.others || size.is_worse_than(told))
        {
            ReportStatus::Updated
        } else {
            self.firing = firing;
            return;
        };
        (*revision, *told) = (*revision + 1, size);
        let rank = combined(anomalies().map(|anomaly| context.controls.weights.rank(anomaly)));
        let mut peers: Vec<&Peer> = self.peers.values().map(|(peer, _)| peer).collect();
        peers.sort_by_key(|peer| (&peer.entity, &peer.metric));
        let mut gallery = Gallery::default();
        let charted = changes.iter().copied().filter(|change| change.chart.is_some() || change.detail.is_some());
        let charted: Vec<&Change> = charted.filter(|change| gallery.admits(&change.anomaly)).collect();
        let features = charted.iter().filter_map(|change| change.detail.clone()).collect();
        let mut report = Report {
            id: id.clone(),
            status,
            revision: *revision,
            group: first.group.clone(),
            entity: first.entity.clone(),
            labels: self.labels.pairs().map(|(name, value)| (name.into(), value.into())).collect(),
            start: *start,
            time: Time(time),
            summary: wording::summary(&changes, status, size.others),
            rank: ((rank + (size.others as f64).ln_1p()) * 1000.0).round() / 1000.0,
            priority: size.priority,
            traffic_ratio: self.traffic_ratio,
            concurrency: self.concurrency(),
            anomalies: anomalies().take(MAX_LISTED).cloned().collect(),
            other_entities: size.others as i64,
            stands_for: peers.into_iter().take(MAX_LISTED).cloned().collect(),
            reasons: Vec::new(),
            model: self.health.clone().map(|health| ModelHealth { features, ..health }),
        };
        report.reasons = wording::reasons(&report, changes[0], self.lane.step);
        // A person hears again when the incident has doubled in breadth or grown much worse. So an incident that
        // spreads to a hundred metrics one by one is seven mails at most.
        let has_doubled = size.metrics >= 2 * noticed.metrics || size.others > 2 * noticed.others;
        let is_heard = || anomalies().any(|a| a.end.is_none() && context.silence(a, &self.labels, time).is_none());
        if status != ReportStatus::Updated || ((is_back || has_doubled || size.is_worse_than(noticed)) && is_heard()) {
            *noticed = size;
            let current = context.settings.routes.of(&report.group, &report.entity);
            routes.extend(current.iter().filter(|route| !route.channels.is_empty()).map(|route| route.name.clone()));
            let charts = charted.iter().filter_map(|change| Some((change.anomaly.id.clone(), change.chart.clone()?)));
            let notice = Notice { report: report.clone(), kind: self.lane.kind, charts: charts.collect() };
            let offer = |route: &String| Offer { route: route.clone(), lane: lane.clone(), notice: notice.clone() };
            context.offers.extend(routes.iter().map(offer));
            context.output.notices.extend((status != ReportStatus::Resolved).then_some(notice));
        }
        context.output.reports.push(report);
        if status == ReportStatus::Resolved {
            self.anomalies.retain(|_, tracked| tracked.is_open());
            self.peers.clear();
        } else {
            self.firing = firing;
        }
    }
}
