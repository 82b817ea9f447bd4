//! One group's series rolled up along label dimensions, each judged like any other.
//!
//! This is detection, but it runs in the alert stage, since only there all of a group's entities meet.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use watchfire_events::Names;

use super::series::Series;
use crate::grid::Slot;
use crate::policy::Policies;
use crate::rules::Aggregate;
use crate::settings::Timing;
use crate::wire::signal::{LaneId, Part, Signal, by_urgency};
use crate::{Output, SeriesId};

/// A series counts with its last value until it has missed this many steps, so that a skipped one is no dip.
pub(super) const ABSENT_STEPS: i64 = 2;
const MAX_SERIES: usize = 10_000;
const MAX_CHARTS: usize = 4;
/// The entity in which every dimension is rolled up.
const TOTAL: &str = "(all)";

/// The roll-ups of one group at one kind and step.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Rollups {
    last_step: Option<i64>,
    /// By entity and source.
    members: BTreeMap<(String, String), Member>,
    /// By the dimensions that are not rolled up, with their values; then by metric.
    cells: BTreeMap<Cell, BTreeMap<String, Series>>,
}

type Cell = Vec<(String, String)>;

#[derive(Default, Serialize, Deserialize)]
struct Member {
    labels: Names,
    /// Each with its step.
    parts: Vec<(i64, Part)>,
}

struct Total {
    aggregate: Aggregate,
    sum: f64,
    most: f64,
    count: f64,
}

/// What roll-ups work with but do not own.
pub(crate) struct Context<'a> {
    pub(crate) timing: &'a Timing,
    pub(crate) policies: &'a mut Policies,
    pub(crate) output: &'a mut Output,
}

impl Rollups {
    pub(crate) fn is_empty(&self) -> bool {
        self.members.is_empty() && self.cells.is_empty()
    }

    /// Takes the group's signals for one step, and gives those of its roll-ups.
    pub(crate) fn apply(&mut self, signals: &[Signal], context: &mut Context<'_>) -> Vec<Signal> {
        let Signal { lane, time, group, .. } = &signals[0];
        let slot = context.timing.grid.slot(context.timing.grid.index(time - 1));
        // An entity that goes by its own clock comes too late to count.
        if slot.end != *time || Some(slot.index) <= self.last_step {
            return Vec::new();
        }
        self.last_step = Some(slot.index);
        for (signal, parts) in signals.iter().filter_map(|signal| Some((signal, signal.parts.clone()?))) {
            let member = self.members.entry((signal.entity.clone(), signal.lane.source.clone())).or_default();
            let renewed: BTreeSet<&String> = parts.iter().flat_map(|part| &part.values).map(|value| &value.0).collect();
            member.parts.iter_mut().for_each(|(_, old)| old.values.retain(|(metric, _)| !renewed.contains(metric)));
            member.parts.extend(parts.into_iter().map(|part| (slot.index, part)));
            member.labels = signal.labels.clone();
        }
        self.members.retain(|_, member| {
            member.parts.retain(|(step, part)| slot.index - step < ABSENT_STEPS && !part.values.is_empty());
            !member.parts.is_empty()
        });

        let (mut totals, mut found) = (self.totals(), Vec::new());
        let mut room = MAX_SERIES.saturating_sub(self.cells.values().map(BTreeMap::len).sum());
        for (cell, totals) in &totals {
            let (entity, known) = (entity_of(cell), self.cells.entry(cell.clone()).or_default());
            for metric in totals.keys().filter(|metric| !known.contains_key(*metric)).collect::<Vec<_>>() {
                let policy = context.policies.of(lane.kind, lane.step, [group, &entity], Some(metric));
                if !policy.ignore && room == 0 {
                    context.output.refused_samples += 1;
                } else if !policy.ignore {
                    let id = SeriesId { group: group.clone(), entity: entity.clone(), metric: metric.clone() };
                    known.insert(metric.clone(), Series::new(id, policy, lane.step, slot.index).rolled_up(cell.len()));
                    room -= 1;
                }
            }
        }
        self.cells.retain(|cell, all| {
            let totals = totals.remove(cell).unwrap_or_default();
            found.extend(judge(cell, all, &totals, (&signals[0], slot), context));
            // Its last member says so a step or two before it is forgotten itself.
            all.retain(|_, series| !series.is_expired(slot, context.timing.forget_steps - ABSENT_STEPS));
            !all.is_empty()
        });
        found
    }

