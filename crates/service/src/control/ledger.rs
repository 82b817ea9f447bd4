//! What each report was ranked by, kept by its id for as long as feedback on it is taken.

use std::collections::{BTreeSet, HashMap};

use rdkafka::Message;
use serde::Deserialize;
use watchfire_engine_core::{Features, Feedback};
use watchfire_runtime::clients::Probe;
use watchfire_runtime::{Record, StreamError, scan};
use watchfire_types::{Report, build};

use super::{ControlError, Entry};
use crate::topics::Topic;
use crate::{Config, topics};

/// Someone's word on a report, as it comes by topic, HTTP or command line.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(expecting = "an object with `report` and `valid`")]
#[non_exhaustive]
pub struct Judgement {
    /// The report's id.
    pub report: String,
    pub valid: bool,
    /// If given, it is about this one of the report's metrics.
    pub metric: Option<String>,
}

pub(crate) type Ledger = HashMap<String, Vec<Features>>;

impl Judgement {
    /// The report's id, without the revision that a webhook's or a mail's id has after it.
    pub(crate) fn id(&self) -> &str {
        self.report.split('.').next().unwrap_or_default().trim()
    }

    /// The record for the control topic.
    pub(crate) fn entry(&self, ledger: &Ledger) -> Result<Record, ControlError> {
        let (report, Self { valid, metric, .. }) = (self.id(), self);
        let short = |text: &str| format!("{:?}", &text[..text.floor_char_boundary(80)]);
        let unknown = || ControlError::Unknown(format!("no report of the last 90 days has the id {}", short(report)));
        let all = ledger.get(report).ok_or_else(unknown)?;
        let is_meant = |features: &&Features| metric.as_ref().is_none_or(|metric| *metric == features.metric);
        let (features, metric): (Vec<_>, _) = (all.iter().filter(is_meant).cloned().collect(), metric.as_deref());
        if features.is_empty() {
            let known: Vec<&str> = all.iter().map(|features| features.metric.as_str()).collect();
            let (metric, known) = (short(metric.unwrap_or_default()), known.join(", "));
            return Err(ControlError::Unknown(format!("{metric} is not among that report's first metrics: {known}")));
        }
        let name = metric.map_or(report.into(), |metric| format!("{report}/{metric}"));
        Ok(Entry::Feedback(build!(Feedback { valid: *valid, features })).record(&name)?)
    }
}

fn partition(id: &str, partitions: u32) -> i32 {
    (xxhash_rust::xxh3::xxh3_64(id.as_bytes()) % u64::from(partitions)) as i32
}

pub(crate) fn record(report: &Report, partitions: u32) -> Result<Record, StreamError> {
    let record = Record::keyed(Topic::Ledger, &report.id, watchfire_state::encode(&Features::of(report))?);
    Ok(Record { partition: Some(partition(&report.id, partitions)), ..record })
}

/// Looks reports up, by reading their partitions through. Feedback comes at the pace of people, so that is cheap
/// enough.
pub(crate) fn find(
    probe: &Probe,
    config: &Config,
    ids: &[&str],
    is_stopping: &dyn Fn() -> bool,
) -> Result<Ledger, StreamError> {
    let (topic, mut ledger) = (Topic::Ledger.name(config), Ledger::new());
    let mut unreadable = None;
    let Some(partitions) = topics::partition_count(probe, &topic)? else { return Ok(ledger) };
    let wanted: HashMap<&[u8], &str> = ids.iter().map(|id| (id.as_bytes(), *id)).collect();
    for partition in ids.iter().map(|id| partition(id, partitions)).collect::<BTreeSet<_>>() {
        scan::partition(probe, &topic, partition, is_stopping, |record| {
            let own = record.payload().filter(|bytes| watchfire_state::is_own(bytes));
            if let Some((id, bytes)) = wanted.get(record.key().unwrap_or_default()).zip(own) {
                match watchfire_state::decode(bytes) {
                    Ok(features) => drop(ledger.insert((*id).into(), features)),
                    Err(cause) => unreadable = Some(((*id).to_owned(), cause)),
                }
            }
        })?;
    }
    unreadable.filter(|(id, _)| !ledger.contains_key(id)).map_or(Ok(ledger), |(_, cause)| Err(cause.into()))
}
