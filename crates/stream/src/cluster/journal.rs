//! A line for each report, and for each time that one was handed to a channel. An instance reads it when it is asked.

use std::collections::HashMap;

use rdkafka::Message;
use rdkafka::consumer::Consumer;
use serde::{Deserialize, Serialize};
use watchfire_engine::Output;
use watchfire_events::{Channel, Content, Priority, Report, ReportStatus, Time};

use crate::clients::TIMEOUT;
use crate::record::{Record, pack, unpack};
use crate::scan;
use crate::topics::Topic;
use crate::{Config, StreamError};

/// It keeps so many reports in memory, and reads no further back than so many records.
const MAX_REPORTS: usize = 50_000;
const MAX_RECORDS: i64 = 500_000;
const MAX_METRICS: usize = 20;
const MAX_HANDOVERS: usize = 50;
/// As long as the topic keeps a record.
const KEPT_MILLIS: i64 = 30 * 86_400_000;

/// What a list says of a report.
#[derive(Clone, Serialize, Deserialize)]
pub struct Brief {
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
    pub handovers: Vec<Handover>,
    #[serde(skip)]
    written: i64,
}

/// A route has given a report to a channel's outbox.
#[derive(Clone, Serialize, Deserialize)]
pub struct Handover {
    pub route: String,
    pub channel: Channel,
    pub time: Time,
    pub in_digest: bool,
}

#[derive(Serialize, Deserialize)]
enum Line {
    Report(Brief),
    Handed(Vec<String>, Handover),
}

/// Adds the records for what a stage has put out.
pub(crate) fn write(output: &Output, records: &mut Vec<Record>) -> Result<(), StreamError> {
    let brief = |report @ &Report { status, rank, priority, start, time, .. }: &Report| {
        let [id, group, entity, summary] =
            [&report.id, &report.group, &report.entity, &report.summary].map(String::clone);
        let metrics = report.anomalies.iter().take(MAX_METRICS).map(|anomaly| anomaly.metric.clone()).collect();
        Line::Report(Brief {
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
            written: 0,
        })
    };
    let handed = output.parcels.iter().filter_map(|(channel, parcel)| {
        let (ids, in_digest) = match &parcel.content {
            Content::Notice(notice) if notice.report.status != ReportStatus::Resolved => {
                (vec![notice.report.id.clone()], false)
            }
            Content::Digest(digest) => (digest.reports.iter().map(|held| held.id.clone()).collect(), true),
            _ => return None,
        };
        Some(Line::Handed(
            ids,
            Handover { route: parcel.route.clone(), channel: *channel, time: parcel.time, in_digest },
        ))
    });
    for line in output.reports.iter().map(brief).chain(handed) {
        records.push(Record {
            topic: Topic::Journal,
            partition: Some(0),
            key: None,
            value: Some(pack(&line)?),
            headers: Vec::new(),
        });
    }
    Ok(())
}

#[derive(Default)]
pub(super) struct Journal {
    /// By id.
    pub(super) briefs: HashMap<String, Brief>,
    next: i64,
}

impl Journal {
    pub(super) fn catch_up(&mut self, config: &Config) -> Result<(), StreamError> {
        let (probe, topic) = (config.kafka.probe()?, Topic::Journal.name(config));
        let (oldest, end) = probe.fetch_watermarks(&topic, 0, TIMEOUT)?;
        let start = if self.next > end { 0 } else { self.next }.max(oldest).max(end - MAX_RECORDS);
        if start < end {
            scan::from(&probe, &topic, (0, start), &|| false, |record| {
                self.next = record.offset() + 1;
                if let Ok(line) = unpack(record.payload().unwrap_or_default()) {
                    self.take(line, record.timestamp().to_millis().unwrap_or(Time::now().0));
                }
            })?;
        }
        let mut since = Time::now().0 - KEPT_MILLIS;
        if let Some(excess) = self.briefs.len().checked_sub(MAX_REPORTS + 1) {
            let mut times = Vec::from_iter(self.briefs.values().map(|brief| brief.written));
            since = since.max(*times.select_nth_unstable(excess).1);
        }
        self.briefs.retain(|_, brief| brief.written >= since);
        Ok(())
    }

    fn take(&mut self, line: Line, written: i64) {
        match line {
            Line::Report(new) => {
                let brief = match self.briefs.remove(&new.id) {
                    Some(old) if new.status == ReportStatus::Resolved => {
                        Brief { status: new.status, time: new.time, ..old }
                    }
                    Some(old) => Brief { handovers: old.handovers, ..new },
                    None => new,
                };
                self.briefs.insert(brief.id.clone(), Brief { written, ..brief });
            }
            Line::Handed(ids, handover) => {
                for id in ids {
                    if let Some(brief) = self.briefs.get_mut(&id).filter(|brief| brief.handovers.len() < MAX_HANDOVERS)
                    {
                        brief.handovers.push(handover.clone());
                    }
                }
            }
        }
    }
}