    fn totals(&self) -> BTreeMap<Cell, BTreeMap<String, Total>> {
        let mut totals = BTreeMap::<Cell, BTreeMap<String, Total>>::new();
        for (member, part) in self.members.values().flat_map(|member| member.parts.iter().map(move |p| (member, &p.1)))
        {
            let dimensions = &part.roll_up.dimensions;
            let label = |name: &String| member.labels.pairs().find(|pair| pair.0 == name).unwrap_or_default().1.into();
            for subset in 0..1u32 << dimensions.len() {
                let kept = (0..).zip(dimensions).filter(|(place, _)| subset >> place & 1 == 1);
                let cell = totals.entry(kept.map(|(_, name)| (name.clone(), label(name))).collect()).or_default();
                for (metric, value) in &part.values {
                    let empty = Total { aggregate: part.roll_up.aggregate, sum: 0.0, most: f64::MIN, count: 0.0 };
                    let total = cell.entry(metric.clone()).or_insert(empty);
                    (total.sum, total.most, total.count) =
                        (total.sum + value, total.most.max(*value), total.count + 1.0);
                }
            }
        }
        totals
    }

    /// Looks up the rules anew, after loading or a change of settings.
    pub(crate) fn follow_rules(&mut self, lane: &LaneId, policies: &mut Policies) {
        for series in self.cells.values_mut().flat_map(BTreeMap::values_mut) {
            let SeriesId { group, entity, metric } = &*series.id;
            let policy = policies.of(lane.kind, lane.step, [group, entity], Some(metric));
            series.follow(policy, lane.step);
        }
    }
}

/// Judges one cell's series, and gives its signal if an anomaly opened, grew much worse or closed.
fn judge(
    cell: &Cell,
    all: &mut BTreeMap<String, Series>,
    totals: &BTreeMap<String, Total>,
    (like, slot): (&Signal, Slot),
    context: &mut Context<'_>,
) -> Option<Signal> {
    let mut found = Vec::new();
    for (metric, series) in all.iter_mut() {
        found.extend(match totals.get(metric).filter(|_| !series.policy.ignore) {
            Some(total) => series.judge(slot, total.value(), None, context.output),
            None => series.end_episode(context.output),
        });
    }
    found.sort_by(by_urgency);
    let (entity, labels) = (found.first()?.entity.clone(), Names::from_pairs(cell));
    let live = || all.iter().filter(|(metric, _)| totals.contains_key(*metric)).map(|(_, series)| series);
    let changes = (0..)
        .zip(found)
        .map(|(place, anomaly)| all[&anomaly.metric].change(anomaly, live(), place < MAX_CHARTS, context.timing));
    let (lane, group) = (like.lane.clone(), like.group.clone());
    let empty = Signal::empty(lane, slot.end, group, entity, labels);
    Some(Signal { series: Some(totals.len() as u32), changes: changes.collect(), ..empty })
}

impl Total {
    fn value(&self) -> f64 {
        match self.aggregate {
            Aggregate::Mean => self.sum / self.count,
            Aggregate::Sum => self.sum,
            Aggregate::Max => self.most,
        }
    }
}

fn entity_of(cell: &Cell) -> String {
    let pairs: Vec<String> = cell.iter().map(|(name, value)| format!("{name}={value}")).collect();
    if pairs.is_empty() { TOTAL.into() } else { format!("({})", pairs.join(", ")) }
}
