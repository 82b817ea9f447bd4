//! Answers the console's queries from what a partition holds. It changes nothing.

use std::collections::BTreeMap;

use watchfire_types::{Anomaly, Names, Time};

use crate::config::matcher::Candidate;
use crate::config::settings::Timing;
use crate::messages::signal::SubstreamId;
use crate::series::Series;
use crate::{Condition, Counts, Depth, EntityView, Matcher, Query, QueryResult, Scope, SeriesView};

/// These keep an answer within one Kafka record.
const MAX_GROUPS: usize = 10_000;
const MAX_SERIES: usize = 10_000;
const MAX_CHARTS: usize = 2000;
/// A series that has had no value for this many of its source's steps is not called normal, whatever its rules allow.
const STALE_STEPS: i64 = 12;

/// What a partition holds.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SeriesCounts {
    /// Series whose detector gives verdicts.
    pub ready: u64,
    /// Series whose detector is still warming up.
    pub warming: u64,
}

impl SeriesCounts {
    pub(crate) fn of<'a>(all: impl Iterator<Item = &'a Series>) -> Self {
        let mut counts = Self::default();
        all.for_each(|series| *(if series.is_warm() { &mut counts.ready } else { &mut counts.warming }) += 1);
        counts
    }
}

/// An entity in one of the sources that have it.
pub(crate) struct Part<'a> {
    pub(crate) substream: &'a SubstreamId,
    /// `None` if it has no series.
    pub(crate) timing: Option<&'a Timing>,
    pub(crate) names: [&'a str; 2],
    pub(crate) labels: Names,
    /// A roll-up does not count as an entity of its group.
    pub(crate) is_rollup: bool,
    /// What it is, if it sends nothing.
    pub(crate) silence: Option<Condition>,
    pub(crate) judged_until: Option<i64>,
    pub(crate) closed_steps: Option<u32>,
    /// The last step in which its source had data.
    pub(crate) now: Option<i64>,
    pub(crate) series: Vec<&'a Series>,
    /// `Some` if it is a model's monitor. Detection counts the model itself.
    pub(crate) has_finding: Option<bool>,
}

impl Part<'_> {
    /// Keeps the series that meet the matchers. False if they cover nothing of it.
    fn narrow(&mut self, matchers: &[Matcher]) -> bool {
        let (names, labels, is_empty) = (self.names, &self.labels, self.series.is_empty());
        let whole = Candidate { names, metric: Anomaly::EVERY, priority: Default::default(), is_ratio: false, labels };
        self.series.retain(|series| {
            let (metric, priority) = (&series.id.metric[..], series.policy.priority.unwrap_or_default());
            Candidate { metric, priority, is_ratio: series.is_ratio(), ..whole }.meets(matchers)
        });
        !self.series.is_empty() || is_empty && self.has_finding.is_none() && whole.meets(matchers)
    }

    fn condition(&self, series: &Series) -> Condition {
        let is_stale = self
            .timing
            .zip(self.now)
            .is_some_and(|(timing, now)| series.has_had_value() && !series.is_live(timing.grid.slot(now), STALE_STEPS));
        self.silence.or(is_stale.then_some(Condition::NoData)).unwrap_or(series.condition())
    }
}

/// `found` is all that is in the query's scope.
pub(crate) fn answer(Query { scope, depth, limit }: &Query, mut found: Vec<Part<'_>>) -> QueryResult {
    found.retain(|part| part.has_finding != Some(false) || matches!(scope, Scope::One { .. }));
    if let Scope::Covered(matchers) = scope {
        found.retain_mut(|part| part.narrow(matchers));
    }
    found.sort_by_key(|part| part.names);
    let mut entities: Vec<_> = found.chunk_by(|a, b| a.names == b.names).map(|parts| (count(parts), parts)).collect();
    let mut groups = BTreeMap::new();
    for of_group in entities.chunk_by(|a, b| a.1[0].names[0] == b.1[0].names[0]).take(MAX_GROUPS) {
        let total: &mut Counts = groups.entry(of_group[0].1[0].names[0].into()).or_default();
        of_group.iter().for_each(|(counts, _)| total.add(counts));
    }
    entities.sort_by_key(|(counts, _)| counts.condition());
    let mut room = if *depth == Depth::Points(None) { MAX_CHARTS } else { MAX_SERIES };
    let views = entities.into_iter().take(*limit).map_while(|(counts, parts)| {
        let view = (room > 0).then(|| view(parts, counts, depth, room))?;
        room -= view.series.len();
        Some(view)
    });
    QueryResult { groups, entities: views.collect() }
}

