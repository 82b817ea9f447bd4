//! A feature before its anomaly and in the latest step: its statistics, its distribution, and abnormal values.

use std::collections::BTreeMap;

use watchfire_types::{Comparison, Example, FeatureChange, FeatureValue, build, words};

use crate::distribution::Distribution;
use crate::history::{FeatureHistory, StepSummary};
use crate::statistics::is_frequent;
use crate::tally::feature::{category, norm};

/// About how many bins the numbers get, and at most how many the categories.
const BINS: usize = 8;
const MAX_EXAMPLES: usize = 3;
/// A value is abnormal if its bin has gained this share of the requests, and this share of its own.
const GAINED: [f64; 2] = [0.02, 0.25];

/// `start` is when the anomaly began. `drawn` are some of the step's values with their request ids, if examples are
/// wanted.
pub(crate) fn compare(
    feature: &str,
    history: &FeatureHistory,
    start: i64,
    drawn: Option<Vec<(FeatureValue<'_>, &str)>>,
) -> Option<FeatureChange> {
    let after = history.past.back()?;
    let before: Vec<&StepSummary> = history.past.iter().filter(|summary| summary.end <= start).collect();
    let mut change = build!(FeatureChange { feature: feature.into(), statistics: statistics(&before, after) });
    let Some(now) = &after.distribution else { return Some(change) };
    let earlier: Vec<&Distribution> = before.iter().filter_map(|summary| summary.distribution.as_ref()).collect();
    let bins = Bins::new(&earlier, now);
    let shares: Vec<Vec<f64>> = earlier.iter().map(|step| bins.shares(step)).collect();
    let all: Vec<Comparison> = (bins.names().into_iter().zip(bins.shares(now)).enumerate())
        .map(|(bin, (name, after))| {
            build!(Comparison { name, before: mean(shares.iter().map(|step| step[bin])), after: Some(after) })
        })
        .collect();
    if let Some(drawn) = drawn {
        change.examples = examples(drawn, |value| &all[bins.of(value)]);
        change.examples.extend(extreme(&earlier, now).filter(|_| change.examples.is_empty()));
    }
    change.distribution = all.into_iter().filter(|bin| bin.before > Some(0.0) || bin.after > Some(0.0)).collect();
    Some(change)
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

fn statistics(before: &[&StepSummary], after: &StepSummary) -> Vec<Comparison> {
    let gone =
        before.last().into_iter().flat_map(|last| &last.statistics).filter(|s| after.value(&s.0, &s.1).is_none());
    let compared = |(part, name, _): &(String, String, f64)| {
        build!(Comparison {
            name: format!("{} {name}", part.trim_matches(['[', ']'])).trim_start().into(),
            before: mean(before.iter().filter_map(|summary| summary.value(part, name))),
            after: after.value(part, name),
        })
    };
    after.statistics.iter().chain(gone).map(compared).collect()
}

/// Those from the bins that have grown the most.
fn examples<'a>(
    drawn: Vec<(FeatureValue<'_>, &str)>,
    bin_of: impl Fn(FeatureValue<'_>) -> &'a Comparison,
) -> Vec<Example> {
    let gain = |value| {
        let [before, after] = [bin_of(value).before, bin_of(value).after].map(|share| share.unwrap_or(0.0));
        Some((after - before) / after).filter(|&own| after - before >= GAINED[0] && own >= GAINED[1])
    };
    let mut abnormal: Vec<_> = drawn.into_iter().filter_map(|(value, id)| Some((gain(value)?, value, id))).collect();
    abnormal.sort_by(|a, b| b.0.total_cmp(&a.0));
    let example = |(_, value, id): (_, _, &str)| {
        build!(Example { value: spelled(value), request_id: (!id.is_empty()).then(|| id.into()) })
    };
    abnormal.into_iter().take(MAX_EXAMPLES).map(example).collect()
}

/// The step's least or greatest number, if it is far outside the earlier ones. A few such can move a mean.
fn extreme(earlier: &[&Distribution], now: &Distribution) -> Option<Example> {
    let ranges = earlier.iter().filter(|step| step.numbers > 0).map(|step| step.range);
    let [least, most] = ranges.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).filter(|_| now.numbers > 0)?;
    let far = now.range.into_iter().find(|&x| (least - x).max(x - most) > (most - least) / 2.0)?;
    Some(build!(Example { value: spelled(FeatureValue::Number(far)), request_id: None }))
}

fn spelled(value: FeatureValue<'_>) -> String {
    match value {
        FeatureValue::Missing => "missing".into(),
        FeatureValue::Number(x) => {
            Some(x.to_string()).filter(|text| text.len() <= 24).unwrap_or_else(|| format!("{x:e}"))
        }
        FeatureValue::Text(text) => format!("{:?}{}", category(text), if category(text) == text { "" } else { "…" }),
        FeatureValue::List(mut items) => {
            let first: Vec<String> = items.by_ref().take(3).map(spelled).collect();
            format!("[{}{}]", first.join(", "), if items.next().is_some() { ", …" } else { "" })
        }
    }
}

/// In order: single numbers, ranges of the other numbers, categories, the other texts, empty lists, missing values.
struct Bins {
    singles: Vec<f64>,
    edges: Vec<f64>,
    categories: Vec<String>,
}

impl Bins {
    fn new(earlier: &[&Distribution], now: &Distribution) -> Self {
        let all = || earlier.iter().copied().chain([now]);
        let mut singles: Vec<f64> = all().flat_map(|step| step.points.iter().copied()).collect();
        singles.sort_by(f64::total_cmp);
        singles.dedup();
        let mut edges = Vec::new();
        if singles.len() > BINS {
            let inner = all().filter_map(|step| Some([*step.points.get(4)?, *step.points.get(95)?]));
            let inner = inner.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).filter(|[low, high]| low < high);
            edges = round_edges(inner.unwrap_or([singles[0], singles[singles.len() - 1]]));
            // The usual default, which would else hide among the small values.
            singles.retain(|&value| value == 0.0);
        }
        let mut most = BTreeMap::<&str, f64>::new();
        for step in all() {
            for (name, count) in step.categories.iter().filter(|(_, count)| is_frequent(*count)) {
                let share = most.entry(name).or_default();
                *share = share.max(*count as f64 / step.inferences as f64);
            }
        }
        let mut most = Vec::from_iter(most);
        most.sort_by(|a, b| b.1.total_cmp(&a.1));
        Self { singles, edges, categories: most.into_iter().take(BINS).map(|(name, _)| name.into()).collect() }
    }

    fn names(&self) -> Vec<String> {
        let width = self.edges.get(1).map_or(f64::INFINITY, |second| second - self.edges[0]);
        let edge = |at: usize| self.edges.get(at).map(|&edge| words::number_beside(edge, width));
        let ranges = (0..=self.edges.len()).map(|at| match (edge(at.wrapping_sub(1)), edge(at)) {
            (Some(low), Some(high)) => format!("{low} to {high}"),
            (None, Some(high)) => format!("under {high}"),
            (Some(low), None) => format!("{low} or more"),
            (None, None) => "other numbers".into(),
        });
        let gap = self.singles.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min);
        let singles = self.singles.iter().map(|&value| words::number_beside(value, gap));
        let categories = self.categories.iter().map(|name| format!("{name:?}"));
        singles.chain(ranges).chain(categories).chain(["other text", "other", "missing"].map(String::from)).collect()
    }

    fn first_category(&self) -> usize {
        self.singles.len() + self.edges.len() + 1
    }

    fn of(&self, value: FeatureValue<'_>) -> usize {
        let other_text = self.first_category() + self.categories.len();
        match value {
            FeatureValue::Missing => other_text + 2,
            FeatureValue::Number(x) => (self.singles.iter().position(|&single| single == x))
                .unwrap_or_else(|| self.singles.len() + self.edges.partition_point(|&edge| edge <= x)),
            FeatureValue::Text(text) => self
                .categories
                .iter()
                .position(|name| name == category(text))
                .map_or(other_text, |at| self.first_category() + at),
            FeatureValue::List(list) => match list.clone().next() {
                None => other_text + 1,
                Some(text @ FeatureValue::Text(_)) => self.of(text),
                Some(_) => self.of(FeatureValue::Number(norm(list))),
            },
        }
    }

    /// Of all the step's inferences.
    fn shares(&self, step: &Distribution) -> Vec<f64> {
        let mut counts = vec![0.0; self.first_category()];
        for &point in &step.points {
            counts[self.of(FeatureValue::Number(point))] += step.numbers as f64 / step.points.len() as f64;
        }
        let named: Vec<u64> = self.categories.iter().map(|name| step.count_of(name)).collect();
        let other = step.present.saturating_sub(step.numbers + step.texts);
        let rest = [step.texts - named.iter().sum::<u64>(), other, step.inferences - step.present];
        counts.extend(named.into_iter().chain(rest).map(|count| count as f64));
        counts.into_iter().map(|count| count / step.inferences as f64).collect()
    }
}

/// The multiples of 1, 2 or 5 times a power of ten within a range.
fn round_edges([low, high]: [f64; 2]) -> Vec<f64> {
    let least = (high - low) / BINS as f64;
    let power = 10f64.powf(least.log10().floor());
    let width =
        [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power).find(|&width| width >= least).unwrap_or(10.0 * power);
    (1..=BINS).map(|at| ((low / width).floor() + at as f64) * width).filter(|&edge| edge <= high).collect()
}
