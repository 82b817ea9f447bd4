//! A line for each report, incident, action and change, and for each time that a report was handed to a channel. An
//! instance reads it when it is asked.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rdkafka::Message;
use rdkafka::consumer::Consumer;
use serde::{Deserialize, Serialize};
use watchfire_engine_core::Output;
use watchfire_runtime::clients::TIMEOUT;
use watchfire_runtime::{Record, StreamError, scan};
use watchfire_state::{Persist, decode, encode, v2};
use watchfire_types::{Action, Change, Channel, Content, Incident, Priority, Report, ReportStatus, Time};

use crate::topics::Topic;
use crate::{Config, ControlError};

/// It keeps so many of each in memory, and reads no further back than so many records.
const MAX_REPORTS: usize = 50_000;
const MAX_INCIDENTS: usize = 10_000;
const MAX_CHANGES: usize = 50_000;
const MAX_RECORDS: i64 = 500_000;
/// The reports in memory have so many metrics, entities and labels between them.
const MAX_NAMES: usize = 1_000_000;
const MAX_ENQUEUED: usize = 50;
/// As long as the topic keeps a record.
const KEPT_MILLIS: i64 = 30 * 86_400_000;

/// What a list says of a report.
#[derive(Clone, Serialize, Deserialize, Persist)]
#[persist(v2::ReportSummary)]
#[non_exhaustive]
pub struct ReportSummary {
    pub id: String,
    pub status: ReportStatus,
    pub group: String,
    pub entity: String,
    /// As of its last revision before it resolved, like its rank.
    pub summary: String,
    pub rank: f64,
    pub priority: Priority,
    pub start: Time,
    pub time: Time,
    pub metrics: Vec<String>,
    pub handovers: Vec<Enqueued>,
    #[serde(default)]
    #[persist(optional)]
    pub labels: BTreeMap<String, String>,
    /// The entities that it stands for.
    #[serde(default)]
    #[persist(optional)]
    pub others: Vec<String>,
    #[serde(skip)]
    #[persist(skip)]
    written: i64,
}

/// A route has given a report to a channel's outbox.
#[derive(Clone, Serialize, Deserialize, Persist)]
#[persist(v2::Enqueued)]
#[non_exhaustive]
pub struct Enqueued {
    pub route: String,
    pub channel: Channel,
    pub time: Time,
    pub in_digest: bool,
}

#[derive(Persist)]
#[persist(v2::JournalLine)]
enum Line {
    Report(ReportSummary),
    Handed(Vec<String>, Enqueued),
    Incident(Box<Incident>),
    Change(Change),
    /// With the id of its incident.
    Action(String, Action),
}

fn record(line: &Line) -> Result<Record, StreamError> {
    let value = Some(encode(line)?);
    Ok(Record { topic: Topic::Journal.into(), partition: Some(0), key: None, value, headers: Vec::new() })
}

pub(crate) fn action(incident: &str, action: Action) -> Result<Record, StreamError> {
    record(&Line::Action(incident.into(), action))
}

/// Adds the records for what a stage has put out.
pub(crate) fn write(output: &Output, records: &mut Vec<Record>) -> Result<(), StreamError> {
    let summary = |report @ &Report { status, rank, priority, start, time, .. }: &Report| {
        let [id, group, entity, summary] =
            [&report.id, &report.group, &report.entity, &report.summary].map(String::clone);
        let metrics = report.anomalies.iter().map(|anomaly| anomaly.metric.clone()).collect();
        let others = BTreeSet::from_iter(report.stands_for.iter().map(|peer| peer.entity.clone()));
        Line::Report(ReportSummary {
            id,
            status,
            group,
            entity,
            summary,
            rank,
            priority,
            start,
            time,
            metrics,
            handovers: Vec::new(),
            labels: report.labels.clone(),
            others: others.into_iter().collect(),
            written: 0,
        })
    };
    let handed = output.outbox.iter().filter_map(|(channel, message)| {
        let (ids, in_digest) = match &message.content {
            Content::Notice(notice) if notice.report.status != ReportStatus::Resolved => {
                (notice.reports().to_vec(), false)
            }
            Content::Digest(digest) => (digest.reports.iter().map(|held| held.id.clone()).collect(), true),
            _ => return None,
        };
        Some(Line::Handed(
            ids,
            Enqueued { route: message.route.clone(), channel: *channel, time: message.time, in_digest },
        ))
    });
    let incidents = output.incidents.iter().map(|incident| Line::Incident(Box::new(incident.clone())));
    let changes = output.changes.iter().cloned().map(Line::Change);
    for line in output.reports.iter().map(summary).chain(handed).chain(incidents).chain(changes) {
        records.push(record(&line)?);
    }
    Ok(())
}