fn count(parts: &[Part<'_>]) -> Counts {
    let is_silent = parts.iter().any(|part| part.silence == Some(Condition::NoData));
    let mut counts = Counts { silent: is_silent.into(), ..Counts::default() };
    for condition in parts.iter().flat_map(|part| &part.series).map(|series| series.condition()) {
        counts.series += 1;
        counts.warming_series += u64::from(condition == Condition::Warming);
        counts.anomalous_series += u64::from(condition <= Condition::Anomalous);
    }
    counts.anomalous_series += u64::from(parts.iter().any(|part| part.has_finding == Some(true)));
    let entities = u64::from(!parts[0].is_rollup && parts.iter().any(|part| part.has_finding.is_none()));
    Counts { entities, anomalous: entities * u64::from(counts.condition() == Condition::Anomalous), ..counts }
}

fn view(parts: &[Part<'_>], counts: Counts, depth: &Depth, room: usize) -> EntityView {
    let of_part = parts.iter().filter(|_| *depth != Depth::Counts);
    let mut all: Vec<_> = of_part.flat_map(|part| part.series.iter().map(move |&series| (part, series))).collect();
    if let Depth::Points(Some(metric)) = depth {
        all.retain(|(_, series)| series.id.metric == *metric);
    }
    all.sort_by_key(|(part, series)| (part.condition(series), &series.id.metric));
    let series = all.into_iter().take(room).map(|(part, series)| {
        let (policy, mut points) =
            (&series.policy, part.timing.map(|timing| series.chart(timing).points).unwrap_or_default());
        points.drain(..if *depth == Depth::Series { points.len().saturating_sub(1) } else { 0 });
        SeriesView {
            metric: series.id.metric.clone(),
            source: part.substream.source.clone(),
            kind: part.substream.kind,
            step_millis: part.substream.step.millis(),
            condition: part.condition(series),
            detector: if series.is_ratio() {
                watchfire_types::detectors::RATIO.into()
            } else {
                policy.setup().to_string()
            },
            is_tuned: series.tuning_state.as_ref().is_some_and(|state| state.ruled.setup() != policy.setup()),
            is_counter: policy.counter,
            duration: policy.duration,
            severity: policy.severity,
            is_subscribed: policy.subscribed,
            points,
            open: series.open_anomalies(),
            held: series.held(),
            normal: series.normal(),
        }
    });
    let [group, entity] = parts[0].names.map(String::from);
    let has_retired = parts.iter().all(|part| part.silence == Some(Condition::Retired));
    let mut conditions = parts.iter().flat_map(|part| part.series.iter().map(|series| part.condition(series)));
    let has_stopped = counts.series > 0 && conditions.all(|condition| condition == Condition::NoData);
    EntityView {
        group,
        entity,
        kind: parts[0].substream.kind,
        condition: if has_retired {
            Condition::Retired
        } else if has_stopped {
            Condition::NoData
        } else {
            counts.condition()
        },
        labels: parts
            .iter()
            .flat_map(|part| part.labels.pairs())
            .map(|(name, value)| (name.into(), value.into()))
            .collect(),
        counts,
        judged_until: parts.iter().filter_map(|part| part.judged_until).max().map(Time),
        series: series.collect(),
        model: None,
        closed_steps: parts.iter().filter_map(|part| part.closed_steps).max(),
    }
}
