//! The eBay paper's diversity: of a metric's anomalies in one group, those that move like a higher-ranked one get no
//! report of their own, and at most two do. The report that is kept lists the others.
//!
//! The paper sees a day's anomalies at once. Here they come a step at a time and a report cannot be taken back, so
//! an anomaly also goes behind one that ranks a little lower. It never goes behind one that began at another time.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_types::{Anomaly, Filter, Filtered, Pattern, Peer, Step, build, words};

use super::Context;
use super::alerts::{EntityAlerts, ReportingState, Tracked, key};
use super::audience::Audience;
use super::report::{Firing, combined};
use crate::config::settings::together;
use crate::messages::signal::{AnomalyUpdate, Onset};

const ALIKE: f64 = 0.9;
const KEPT: usize = 2;
/// An anomaly that outranks a report by more than this gets its own.
const LEAD: f64 = 1.0;
/// Anomalies that began further apart than this many steps are not compared.
const NEAR_STEPS: i64 = 5;
const MAX_RIVALS: usize = 16;

/// An open anomaly that has a report.
struct Kept {
    update: AnomalyUpdate,
    rank: f64,
    routes: Vec<String>,
    /// How many other entities its report stands for.
    others: usize,
}

/// Decides on the candidates of the `touched` entities, and gives those that a report now tells of.
/// The entities whose reports they go into are touched too.
pub(super) fn choose(
    entities: &mut BTreeMap<String, EntityAlerts>,
    touched: &mut BTreeSet<String>,
    time: i64,
    audience: Audience<'_>,
    context: &mut Context<'_>,
) -> Vec<AnomalyUpdate> {
    let rank_of = |update: &AnomalyUpdate| audience.controls.weights.rank(&update.anomaly) + update.harm;
    let mut entrants: Vec<(bool, f64, Vec<AnomalyUpdate>)> = Vec::new();
    for alerts in touched.iter().filter_map(|entity| entities.get(entity)) {
        let candidates = alerts.anomalies.values().filter(|tracked| tracked.is_candidate);
        let updates: Vec<AnomalyUpdate> = candidates.map(|tracked| tracked.update.without_chart()).collect();
        if !updates.is_empty() {
            let rank = combined(updates.iter().map(rank_of));
            entrants.push((updates.iter().any(|update| alerts.report_for(update).is_some()), rank, updates));
        }
    }
    // By whole entities, so that where many metrics fail together one entity leads in all of them.
    let is_group = |updates: &[AnomalyUpdate]| updates[0].anomaly.entity == Anomaly::ALL;
    entrants.sort_by(|a, b| (b.0, is_group(&b.2)).cmp(&(a.0, is_group(&a.2))).then(b.1.total_cmp(&a.1)));

    let keep = |update: &AnomalyUpdate, alerts: &EntityAlerts| Kept {
        update: update.without_chart(),
        rank: rank_of(update),
        others: 0,
        routes: (audience.routes(std::slice::from_ref(&update.anomaly), update.anomaly.priority, alerts).iter())
            .map(|route| route.name.clone())
            .collect(),
    };
    let mut kept = BTreeMap::<String, Vec<Kept>>::new();
    kept.extend(entrants.iter().flat_map(|entrant| &entrant.2).map(|c| (c.anomaly.metric.clone(), Vec::new())));
    for alerts in entities.values().filter(|_| !entrants.is_empty()) {
        let reported = alerts.anomalies.values().filter(|it| it.state == ReportingState::Reported && it.is_open());
        for tracked @ Tracked { update, .. } in reported {
            // Nobody hears the updates of a report that has been silenced since it fired.
            if let Some(kept) = kept.get_mut(&update.anomaly.metric)
                && audience.silence(&update.anomaly, (&alerts.substream, &alerts.labels), time).is_none()
            {
                let report = alerts.reports.iter().find(|firing| tracked.is_in(firing));
                kept.push(Kept { others: report.map_or(0, Firing::others), ..keep(update, alerts) });
            }
        }
    }

    let mut told = Vec::new();
    for (has_report, _, updates) in entrants {
        let Some(alerts) = entities.get(&updates[0].anomaly.entity) else { continue };
        let candidates = Vec::from_iter(updates.iter().map(|update| keep(update, alerts)));
        let leader = |own: &Kept| leader(own, &kept[&own.update.anomaly.metric], alerts.substream.step);
        // An entity that is reported anyway has all of its new anomalies in its report.
        let leaders: Option<Vec<_>> = if has_report { None } else { candidates.iter().map(leader).collect() };
        for (place, (update, candidate)) in updates.into_iter().zip(candidates).enumerate() {
            let leader = leaders.as_ref().map(|leaders| &leaders[place]);
            if leader.is_none() {
                kept.entry(update.anomaly.metric.clone()).or_default().push(candidate);
            }
            context.output.filtered.extend(settle(&update, leader, entities, touched));
            told.push(update);
        }
    }
    told
}

/// The anomaly whose report another goes into, and the correlation if that is the reason.
type Leader = (Anomaly, Option<f64>);

