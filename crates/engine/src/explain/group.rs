//! The evidence of one group: of each member's series, of the group's own, and of members that have stopped.

use std::collections::BTreeMap;
use std::sync::Arc;

use watchfire_causes::{Class, Course, Deviation, Evidence, Location, Member, locate};
use watchfire_types::{Anomaly, Change, Chart, ChartPoint, Step, Time, build, metric};

use super::Question;
use super::store::{Axis, Entity, Series, by_metric};
use crate::Aggregate;
use crate::config::policy::{Policies, Policy};
use crate::deploys::{Deploys, Life, observed};
use crate::series::ratio;

/// Members are compared over this many steps before the onset, as a fleet does. A plot has more.
const COMPARED: usize = 15;
const PLOTTED: [usize; 2] = [60, 240];
/// A group keeps the plots of this many series.
const MAX_CHARTS: usize = 4;
/// A member has stopped if it was there for this many steps in a row, left about the onset, and missed so many since.
const STEADY_STEPS: usize = 10;
const MISSED_STEPS: usize = 3;
/// Deploys are looked for from this long before the onset.
const DEPLOY_MILLIS: i64 = 2 * 3_600_000;

type SeriesKey = (String, String, String);

/// Of all groups so far.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) evidence: Vec<Evidence>,
    pub(super) changes: Vec<Change>,
    pub(super) charts: BTreeMap<SeriesKey, Chart>,
    /// By group and metric, how much of the move is in the members that it is confined to.
    pub(super) shares: BTreeMap<(String, String), f64>,
    /// The shortest step, and the latest end of the stretch.
    pub(super) step_millis: i64,
    pub(super) end: Time,
}

/// A metric of the group as a whole, or of its only member.
struct Total<'a> {
    metric: &'a str,
    entity: &'a str,
    policy: Arc<Policy>,
    values: Vec<f64>,
    location: Option<Location>,
}

struct Examination<'a> {
    group: &'a str,
    axis: Axis,
    evidence: Vec<Evidence>,
    /// Each with its series' strength.
    charts: Vec<(f64, SeriesKey, Chart)>,
    /// By member, the steps in which it had any value.
    presence: BTreeMap<&'a str, Vec<bool>>,
}

impl Findings {
    pub(super) fn examine(
        &mut self,
        members: &[&Entity],
        question: &Question,
        has_rates: bool,
        policies: &mut Policies,
    ) {
        let (Some(axis), group) = (Axis::of(members, question), &members[0].group) else { return };
        let step = Step::from_millis(axis.step).unwrap_or(Step::MINUTE);
        let mut exam = Examination { group, axis, evidence: Vec::new(), charts: Vec::new(), presence: BTreeMap::new() };
        let mut totals = Vec::new();
        for (metric, all) in by_metric(members) {
            let ruled = all.into_iter().map(|(it, series)| {
                (it, series, policies.of(it.kind, step, ([group, &it.name], &it.labels), Some(metric)))
            });
            totals.extend(exam.of_metric(metric, ruled.filter(|(.., policy)| !policy.ignore).collect(), has_rates));
        }
        exam.of_ratios(&totals);
        exam.of_silence();
        for Total { metric, location, .. } in &totals {
            let names = [metric.to_string(), metric::ratio_of(metric)];
            self.shares
                .extend(location.iter().flat_map(|it| names.clone().map(|name| ((group.clone(), name), it.share))));
        }
        exam.charts.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.charts.extend(exam.charts.into_iter().take(MAX_CHARTS).rev().map(|(_, key, chart)| (key, chart)));
        self.evidence.append(&mut exam.evidence);
        self.changes.extend(deploys(members, axis));
        self.step_millis = if self.step_millis == 0 { axis.step } else { self.step_millis.min(axis.step) };
        self.end = self.end.max(Time(axis.end.min(axis.time(axis.len()).0).max(axis.at)));
    }
}