#[derive(Default)]
pub(crate) struct Journal {
    /// By id.
    pub(crate) summaries: HashMap<String, ReportSummary>,
    /// By id, and by time and id; each with when it was written.
    incidents: HashMap<String, (Incident, i64)>,
    changes: BTreeMap<(Time, String), (Change, i64)>,
    /// By incident, the oldest first.
    actions: HashMap<String, Vec<Action>>,
    next: i64,
}

/// The time from which about the `most` recent of these were written.
fn kept_since(written: impl ExactSizeIterator<Item = i64>, most: usize) -> i64 {
    let excess = written.len().checked_sub(most + 1);
    let crowded = excess.map_or(0, |excess| *Vec::from_iter(written).select_nth_unstable(excess).1);
    crowded.max(Time::now().0 - KEPT_MILLIS)
}

impl Journal {
    pub(crate) fn catch_up(&mut self, config: &Config) -> Result<(), StreamError> {
        let (probe, topic) = (config.kafka.probe()?, Topic::Journal.name(config));
        let (oldest, end) = probe.fetch_watermarks(&topic, 0, TIMEOUT)?;
        let start = if self.next > end { 0 } else { self.next }.max(oldest).max(end - MAX_RECORDS);
        if start < end {
            scan::from(&probe, &topic, (0, start), &|| false, |record| {
                self.next = record.offset() + 1;
                if let Ok(line) = decode(record.payload().unwrap_or_default()) {
                    self.take(line, record.timestamp().to_millis().unwrap_or(Time::now().0));
                }
            })?;
        }
        let names: usize = self.summaries.values().map(|it| it.metrics.len() + it.others.len() + it.labels.len()).sum();
        let most = MAX_REPORTS.min(MAX_NAMES * self.summaries.len() / names.max(1));
        let since = kept_since(self.summaries.values().map(|summary| summary.written), most.max(1));
        self.summaries.retain(|_, summary| summary.written >= since);
        let since = kept_since(self.incidents.values().map(|(_, written)| *written), MAX_INCIDENTS);
        self.incidents.retain(|_, (_, written)| *written >= since);
        self.actions.retain(|incident, _| self.incidents.contains_key(incident));
        let since = kept_since(self.changes.values().map(|(_, written)| *written), MAX_CHANGES);
        self.changes.retain(|_, (_, written)| *written >= since);
        Ok(())
    }

    pub(crate) fn incidents(&self) -> impl Iterator<Item = &Incident> {
        self.incidents.values().map(|(incident, _)| incident)
    }

    /// One incident, and what people have done about it.
    pub(crate) fn incident(&self, id: &str) -> Result<(&Incident, &[Action]), ControlError> {
        let unknown = || ControlError::Unknown(format!("no incident of the last 30 days has the id {id:?}"));
        Ok((&self.incidents.get(id).ok_or_else(unknown)?.0, self.actions.get(id).map_or(&[], |all| &all[..])))
    }

    /// The oldest first.
    pub(crate) fn changes(&self) -> impl Iterator<Item = &Change> {
        self.changes.values().map(|(change, _)| change)
    }

    fn take(&mut self, line: Line, written: i64) {
        match line {
            Line::Report(new) => {
                let summary = match self.summaries.remove(&new.id) {
                    Some(old) if new.status == ReportStatus::Resolved => {
                        ReportSummary { summary: old.summary, rank: old.rank, handovers: old.handovers, ..new }
                    }
                    Some(old) => ReportSummary { handovers: old.handovers, ..new },
                    None => new,
                };
                self.summaries.insert(summary.id.clone(), ReportSummary { written, ..summary });
            }
            Line::Incident(mut new) => {
                // A list should say what was wrong, and not that it is over.
                if let Some((old, _)) = self.incidents.get(&new.id).filter(|_| new.status == ReportStatus::Resolved) {
                    new.summary.clone_from(&old.summary);
                }
                // The correlate stage may not have heard of the latest yet.
                self.actions.get(&new.id).into_iter().flatten().for_each(|action| _ = new.take(action));
                self.incidents.insert(new.id.clone(), (*new, written));
            }
            Line::Action(id, action) => {
                self.incidents.get_mut(&id).into_iter().for_each(|(incident, _)| _ = incident.take(&action));
                self.actions.entry(id).or_default().push(action);
            }
            Line::Change(change) => drop(self.changes.insert((change.time, change.id.clone()), (change, written))),
            Line::Handed(ids, enqueued) => {
                for id in ids {
                    if let Some(summary) =
                        self.summaries.get_mut(&id).filter(|summary| summary.handovers.len() < MAX_ENQUEUED)
                    {
                        summary.handovers.push(enqueued.clone());
                    }
                }
            }
        }
    }
}
