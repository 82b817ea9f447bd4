//! Joins labels to the inferences that they are for.
//!
//! The statistics of labels count each in the step in which it comes. Past a limit, only requests whose ids hash to a
//! narrower and narrower range are kept, which is the same fair sample of inferences and of labels.

use std::collections::VecDeque;
use std::ops::Range;

use watchfire_state::{Persist, v2};

use crate::item::Item;
use crate::performance::Outcomes;
use crate::sums::Sum;

/// A model keeps this many items of the steps that have closed, and half as many of an open one.
const MAX_ITEMS: usize = 1 << 16;
/// A label looks at no more of a request's items than this.
const MAX_SEARCHED: usize = 4096;
/// An item that waits keeps the probabilities of its likeliest classes.
const MAX_CHANCES: usize = 16;

/// The items of one request in 2 to the power of `halvings`.
#[derive(Default, Persist)]
#[persist(v2::KeptItems)]
struct Kept {
    halvings: u32,
    items: Vec<Item>,
}

impl Kept {
    #[inline]
    fn push(&mut self, mut item: Item) {
        if item.request == 0 || item.request.leading_zeros() < self.halvings {
            return;
        }
        if let Some(chances) = item.chances.as_mut().filter(|chances| chances.len() > MAX_CHANCES) {
            chances.sort_by(|a, b| b[1].total_cmp(&a[1]));
            *chances = chances[..MAX_CHANCES].to_vec();
        }
        self.items.push(item);
        while self.items.len() > MAX_ITEMS / 2 {
            self.halve_to(self.halvings + 1);
        }
    }

    fn halve_to(&mut self, halvings: u32) {
        self.halvings = self.halvings.max(halvings);
        self.items.retain(|item| item.request.leading_zeros() >= halvings);
    }

    /// Items that are alike in all of this stay in the order in which they came.
    fn sort(&mut self) {
        self.items.sort_by_key(|item| (item.request, item.item, item.time));
    }
}

/// Among sorted items, those of a request; with an `item` other than 0, those that have it.
fn range(items: &[Item], request: u64, item: u64) -> Range<usize> {
    let last = if item == 0 { u64::MAX } else { item };
    let start = items.partition_point(|other| (other.request, other.item) < (request, item));
    start..items.partition_point(|other| (other.request, other.item) <= (request, last))
}

#[derive(Default, Persist)]
#[persist(v2::StepLabels)]
pub(crate) struct StepLabels {
    scored: Kept,
    later: Kept,
    /// All labels; and the sums of the labels and the scores that came together.
    count: u64,
    observed: Sum,
    expected: Sum,
    /// Of the labels that came with their inferences.
    #[persist(optional)]
    pub(crate) outcomes: Outcomes,
}

impl StepLabels {
    #[inline]
    pub(crate) fn add_scored(&mut self, item: Item, threshold: f64) {
        self.count += u64::from(!item.label.is_nan());
        if item.score.is_nan() {
            return;
        }
        if !item.label.is_nan() {
            self.outcomes.add(&item, 1.0, threshold);
            if item.is_numeric() {
                self.observed.add(item.label);
                self.expected.add(item.score);
            }
        }
        self.scored.push(item);
    }

    pub(crate) fn add_later(&mut self, label: Item) {
        self.count += 1;
        self.later.push(label);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.observed.merge(other.observed);
        self.expected.merge(other.expected);
        self.outcomes.merge(&other.outcomes);
        for (own, other) in [(&mut self.scored, other.scored), (&mut self.later, other.later)] {
            own.halve_to(other.halvings);
            other.items.into_iter().for_each(|item| own.push(item));
        }
    }
}

/// What the labels that came in a step add up to.
pub(crate) struct Joined {
    pub(crate) count: f64,
    pub(crate) unmatched: f64,
    oe_ratio: f64,
    ndcg: f64,
}

impl Joined {
    pub(crate) fn statistics(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let Self { count, unmatched, oe_ratio, ndcg } = *self;
        let all = [("oe_ratio", oe_ratio), ("ndcg", ndcg), ("labels", count), ("unmatched_labels", unmatched)];
        all.into_iter().filter(move |(_, value)| count > 0.0 && value.is_finite())
    }
}

/// The requests of earlier steps that still lack a label, each step with its end.
#[derive(Default, Persist)]
#[persist(v2::WaitingLabels)]
pub(crate) struct Waiting(VecDeque<(i64, Kept)>);

impl Waiting {
    /// Closes the step that ends at `end`. An inference waits for `window` milliseconds. `take` is shown each that has
    /// got its label, with the end of its step and how many it stands for.
    pub(crate) fn close(
        &mut self,
        step: StepLabels,
        end: i64,
        window: i64,
        mut take: impl FnMut(i64, &Item, f64),
    ) -> Joined {
        let StepLabels { mut scored, mut later, count, mut observed, mut expected, .. } = step;
        scored.sort();
        later.sort();
        let has_label = |item: &&Item| !item.label.is_nan() && item.is_numeric();
        let mut requests: Vec<u64> = scored.items.iter().filter(has_label).map(|item| item.request).collect();
        self.0.push_back((end, scored));
        let unused = self.join(&later, window, |end, item, weight| {
            take(end, item, weight);
            if item.is_numeric() {
                observed.add(weight * item.label);
                expected.add(weight * item.score);
                requests.push(item.request);
            }
        });
        // Only a label that the thinnest step would have kept is known to have no inference.
        let halvings = self.0.iter().map(|(_, step)| step.halvings).fold(later.halvings, u32::max);
        let unmatched = unused.filter(|label| label.request.leading_zeros() >= halvings).count() as f64;
        let ndcg = self.mean_ndcg(requests);
        self.forget(end, window, !later.items.is_empty());
        let unmatched = (unmatched * f64::from(halvings).exp2()).min(count as f64);
        Joined { count: count as f64, unmatched, oe_ratio: observed.value() / expected.value(), ndcg }
    }

