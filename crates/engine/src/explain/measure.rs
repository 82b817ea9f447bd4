//! Sums a measure over the rows with each combination of labels, and finds the slices that it has moved in.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_causes::{Found, Leaf, find_slices, how_much};
use watchfire_types::{Anomaly, Cause, Exhibit, Explanation, Step, Time, build, metric, words};

use super::Question;
use super::group::chart;
use super::store::{Axis, Entity, Store};
use crate::Expression;
use crate::config::policy::Policies;

/// A leaf's usual level is that of this many steps before the onset.
const BEFORE: i64 = 30;
/// Leaves times the combinations of labels that are tried for each.
const MAX_WORK: usize = 20_000_000;

/// A label's value for a series. It may be in the series' name or its entity's, or be the group or the entity.
fn value_of<'a>(label: &str, entity: &'a Entity, series: &'a str) -> Option<&'a str> {
    let own = metric::labels(series).chain(entity.labels.pairs()).find(|(name, _)| *name == label);
    own.map(|(_, value)| value).or(match label {
        "group" | "service" | "product" => Some(&entity.group),
        "entity" | "host" | "model" => Some(&entity.name),
        _ => None,
    })
}

pub(super) fn explain(
    store: &Store,
    expression: &Expression,
    question: &Question,
    policies: &mut Policies,
) -> Result<(Explanation, Vec<Exhibit>), String> {
    let (entities, selectors) = (Vec::from_iter(&store.entities), expression.selectors());
    let axis = Axis::of(&entities, question).ok_or_else(|| format!("no row has a value before {}", question.at))?;
    let axis = Axis { first: axis.first.max(axis.last.min(0) - BEFORE), ..axis };
    let step = Step::from_millis(axis.step).unwrap_or(Step::MINUTE);
    let mut sums = BTreeMap::<Vec<&str>, Vec<Vec<f64>>>::new();
    let (mut has_metric, mut has_label, mut groups) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for (entity, series) in entities.iter().flat_map(|&entity| entity.series.iter().map(move |it| (entity, it))) {
        let name = &series.metric;
        for (at, selector) in selectors.iter().enumerate().filter(|(_, it)| it.is_of(name)) {
            has_metric.insert(at);
            let key = question.by.iter().map(|label| {
                value_of(label, entity, name).inspect(|_| _ = has_label.insert(label)).unwrap_or_default()
            });
            let own = sums.entry(key.collect()).or_insert_with(|| vec![vec![0.0; axis.len()]; selectors.len()]);
            let policy = policies.of(entity.kind, step, ([&entity.group, &entity.name], &entity.labels), Some(name));
            let values = axis.values(series, policy.counter && !store.has_rates, true);
            let chosen = own[at].iter_mut().zip(values).filter(|(_, value)| !value.is_nan() && selector.chooses(name));
            chosen.for_each(|(sum, value)| *sum += value);
            groups.insert(&entity.group);
        }
    }
    if let Some((_, metric)) = expression.metrics().enumerate().find(|(at, _)| !has_metric.contains(at)) {
        return Err(format!("the measure names {metric}, which no row has"));
    } else if let Some(label) = question.by.iter().find(|label| !has_label.contains(label)) {
        return Err(format!("no row of the measure has the label {label}"));
    } else if sums.len() * question.by.len().pow(3).div_ceil(4) > MAX_WORK {
        return Err(format!("these labels have {} combinations, which is too many; slice by fewer", sums.len()));
    }
    let leaf = |(values, sums): (Vec<&str>, Vec<Vec<f64>>)| {
        let steps =
            (0..axis.len()).map(|at| expression.evaluate_parts(|selector| sums[selector][at]).unwrap_or_default());
        Leaf { values: values.into_iter().map(String::from).collect(), steps: steps.collect() }
    };
    let (leaves, is_ratio) = (Vec::from_iter(sums.into_iter().map(leaf)), expression.is_ratio());
    let found = find_slices(&question.by, &leaves, axis.onset().min(axis.len() - 1), is_ratio);

    let group = groups.first().filter(|_| groups.len() == 1).map_or(Anomaly::EVERY, |group| group);
    let text = expression.to_string();
    let cause = |Found { slice, levels: [normal, level], .. }: &Found| {
        let [before, now] = [normal, level].map(|value| words::number_beside(*value, level - normal));
        let (how_much, share) = (how_much(*normal, *level), words::percent(slice.share));
        build!(Cause {
            group: group.into(),
            entity: Anomaly::ALL.into(),
            metric: text.clone(),
            labels: slice.labels.clone(),
            score: slice.share,
            reason: format!("{text} is {how_much} there ({now}, from {before}), which is {share} of the whole move."),
        })
    };
    let causes = Vec::from_iter(found.iter().map(cause));
    let exhibit = |(found, cause): (&Found, &Cause)| {
        let is_in = |leaf: &&Leaf| {
            question.by.iter().zip(&leaf.values).all(|(label, own)| cause.labels.get(label).is_none_or(|it| it == own))
        };
        let value = |at: usize| {
            let [above, below] = leaves
                .iter()
                .filter(is_in)
                .fold([0.0; 2], |[a, b], leaf| [a + leaf.steps[at][0], b + leaf.steps[at][1]]);
            Some(if is_ratio { above / below } else { above }).filter(|it| it.is_finite()).unwrap_or(f64::NAN)
        };
        let chart = chart(&text, &Vec::from_iter((0..axis.len()).map(value)), axis, found.levels[0]);
        let (title, text) = (words::labels(&cause.labels), cause.reason.clone());
        build!(Exhibit { group: group.into(), title, text, start: question.at, chart, is_cause: true })
    };
    let exhibits = found.iter().zip(&causes).map(exhibit).collect();
    let conclusion = match Vec::from_iter(causes.iter().map(|cause| words::labels(&cause.labels))).join(", and in ") {
        none if none.is_empty() => {
            format!("No slice stands out: {text} has moved alike in all of them, or not at all.")
        }
        slices => format!("The likely cause is in {slices}."),
    };
    let (slices, start) = (found.into_iter().map(|found| found.slice).collect(), question.at);
    let end = Time(axis.end.min(axis.time(axis.len()).0).max(axis.at));
    Ok((build!(Explanation { causes, slices, conclusion, start, end }), exhibits))
}
