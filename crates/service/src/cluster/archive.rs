//! Each entity's past, in a topic of many partitions: pages of its series' history, its anomalies and its reports.
//!
//! There is no index. A reader goes through the entity's partition, and passes over other entities by their keys. Pages
//! can also be found by the time at which they were due.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use rdkafka::Message;
use serde::Serialize;
use watchfire_engine_core::{EntityView, HistoryPage, Output};
use watchfire_runtime::clients::Probe;
use watchfire_runtime::{Record, StreamError, scan};
use watchfire_state::{decode, encode};
use watchfire_types::{Anomaly, Filter, Filtered, Kind, Notice, Report, build};

use crate::topics::Topic;
use crate::{Config, topics};

/// In a key, what follows the entity's hash: the kind of the value, and then its name.
const PAGE: u8 = b'p';
const ANOMALY: u8 = b'a';
const FILTERED: u8 = b'f';
const REPORT: u8 = b'r';
const NOTICE: u8 = b'n';
/// An incident's notice is kept as if it were an entity's of this group.
pub(super) const INCIDENTS: &str = "(incidents)";

/// What has been found on an entity.
#[derive(Default)]
#[non_exhaustive]
pub struct Findings {
    /// The newest first.
    pub anomalies: Vec<Finding>,
    /// By id: each report as it is now, with the plots of its last notice.
    pub notices: BTreeMap<String, Notice>,
}

/// An anomaly, and what became of it.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Finding {
    pub anomaly: Anomaly,
    /// The id of the report that tells of it.
    pub report: Option<String>,
    /// The filter that stopped it, at least at first, and its reason in words.
    pub filter: Option<Filter>,
    pub explanation: Option<String>,
}

/// Adds the records for what a stage has put out, and takes its pages. The topic has that many `partitions`.
pub(crate) fn write(output: &mut Output, partitions: u32, records: &mut Vec<Record>) -> Result<(), StreamError> {
    let mut add = |names: [&str; 2], kind: u8, name: &str, value: Vec<u8>| {
        let (hash, headers) = (HistoryPage::hash(names), Vec::new());
        let key = Some([&hash.to_be_bytes()[..], &[kind], name.as_bytes()].concat());
        let partition = Some(HistoryPage::share(hash, partitions) as i32);
        records.push(Record {
            topic: Topic::History.into(),
            partition,
            key,
            value: (!value.is_empty()).then_some(value),
            headers,
        });
    };
    let pages = output.pages.drain(..).chain(output.dropped_pages.drain(..));
    pages.for_each(|page| add([&page.group, &page.entity], PAGE, &page.name, page.bytes));
    for anomaly in &output.anomalies {
        add([&anomaly.group, &anomaly.entity], ANOMALY, &anomaly.id, encode(anomaly)?);
    }
    for filtered @ Filtered { anomaly, .. } in &output.filtered {
        add([&anomaly.group, &anomaly.entity], FILTERED, &anomaly.id, encode(filtered)?);
    }
    for notice @ Notice { report, .. } in &output.notices {
        add([&report.group, &report.entity], NOTICE, &report.id, encode(notice)?);
    }
    for notice in &output.incident_notices {
        let id = notice.incident.as_ref().map_or("", |incident| &incident.id);
        add([INCIDENTS, id], NOTICE, "", encode(notice)?);
    }
    for report in &output.reports {
        add([&report.group, &report.entity], REPORT, &report.id, encode(report)?);
    }
    Ok(())
}

