//! Asks a Prometheus for a source's next steps, and gives the answers as records of remote write.

use std::collections::BTreeSet;

use watchfire_formats::collect::RemoteWrite;
use watchfire_types::{Time, metric};

use crate::{Poll, Querier, Query, QueryError, RangeSeries};

const MAX_REPLY_BYTES: u64 = 128 << 20;
/// A page grows to about this many samples, or this many steps.
const PAGE_SAMPLES: usize = 500_000;
const MAX_PAGE_STEPS: i64 = 1440;
/// These keep a record far under the usual limit of its size.
const RECORD_SERIES: usize = 1000;
const RECORD_SAMPLES: usize = 10_000;

pub(crate) struct Poller {
    querier: Querier,
    queries: Vec<Query>,
    step: i64,
    /// How many steps the next page may have.
    page_steps: i64,
    /// The queries that the server refuses even for one step. They hold the others up no more.
    refused: BTreeSet<usize>,
}

/// The steps up to `until`, in order of time.
pub(crate) struct Page {
    pub(crate) until: i64,
    pub(crate) records: Vec<Vec<u8>>,
    /// Why some queries are left out.
    pub(crate) refusals: Vec<String>,
}

struct Series {
    found: RangeSeries,
    samples: Vec<(Time, f64)>,
}

impl Poller {
    pub(crate) fn new(poll: &Poll, step: i64) -> Result<Self, QueryError> {
        let querier = poll.server.querier(MAX_REPLY_BYTES)?;
        Ok(Self { querier, queries: poll.queries.clone(), step, page_steps: 1, refused: BTreeSet::new() })
    }

    /// Some of the steps after the time `after`, and none past `due`.
    pub(crate) fn page(&mut self, after: i64, due: i64) -> Result<Page, String> {
        let (step, until) = (self.step, due.min(after + self.page_steps * self.step));
        let (mut all, mut refusals) = (Vec::new(), Vec::new());
        for (at, query) in self.queries.iter().enumerate() {
            // With the step before, which shows the targets that have just gone.
            match self.querier.ask(query, [after, until, step]).collect::<Result<Vec<_>, _>>() {
                Ok(pages) => {
                    self.refused.remove(&at);
                    for (found, warnings) in pages {
                        warnings.iter().for_each(|warning| tracing::warn!(%query, warning, "Prometheus warns"));
                        all.extend(found.into_iter().map(|found| Series::new(found, [after, until, step])));
                    }
                }
                Err(error @ QueryError::Refused(_)) if until - after == step || self.refused.contains(&at) => {
                    self.refused.insert(at);
                    refusals.push(format!("{query}: {error}"));
                }
                Err(error) => {
                    // It may have been too much at once.
                    self.page_steps = ((until - after) / step / 4).max(1);
                    return Err(format!("{query}: {error}"));
                }
            }
        }
        self.page_steps = ((PAGE_SAMPLES / all.len().max(1)) as i64).min(4 * self.page_steps).clamp(1, MAX_PAGE_STEPS);
        Ok(Page { until, records: records(&all, [after, until, step]), refusals })
    }
}

impl Series {
    fn new(mut found: RangeSeries, [after, until, step]: [i64; 3]) -> Self {
        let values = std::mem::take(&mut found.values).into_iter();
        let mut samples = Vec::from_iter(
            values.filter_map(|(seconds, value)| Some((Time((seconds * 1000.0).round() as i64), value.parse().ok()?))),
        );
        // A target that is down still has `up`. One without it has been removed, as a stale marker would say.
        let is_probe = found.metric.get("__name__").is_some_and(|name| name == "up");
        let end = samples.last().map(|(time, _)| time.0 + step).filter(|&end| is_probe && end <= until);
        samples.extend(end.map(|end| (Time(end), f64::from_bits(metric::STALE))));
        samples.retain(|(time, _)| time.0 > after);
        Self { found, samples }
    }
}

/// No record has a step that is earlier than one of the record before.
fn records(all: &[Series], [after, until, step]: [i64; 3]) -> Vec<Vec<u8>> {
    let span = step * if all.len() > RECORD_SERIES { 1 } else { (RECORD_SAMPLES / all.len().max(1)) as i64 };
    let record = |start: i64, some: &[Series]| {
        let mut request = RemoteWrite::default();
        for Series { found, samples } in some {
            let [from, to] = [start, start + span].map(|edge| samples.partition_point(|(time, _)| time.0 <= edge));
            request.push(found.metric.iter().map(|(name, value)| (&name[..], &value[..])), &samples[from..to]);
        }
        request.finish()
    };
    let starts = (after..until).step_by(span as usize);
    starts.flat_map(|start| all.chunks(RECORD_SERIES).filter_map(move |some| record(start, some))).collect()
}

#[cfg(test)]
mod tests {
    use watchfire_formats::collect::{Collector, Mapping, Protocol};

    use super::*;

    #[test]
    fn records_hold_each_new_sample_once_in_order_of_time_and_mark_a_removed_target() {
        for hosts in [3, 400, 2500] {
            let series = |host: usize| {
                let metric = [("__name__", "up"), ("instance", &host.to_string())].map(|(a, b)| (a.into(), b.into()));
                let values = (100..=if host == 0 { 120 } else { 160 }).map(|second| (f64::from(second), "1".into()));
                Series::new(RangeSeries { metric: metric.into(), values: values.collect() }, [100_000, 160_000, 1000])
            };
            let collector =
                Collector::new(Protocol::RemoteWrite, watchfire_types::build!(Mapping { default_group: "g".into() }));
            let all = records(&Vec::from_iter((0..hosts).map(series)), [100_000, 160_000, 1000]);
            let read = Vec::from_iter(all.iter().flat_map(|it| collector.decode(it, None).unwrap().observations));
            assert!(read.is_sorted_by_key(|event| event.time));
            assert_eq!((read.len(), read[0].time), (60 * (hosts - 1) + 21, Time(101_000)));
            let stale = read.iter().filter(|event| event.values[0].to_bits() == metric::STALE);
            assert_eq!(Vec::from_iter(stale.map(|event| (&event.entity[..], event.time))), [("0", Time(121_000))]);
        }
    }
}