impl<'a> Examination<'a> {
    fn of_metric(
        &mut self,
        metric: &'a str,
        members: Vec<(&'a Entity, &Series, Arc<Policy>)>,
        has_rates: bool,
    ) -> Option<Total<'a>> {
        let (axis, policy) = (self.axis, Arc::clone(&members.first()?.2));
        let (onset, is_alone) = (axis.onset().min(axis.len() - 1), members.len() == 1);
        let (from, mut sums, mut lately) = (onset.saturating_sub(COMPARED), vec![[0.0; 2]; axis.len()], Vec::new());
        for (entity, series, policy) in &members {
            let values = axis.values(series, policy.counter && !has_rates, false);
            let present = sums.iter_mut().zip(&values).filter(|(_, value)| !value.is_nan());
            present.for_each(|(sum, value)| *sum = [sum[0] + value, sum[1] + 1.0]);
            if values[from..].iter().any(|value| !value.is_nan()) {
                let presence = self.presence.entry(&entity.name).or_insert_with(|| vec![false; axis.len() - from]);
                presence.iter_mut().zip(&values[from..]).for_each(|(is_there, value)| *is_there |= !value.is_nan());
                lately.push((*entity, policy, values));
            }
        }
        let is_summed = policy.aggregate() == Aggregate::Sum;
        let values =
            Vec::from_iter(sums.iter().map(|&[sum, count]| if is_summed && count > 0.0 { sum } else { sum / count }));
        if is_alone {
            let entity = &members[0].0.name;
            self.measure(entity, metric, &values, &policy, None);
            return Some(Total { metric, entity, policy, values, location: None });
        }
        let compared = lately.iter().map(|(entity, _, values)| Member {
            name: &entity.name,
            labels: entity.labels.pairs().collect(),
            before: &values[from..onset],
            after: &values[onset..],
        });
        let whole = self.deviation(&values, &policy).map_or(0.0, |it| it.level - it.normal);
        let sign = if policy.harmful_sign() == 0.0 { whole.signum() } else { policy.harmful_sign() };
        let location = locate(&Vec::from_iter(compared), sign);
        for (entity, policy, mut own) in lately {
            // A new member has no past, so it is held against what the others were.
            if own[..onset].iter().filter(|value| !value.is_nan()).count() < 3 {
                own.iter_mut().zip(&sums).take(onset).for_each(|(value, [sum, count])| *value = sum / count);
            }
            self.measure(&entity.name, metric, &own, policy, location.as_ref());
        }
        self.measure(Anomaly::ALL, metric, &values, &policy, location.as_ref());
        Some(Total { metric, entity: Anomaly::ALL, policy, values, location })
    }

    fn deviation(&self, values: &[f64], policy: &Policy) -> Option<Deviation> {
        let per_day = (Step::DAY.millis() / self.axis.step) as usize;
        // Rows that ended long before the onset say nothing of it.
        let is_reached = self.axis.last >= -2;
        Deviation::measure(values, self.axis.onset(), per_day, policy.class(), policy.harmful_sign())
            .filter(|_| is_reached)
    }

    fn measure(&mut self, entity: &str, metric: &str, values: &[f64], policy: &Policy, location: Option<&Location>) {
        let (Some(deviation), axis) = (self.deviation(values, policy), self.axis) else { return };
        let (onset, levels) = (axis.onset().min(values.len() - 1), [deviation.normal, deviation.level]);
        let mut evidence = build!(Evidence {
            group: self.group.into(),
            entity: entity.into(),
            metric: metric.into(),
            class: policy.class(),
            start: Time(axis.at),
            deviation,
            course: Course::new(values, onset, (axis.time(onset), axis.step), levels),
        });
        location
            .into_iter()
            .filter(|_| deviation.is_clear || entity != Anomaly::ALL)
            .for_each(|it| evidence.confine(it));
        // Where the group's series speaks of one member, that member's own plot shows more.
        if deviation.is_clear && evidence.entity == entity {
            let key = (evidence.group.clone(), evidence.entity.clone(), evidence.metric.clone());
            let weight = if evidence.class == Class::Resource || entity == Anomaly::ALL { 2.0 } else { 1.0 };
            self.charts.push((weight * deviation.strength, key, chart(metric, values, axis, deviation.normal)));
            if self.charts.len() > 4 * MAX_CHARTS {
                self.charts.sort_by(|a, b| b.0.total_cmp(&a.0));
                self.charts.truncate(MAX_CHARTS);
            }
        }
        self.evidence.push(evidence);
    }

