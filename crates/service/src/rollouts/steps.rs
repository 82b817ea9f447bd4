//! A rollout's history from detection, which keeps it by entity, but with only one value for each of the source's steps.
//!
//! The latest steps are asked for, and older ones are looked up in the history topic. Neither reads other entities.

use std::ops::Range;

use watchfire_engine_core::{CanaryMatchers, Depth, EntityView, Patterns, Query, Scope, SeriesView};
use watchfire_rollout_core::{Fleet, Rollout};
use watchfire_runtime::clients::Probe;
use watchfire_types::Names;

use super::RolloutError;
use crate::Cluster;
use crate::cluster::archive;

const MAX_ENTITIES: usize = 5000;
/// A canary is compared with its baseline, so pages are read only to reach this many steps before the change.
const CANARY_STEPS_BEFORE: i64 = 30;

/// Adds the steps that `fleet` lacks. False if the service is too large for one answer, or if detection has no series
/// for one of the metrics, as when a rule ignores it.
pub(super) fn read_on(
    fleet: &mut Fleet,
    (cluster, probe): (&Cluster, &Probe),
    rollout: &Rollout,
    sides: Option<&CanaryMatchers>,
    times: &Range<i64>,
) -> Result<bool, RolloutError> {
    let Some(views) = ask(cluster, rollout, sides)? else { return Ok(false) };
    for mut view in views {
        let (is_canary, name) = match sides {
            Some(sides) => (side_of(&view, sides) == Some(true), view.entity.clone()),
            None => (true, String::new()),
        };
        let samples = if is_canary { &mut fleet.canary } else { &mut fleet.baseline }.entry(name).or_default();
        let step = view.series.iter().map(|series| series.step_millis).max().unwrap_or(0);
        let change = rollout.change_at.filter(|_| sides.is_some());
        let first = change.map_or(times.start, |change| times.start.max(change.0 - CANARY_STEPS_BEFORE * step));
        let known = samples.values().filter_map(|points| Some(points.last()?.0)).max();
        archive::read_back(probe, cluster.config(), &mut view, known.unwrap_or(first))?;
        for series in &view.series {
            append(samples.entry(series.metric.clone()).or_default(), series, times);
        }
    }
    Ok(true)
}

fn side_of(view: &EntityView, sides: &CanaryMatchers) -> Option<bool> {
    sides.is_canary([&view.group, &view.entity], &Names::from(&view.labels))
}

/// The rollout's entities, each with the latest steps of the wanted metrics.
fn ask(
    cluster: &Cluster,
    rollout: &Rollout,
    sides: Option<&CanaryMatchers>,
) -> Result<Option<Vec<EntityView>>, RolloutError> {
    let Rollout { service, host, .. } = rollout;
    let scope = match sides {
        Some(_) => Scope::Matching { group: Patterns(vec![Patterns::exactly(service)]), entity: Patterns(Vec::new()) },
        None => Scope::One { group: service.clone(), entity: host.clone() },
    };
    let mut views = Vec::<EntityView>::new();
    for metric in rollout.wanted() {
        let query = Query { scope: scope.clone(), depth: Depth::Points(Some(metric.into())), limit: MAX_ENTITIES };
        let response = cluster.query(&query).map_err(|error| RolloutError::Unavailable(error.to_string()))?;
        if response.silent_partitions > 0 {
            return Err(RolloutError::Unavailable("a part of detection did not answer; try again".into()));
        }
        let is_cut_short = response.answer.total().entities > response.answer.entities.len() as u64;
        let mut found = response.answer.entities;
        found.retain(|view| {
            view.group == *service && !view.series.is_empty() && sides.is_none_or(|it| side_of(view, it).is_some())
        });
        if found.is_empty() || is_cut_short {
            return Ok(None);
        }
        for view in found {
            match views.iter_mut().find(|known| known.entity == view.entity) {
                Some(known) => known.series.extend(view.series),
                None => views.push(view),
            }
        }
    }
    Ok(Some(views))
}

/// Detection has turned a counter into rates, and a verdict expects the counter itself, as of each step's end.
fn append(points: &mut Vec<(i64, f64)>, series: &SeriesView, times: &Range<i64>) {
    for point in series.points.iter().filter(|point| times.contains(&point.time.0)) {
        let time = point.time.0 + if series.is_counter { series.step_millis } else { 0 };
        match points.last() {
            Some(&(last, _)) if last >= time => {}
            Some(&(last, total)) if series.is_counter => {
                points.push((time, total + point.value * (time - last) as f64 / 1000.0));
            }
            _ => points.push((time, if series.is_counter { 0.0 } else { point.value })),
        }
    }
}