fn leader(candidate: &Kept, kept: &[Kept], step: Step) -> Option<Leader> {
    let own = &candidate.update;
    let rises = |anomaly: &Anomaly| anomaly.value > anomaly.expected;
    let is_its_group = |other: &Kept| {
        other.update.anomaly.entity == Anomaly::ALL && rises(&other.update.anomaly) == rises(&own.anomaly)
    };
    // Those who have been told that many members have it need no second report on their total.
    let is_its_members = |other: &Kept| {
        own.anomaly.entity == Anomaly::ALL
            && other.others >= KEPT
            && rises(&other.update.anomaly) == rises(&own.anomaly)
            && other.rank + (other.others as f64).ln_1p() + LEAD >= candidate.rank
    };
    // The people who would hear of it must be those who hear of the report that lists it.
    let is_rival = |other: &&Kept| {
        (other.rank + LEAD >= candidate.rank || is_its_group(other) || is_its_members(other))
            && other.update.anomaly.entity != own.anomaly.entity
            && (other.update.anomaly.start.0 - own.anomaly.start.0).abs() <= together(step)
            && other.update.anomaly.priority <= own.anomaly.priority
            && other.routes == candidate.routes
            && other.update.thresholds.diversity
            && other.update.thresholds.is_minor <= own.thresholds.is_minor
    };
    let mut rivals: Vec<&Kept> = kept.iter().filter(is_rival).filter(|_| own.thresholds.diversity).collect();
    rivals.sort_by(|a, b| is_its_group(b).cmp(&is_its_group(a)).then(b.rank.total_cmp(&a.rank)));
    let alike = rivals.iter().take(MAX_RIVALS).find_map(|Kept { update: other, .. }| {
        let is_near = (other.anomaly.start.0 - own.anomaly.start.0).abs() <= NEAR_STEPS * step.millis();
        let correlation =
            if own.anomaly.pattern == Pattern::NoData { Some(1.0) } else { pearson(&own.onset, &other.onset) };
        Some((other.anomaly.clone(), Some(correlation.filter(|r| is_near && r.abs() >= ALIKE)?)))
    });
    let unlike = rivals
        .iter()
        .find(|other| is_its_group(other) || is_its_members(other))
        .or(rivals.first().filter(|_| rivals.len() >= KEPT));
    alike.or(unlike.map(|other| (other.update.anomaly.clone(), None)))
}

/// Over the values that both have, with the anomalies' starts lined up. `None` if either is constant.
fn pearson(a: &Onset, b: &Onset) -> Option<f64> {
    let before = a.before.iter().rev().zip(b.before.iter().rev());
    let pairs: Vec<[f64; 2]> =
        before.chain(a.after.iter().zip(&b.after)).map(|(x, y)| [*x, *y].map(f64::from)).collect();
    let means = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).sum::<f64>() / pairs.len() as f64);
    let moment = |i: usize, j: usize| pairs.iter().map(|p| (p[i] - means[i]) * (p[j] - means[j])).sum::<f64>();
    let correlation = moment(0, 1) / moment(0, 0).sqrt() / moment(1, 1).sqrt();
    correlation.is_finite().then(|| (correlation * 1000.0).round() / 1000.0)
}

/// Puts an anomaly in its own entity's report or behind a leader. Gives the event for that, if it is news.
fn settle(
    update @ AnomalyUpdate { anomaly, .. }: &AnomalyUpdate,
    leader: Option<&Leader>,
    entities: &mut BTreeMap<String, EntityAlerts>,
    touched: &mut BTreeSet<String>,
) -> Option<Filtered> {
    let alerts = entities.get_mut(&anomaly.entity)?;
    let tracked = alerts.anomalies.get_mut(&key(anomaly))?;
    tracked.is_candidate = false;
    let Some((lead @ Anomaly { entity, .. }, correlation)) = leader else {
        if let ReportingState::Behind(former) = alerts.admit(update)? {
            entities.get_mut(&former)?.release(anomaly, None);
            touched.insert(former);
        }
        return None;
    };
    if matches!(tracked.state, ReportingState::Behind(_)) {
        return None;
    }
    tracked.state = ReportingState::Behind(entity.clone());
    let peer = build!(Peer {
        entity: anomaly.entity.clone(),
        metric: anomaly.metric.clone(),
        anomaly: anomaly.id.clone(),
        correlation: *correlation,
    });
    let EntityAlerts { anomalies, reports, .. } = entities.get_mut(entity)?;
    let lead = anomalies.get(&key(lead))?;
    reports.iter_mut().find(|firing| lead.is_in(firing))?.peers.insert(anomaly.id.clone(), (peer, true));
    touched.insert(entity.clone());
    let why = match correlation {
        Some(_) if anomaly.pattern == Pattern::NoData => "it fell silent at about the same time".into(),
        Some(correlation) => format!("their correlation is {}", words::number(*correlation)),
        None if entity == Anomaly::ALL => "the whole group has this anomaly".into(),
        None if anomaly.entity == Anomaly::ALL => "that report is on its members".into(),
        None => format!("{KEPT} reports on this metric are open already"),
    };
    let explanation = format!("it is listed in the report on {entity}: {why}");
    Some(build!(Filtered { reason: Filter::Diversity, explanation, anomaly: anomaly.clone() }))
}