    /// Errors against requests, as the stream judges them.
    fn of_ratios(&mut self, totals: &[Total<'_>]) {
        for (errors, requests) in ratio::pair(&Vec::from_iter(totals.iter().map(|it| (it.metric, &*it.policy)))) {
            let Total { metric, entity, policy, values, location } = &totals[errors];
            let exposure =
                |at: usize| requests.iter().map(|&it| totals[it].values[at]).filter(|it| !it.is_nan()).sum::<f64>();
            let ratios = values.iter().enumerate().map(|(at, errors)| errors / exposure(at));
            let ratios = Vec::from_iter(ratios.map(|ratio| if ratio.is_finite() { ratio } else { f64::NAN }));
            self.measure(entity, &metric::ratio_of(metric), &ratios, policy, location.as_ref());
        }
    }

    /// Members that stopped about the onset, unless as many have come.
    fn of_silence(&mut self) {
        let onset = self.axis.onset().min(self.axis.len() - 1).min(COMPARED);
        let length = self.presence.values().next().map_or(0, Vec::len);
        let count = |at: usize| self.presence.values().filter(|steps| steps[at]).count();
        let lost = count(onset.saturating_sub(3)).saturating_sub(count(length.saturating_sub(1)));
        let stopped = self.presence.iter().filter(|(_, steps)| has_stopped(steps, onset)).take(lost);
        self.evidence.extend(stopped.map(|(entity, _)| Evidence::of_silence(self.group, entity, Time(self.axis.at))));
    }
}

impl Findings {
    /// Adds the groups that stopped as a whole about the onset, while the rows of others go on.
    pub(super) fn add_outages<'a>(&mut self, groups: impl Iterator<Item = Vec<&'a Entity>>, question: &Question) {
        for members in groups {
            let Some(own) = Axis::of(&members, question) else { continue };
            // By the shortest step, since a series that comes seldom may just not have come yet.
            let axis = Axis { step: self.step_millis.max(1), first: -(2 * STEADY_STEPS as i64), ..own };
            let axis = Axis { last: axis.index(self.end.0 - 1).min(PLOTTED[1] as i64), ..axis };
            if axis.last < MISSED_STEPS as i64 || own.time(own.len()) > axis.time(axis.onset() + 3) {
                continue;
            }
            let mut is_missing = vec![1.0; axis.len()];
            for series in members.iter().flat_map(|member| &member.series) {
                let steps = is_missing.iter_mut().zip(axis.values(series, false, false));
                steps.filter(|(_, value)| !value.is_nan()).for_each(|(is_missing, _)| *is_missing = 0.0);
            }
            let presence = Vec::from_iter(is_missing.iter().map(|&it| it == 0.0));
            if has_stopped(&presence, axis.onset()) {
                let course = Course::new(&is_missing, axis.onset(), (question.at, axis.step), [0.0, 1.0]);
                let silence = Evidence::of_silence(&members[0].group, Anomaly::ALL, question.at);
                self.evidence.push(build!(Evidence { course, ..silence }));
            }
        }
    }
}

/// Whether something that was there in each step left about the `onset`, and has not been back.
fn has_stopped(presence: &[bool], onset: usize) -> bool {
    let Some(last) = presence.iter().rposition(|&is_there| is_there) else { return false };
    let was_steady = presence[(last + 1).saturating_sub(STEADY_STEPS)..=last].iter().all(|&is_there| is_there);
    was_steady && (last + 1).abs_diff(onset) <= 1 && presence.len() - last > MISSED_STEPS
}

pub(super) fn chart(metric: &str, values: &[f64], axis: Axis, normal: f64) -> Chart {
    let shown = values.iter().enumerate().take(axis.onset() + PLOTTED[1]).skip(axis.onset().saturating_sub(PLOTTED[0]));
    let point =
        |(at, &value): (usize, &f64)| build!(ChartPoint { time: axis.time(at), value, band: Some([normal; 3]) });
    let points = shown.filter(|(_, value)| !value.is_nan()).map(point).collect();
    build!(Chart { metric: metric.into(), step_millis: axis.step, points })
}

/// Those that a fleet would have seen about the onset.
fn deploys(members: &[&Entity], axis: Axis) -> Vec<Change> {
    let spans = members.iter().flat_map(|member| &member.versions);
    let lives = Vec::from_iter(spans.map(|(version, [first, last])| Life {
        born: Some(axis.index(*first)).filter(|&born| born > axis.first + 2),
        last: axis.index(*last),
        version: version.as_deref(),
    }));
    let (from, mut deploys) = (axis.first.max(-(DEPLOY_MILLIS / axis.step).max(6)), Deploys::default());
    let lives = Vec::from_iter(lives.into_iter().filter(|life| life.last >= from - 60));
    let steps = (from..=axis.last).filter(|_| lives.iter().any(|life| life.born >= Some(from)));
    let seen = steps
        .filter_map(|step| deploys.see(lives.iter().copied().filter(|life| life.born <= Some(step)), step, axis.step));
    let change = |(step, summary): (i64, String)| {
        observed(&members[0].group, BTreeMap::new(), Time(axis.at + step * axis.step), &summary)
    };
    seen.filter_map(change).collect()
}