/// What has been found on some entities. Those among `views` also get their pages.
pub(super) fn read(config: &Config, entities: &[[&str; 2]], views: &mut [EntityView]) -> Result<Findings, StreamError> {
    let (probe, topic) = (config.kafka.probe()?, Topic::History.name(config));
    let Some(count) = topics::partition_count(&probe, &topic)? else { return Ok(Findings::default()) };
    let hashes: BTreeSet<u64> = entities.iter().map(|&names| HistoryPage::hash(names)).collect();
    let partitions: BTreeSet<i32> = hashes.iter().map(|&hash| HistoryPage::share(hash, count) as i32).collect();
    let mut values = BTreeMap::new();
    scan::all(&probe, &topic, partitions.into_iter().map(|partition| (partition, None)), &|| false, |record| {
        if let Some((hash, [kind, name @ ..])) = record.key().and_then(<[u8]>::split_first_chunk)
            && hashes.contains(&u64::from_be_bytes(*hash))
            && (*kind != PAGE || !views.is_empty())
        {
            values.insert(
                (*kind, u64::from_be_bytes(*hash), name.to_vec()),
                record.payload().unwrap_or_default().to_vec(),
            );
        }
    })?;
    let of = |wanted: u8| values.iter().filter(move |((kind, ..), _)| *kind == wanted);
    let zone = config.engine.zone();
    for view in views {
        let own = HistoryPage::hash([&view.group, &view.entity]);
        // What this release cannot read is left out, here and below.
        of(PAGE).filter(|((_, hash, _), _)| *hash == own).for_each(|(_, page)| drop(view.extend(page, &zone)));
    }
    let bytes = |kind: u8| of(kind).map(|(_, bytes)| bytes);
    Ok(join(
        bytes(ANOMALY).filter_map(|bytes| decode(bytes).ok()),
        bytes(FILTERED).filter_map(|bytes| decode(bytes).ok()),
        bytes(NOTICE).filter_map(|bytes| decode(bytes).ok()),
        bytes(REPORT).filter_map(|bytes| decode(bytes).ok()),
    ))
}

/// The same for all of those entities.
pub(super) fn read_all(config: &Config, views: &mut [EntityView]) -> Result<Findings, StreamError> {
    let names = Vec::from_iter(views.iter().map(|view| [view.group.clone(), view.entity.clone()]));
    read(config, &Vec::from_iter(names.iter().map(|[group, entity]| [&group[..], entity])), views)
}

/// Gives a view that has its latest points the pages back to the time `first`, the newest first.
///
/// A page is written once its last step has ended, and in live data soon after. So each is sought from that time on.
pub(crate) fn read_back(probe: &Probe, config: &Config, view: &mut EntityView, first: i64) -> Result<(), StreamError> {
    let oldest = |view: &EntityView| view.series.iter().filter_map(|it| Some(it.points.first()?.time.0)).min();
    let lacks = |view: &EntityView| view.has_older_points(config.engine.history_steps) && oldest(view) > Some(first);
    let Some(mut due) = view.paged_until().filter(|_| lacks(view)) else { return Ok(()) };
    let (topic, hash) = (Topic::History.name(config), HistoryPage::hash([&view.group, &view.entity]));
    let Some(count) = topics::partition_count(probe, &topic)? else { return Ok(()) };
    let (partition, zone) = (HistoryPage::share(hash, count) as i32, config.engine.zone());
    let prefix = [&hash.to_be_bytes()[..], &[PAGE]].concat();
    // Takes the pages that were written from one time on, up to the first that reaches another.
    let read = |view: &mut EntityView, from: i64, until: i64| {
        // One that finds nothing may be a broker that cannot look records up by time.
        let (start, is_found) = (scan::first_since(probe, &topic, partition, from)?, Cell::new(false));
        let scanned = scan::all(probe, &topic, [(partition, start)].into_iter(), &|| is_found.get(), |record| {
            if record.key().is_some_and(|key| key.starts_with(&prefix)) {
                let newest = view.extend(record.payload().unwrap_or_default(), &zone);
                is_found.set(newest.is_ok_and(|newest| newest >= Some(until)));
            }
        });
        if is_found.get() { Ok(()) } else { scanned }
    };
    let step = view.series.iter().map(|series| series.step_millis).max().unwrap_or(0);
    while let Some(before) = oldest(view).filter(|_| lacks(view)) {
        read(view, due, due)?;
        match oldest(view).filter(|&oldest| oldest < before || due >= before) {
            Some(oldest) => due = oldest.min(due) - step,
            // The page before was written earlier than that, since the entity then missed some steps.
            None => return read(view, first, due),
        }
    }
    Ok(())
}