    /// Gives each label to the oldest item that lacks one. Gives back those that find none.
    fn join<'a, F: FnMut(i64, &Item, f64)>(
        &mut self,
        later: &'a Kept,
        window: i64,
        mut take: F,
    ) -> impl Iterator<Item = &'a Item> + use<'a, F> {
        let (labels, mut is_used) = (&later.items, vec![false; later.items.len()]);
        // A label that names no item takes what the others leave.
        for is_named in [true, false].into_iter().filter(|&it| labels.iter().any(|label| (label.item != 0) == it)) {
            for (end, step) in &mut self.0 {
                let weight = f64::from(step.halvings.max(later.halvings)).exp2();
                for items in step.items.chunk_by_mut(|a, b| a.request == b.request) {
                    for at in range(labels, items[0].request, 0) {
                        let label = &labels[at];
                        if is_used[at] || (label.item != 0) != is_named {
                            continue;
                        }
                        let is_open = |item: &&mut Item| item.label.is_nan() && label.time - item.time <= window;
                        let own = range(items, label.request, label.item);
                        if let Some(item) = items[own].iter_mut().take(MAX_SEARCHED).find(is_open) {
                            (item.label, is_used[at]) = (label.label, true);
                            take(*end, item, weight);
                        }
                    }
                }
            }
        }
        labels.iter().zip(is_used).filter(|(_, is_used)| !is_used).map(|(label, _)| label)
    }

    fn mean_ndcg(&self, mut requests: Vec<u64>) -> f64 {
        requests.sort_unstable();
        let all = self.0.iter().filter(|_| !requests.is_empty()).flat_map(|(_, step)| &step.items);
        let mut labelled =
            Vec::from_iter(all.filter(|item| !item.label.is_nan() && requests.binary_search(&item.request).is_ok()));
        labelled.sort_by_key(|item| item.request);
        let ranked = labelled.chunk_by(|a, b| a.request == b.request).filter(|items| items.len() > 1);
        let found = ranked.filter_map(|items| ndcg(&mut Vec::from_iter(items.iter().map(|it| (it.score, it.label)))));
        let (sum, count) = found.fold((0.0, 0.0), |(sum, count), ndcg| (sum + ndcg, count + 1.0));
        sum / count
    }

    /// Whether any inference of the step that ended then still waits.
    pub(crate) fn has(&self, end: i64) -> bool {
        self.0.binary_search_by_key(&end, |(own, _)| *own).is_ok_and(|at| !self.0[at].1.items.is_empty())
    }

    /// Drops the steps that have waited long enough and the requests that have all their labels. Then it thins the
    /// steps that are large for their age.
    fn forget(&mut self, now: i64, window: i64, has_joined: bool) {
        for (_, step) in self.0.iter_mut().filter(|(end, _)| has_joined || *end == now) {
            let requests = step.items.chunk_by(|a, b| a.request == b.request);
            let waits = |items: &[Item]| std::iter::repeat_n(items.iter().any(|it| it.label.is_nan()), items.len());
            let mut waiting = Vec::from_iter(requests.flat_map(waits)).into_iter();
            step.items.retain(|_| waiting.next() == Some(true));
            step.items.shrink_to_fit();
        }
        self.0.retain(|(end, step)| *end > now - window && (step.halvings > 0 || !step.items.is_empty()));
        let count = self.0.len();
        while self.0.iter().map(|(_, step)| step.items.len()).sum::<usize>() > MAX_ITEMS {
            let steps = self.0.iter_mut().enumerate().map(|(at, (_, step))| (count - at, step));
            if let Some((_, step)) = steps.max_by_key(|(age, step)| (age + count) * step.items.len()) {
                step.halve_to(step.halvings + 1);
                step.items.shrink_to_fit();
            }
        }
    }
}

/// Of scores and labels, as scikit-learn's `ndcg_score` has it: the gain is the label, equal scores share theirs, and
/// with no gain at all it is 0. `None` where that refuses: for one item, or a negative label.
fn ndcg(items: &mut [(f64, f64)]) -> Option<f64> {
    if items.len() < 2 || items.iter().any(|item| item.1 < 0.0) {
        return None;
    }
    let discount = |place: usize| 1.0 / (place as f64 + 2.0).log2();
    items.sort_by(|a, b| b.1.total_cmp(&a.1));
    let ideal: f64 = items.iter().enumerate().map(|(place, item)| item.1 * discount(place)).sum();
    items.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut gain, mut place) = (0.0, 0);
    for tied in items.chunk_by(|a, b| a.0 == b.0) {
        let mean = tied.iter().map(|item| item.1).sum::<f64>() / tied.len() as f64;
        gain += mean * (place..place + tied.len()).map(discount).sum::<f64>();
        place += tied.len();
    }
    Some(if ideal > 0.0 { gain / ideal } else { 0.0 })
}
