//! Answers the console's questions from what a partition holds. It changes nothing.

use std::collections::BTreeMap;

use super::Detect;
use super::entity::Entity;
use super::lane::Lane;
use crate::{Answer, Condition, Counts, Depth, EntityView, Question, Scope, SeriesView};

/// These keep an answer within one Kafka record.
const MAX_GROUPS: usize = 10_000;
const MAX_SERIES: usize = 10_000;
const MAX_CHARTS: usize = 2000;

/// An entity in each of the sources that have it.
type Parts<'a> = [(&'a Lane, &'a Entity)];

impl Detect {
    /// This visits each series of the question's scope.
    pub fn answer(&self, Question { scope, depth, limit }: &Question) -> Answer {
        let text = if let Scope::Search { text, .. } = scope { text.to_lowercase() } else { String::new() };
        let is_wanted = |[own_group, own]: [&str; 2]| match scope {
            Scope::Search { group, .. } => {
                group.as_ref().is_none_or(|group| group == own_group)
                    && (text.is_empty() || [own, own_group].iter().any(|name| name.to_lowercase().contains(&text)))
            }
            Scope::One { group, entity } => group == own_group && entity == own,
            Scope::Matching { group, entity } => group.matches(own_group) && entity.matches(own),
        };
        let all = self.lanes().flat_map(|lane| lane.entities.iter().map(move |entity| (lane, entity)));
        let mut found: Vec<_> = all.filter(|(_, entity)| is_wanted(entity.names())).collect();
        found.sort_by_key(|(_, entity)| entity.names());
        let mut entities: Vec<_> =
            found.chunk_by(|a, b| a.1.names() == b.1.names()).map(|parts| (count(parts), parts)).collect();

        let mut groups = BTreeMap::new();
        for of_group in entities.chunk_by(|a, b| a.1[0].1.names()[0] == b.1[0].1.names()[0]).take(MAX_GROUPS) {
            let total: &mut Counts = groups.entry(of_group[0].1[0].1.names()[0].into()).or_default();
            of_group.iter().for_each(|(counts, _)| total.add(counts));
        }
        entities.sort_by_key(|(counts, _)| counts.condition());
        let mut room = if *depth == Depth::Points(None) { MAX_CHARTS } else { MAX_SERIES };
        let views = entities.into_iter().take(*limit).map_while(|(counts, parts)| {
            let view = (room > 0).then(|| view(parts, counts, depth, room))?;
            room -= view.series.len();
            Some(view)
        });
        Answer { groups, entities: views.collect() }
    }
}

fn count(parts: &Parts<'_>) -> Counts {
    let mut counts =
        Counts { entities: 1, silent: parts.iter().any(|(_, entity)| entity.is_silent()).into(), ..Counts::default() };
    for condition in parts.iter().flat_map(|(_, entity)| entity.series()).map(|series| series.condition()) {
        counts.series += 1;
        counts.warming_series += u64::from(condition == Condition::Warming);
        counts.anomalous_series += u64::from(condition == Condition::Anomalous);
    }
    Counts { anomalous: (counts.condition() == Condition::Anomalous).into(), ..counts }
}

fn view(parts: &Parts<'_>, counts: Counts, depth: &Depth, room: usize) -> EntityView {
    let of_part = parts.iter().filter(|_| *depth != Depth::Counts);
    let mut all: Vec<_> =
        of_part.flat_map(|(lane, entity)| entity.series().iter().map(move |series| (*lane, *entity, series))).collect();
    if let Depth::Points(Some(metric)) = depth {
        all.retain(|(.., series)| series.id.metric == *metric);
    }
    all.sort_by_key(|(.., series)| (series.condition(), &series.id.metric));
    let series = all.into_iter().take(room).map(|(lane, entity, series)| {
        let (policy, mut points) = (&series.policy, series.chart(&lane.timing).points);
        points.drain(..if *depth == Depth::Series { points.len().saturating_sub(1) } else { 0 });
        SeriesView {
            metric: series.id.metric.clone(),
            source: lane.id.source.clone(),
            kind: lane.id.kind,
            step_millis: lane.id.step.millis(),
            condition: if entity.is_silent() { Condition::NoData } else { series.condition() },
            detector: policy.setup().to_string(),
            is_tuned: series.pupil.as_ref().is_some_and(|pupil| pupil.ruled.setup() != policy.setup()),
            is_counter: policy.counter,
            duration: policy.duration,
            severity: policy.severity,
            is_subscribed: policy.subscribed,
            points,
        }
    });
    let [group, entity] = parts[0].1.names().map(String::from);
    let labels = parts.iter().flat_map(|(_, entity)| entity.labels.pairs());
    EntityView {
        group,
        entity,
        kind: parts[0].0.id.kind,
        condition: counts.condition(),
        labels: labels.map(|(name, value)| (name.into(), value.into())).collect(),
        counts,
        judged_until: parts.iter().filter_map(|(_, entity)| entity.closed_until).max().map(watchfire_events::Time),
        series: series.collect(),
    }
}