/// Events tell of an anomaly when it opens and when it has grown much worse, so a `later` look may know a worse value.
fn take_worst(anomaly: &mut Anomaly, later: &Anomaly) {
    let size = |it: &Anomaly| it.value.zip(it.expected).map(|(value, expected)| (value - expected).abs());
    if anomaly.id == later.id && size(later) > size(anomaly) {
        let Anomaly { value, expected, lower, upper, severity, .. } = *later;
        *anomaly = build!(Anomaly { value, expected, lower, upper, severity, ..anomaly.clone() });
    }
}

impl Findings {
    /// Brings them up to date with an entity's series as they are now.
    pub(super) fn follow(&mut self, view: &EntityView) {
        for series in &view.series {
            for open in &series.open {
                // One that has closed on its topic goes on until its value is back.
                for Finding { anomaly, .. } in self.anomalies.iter_mut().filter(|it| it.anomaly.id == open.id) {
                    (anomaly.status, anomaly.end) = (open.status, open.end);
                    take_worst(anomaly, open);
                }
                for Notice { report, charts, .. } in self.notices.values_mut() {
                    report.anomalies.iter_mut().for_each(|anomaly| take_worst(anomaly, open));
                    // The plot must have the worst value, and the start too.
                    for (_, chart) in charts.iter_mut().filter(|(id, _)| *id == open.id && series.points.len() > 1) {
                        let last = chart.points.last().map(|point| point.time);
                        chart.points.extend(series.points.iter().filter(|point| Some(point.time) > last));
                    }
                }
            }
            if let Some(Filtered { reason, explanation, anomaly, .. }) = series.held.clone() {
                self.anomalies.retain(|finding| finding.anomaly.id != anomaly.id);
                let finding = Finding { anomaly, report: None, filter: Some(reason), explanation: Some(explanation) };
                self.anomalies.insert(0, finding);
            }
        }
    }
}

fn join(
    anomalies: impl Iterator<Item = Anomaly>,
    filtered: impl Iterator<Item = Filtered>,
    notices: impl Iterator<Item = Notice>,
    reports: impl Iterator<Item = Report>,
) -> Findings {
    fn of<'a>(all: &'a mut BTreeMap<String, Finding>, anomaly: &Anomaly) -> &'a mut Finding {
        all.entry(anomaly.id.clone()).or_insert_with(|| Finding {
            anomaly: anomaly.clone(),
            report: None,
            filter: None,
            explanation: None,
        })
    }
    let mut found = BTreeMap::new();
    for anomaly in anomalies {
        of(&mut found, &anomaly);
    }
    for Filtered { reason, explanation, anomaly, .. } in filtered {
        let finding = of(&mut found, &anomaly);
        (finding.filter, finding.explanation) = (Some(reason), Some(explanation));
    }
    let mut notices: BTreeMap<_, _> = notices.map(|notice| (notice.report.id.clone(), notice)).collect();
    for mut report in reports {
        for anomaly in &report.anomalies {
            let finding = of(&mut found, anomaly);
            finding.report = Some(report.id.clone());
            take_worst(&mut finding.anomaly, anomaly);
        }
        let kind = if report.model.is_some() { Kind::Model } else { Kind::Server };
        let (kind, charts, is_minor) = notices.remove(&report.id).map_or((kind, Vec::new(), false), |notice| {
            // Once it has resolved, a report no longer says why it was sent or what its features were like.
            (report.model, report.reasons) = (notice.report.model, notice.report.reasons);
            (notice.kind, notice.charts, notice.is_minor)
        });
        notices.insert(report.id.clone(), build!(Notice { report, kind, charts, is_minor }));
    }
    let mut anomalies = Vec::from_iter(found.into_values());
    anomalies.sort_by_key(|finding| std::cmp::Reverse(finding.anomaly.start));
    Findings { anomalies, notices }
}
