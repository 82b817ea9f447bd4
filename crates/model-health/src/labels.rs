//! Joins labels to the inferences that they are for, and measures the model by them.
//!
//! A label counts in the step in which it comes. Past a limit, only requests whose ids hash to a narrower and
//! narrower range are kept, which is the same fair sample of inferences and of labels.

use std::collections::VecDeque;
use std::ops::Range;

use watchfire_state::{Persist, v2};
use watchfire_types::Form;

use crate::input::Request;
use crate::sums::Sum;

/// A model keeps this many items over all steps of its window, and at least so many for each step.
const MAX_ITEMS: usize = 1 << 16;
const LEAST_ITEMS: usize = 1024;
/// A label looks at no more of a request's items than this.
const MAX_SEARCHED: usize = 4096;

/// How long an inference waits for its label, in milliseconds; and how many items a step may keep.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    millis: i64,
    items: usize,
}

impl Window {
    pub(crate) fn new(millis: i64, steps: usize) -> Self {
        Self { millis, items: (MAX_ITEMS / (1 + steps)).max(LEAST_ITEMS) }
    }
}

/// An inference or a label. The ids are hashes, and 0 for none.
#[derive(Clone, Copy, Persist)]
#[persist(v2::LabelItem)]
pub(crate) struct Item {
    request: u64,
    item: u64,
    time: i64,
    /// NaN for none.
    score: f64,
    label: f64,
}

impl Item {
    pub(crate) fn new(time: i64, request: &Request<'_>) -> Self {
        let hash = |id: &str| if id.is_empty() { 0 } else { xxhash_rust::xxh3::xxh3_64(id.as_bytes()) };
        let [score, label] = [request.score, request.label].map(|number| number.unwrap_or(f64::NAN));
        Self { request: hash(request.id), item: hash(request.item), time, score, label }
    }

    pub(crate) fn hash(&self) -> u64 {
        self.request ^ self.item.rotate_left(1)
    }
}

/// The items of one request in 2 to the power of `halvings`.
#[derive(Default, Persist)]
#[persist(v2::KeptItems)]
struct Kept {
    halvings: u32,
    items: Vec<Item>,
}

impl Kept {
    #[inline]
    fn push(&mut self, item: Item, window: Window) {
        if item.request != 0 && item.request.leading_zeros() >= self.halvings {
            self.items.push(item);
        }
        while self.items.len() > window.items {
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

    /// The items of a request; with an `item` other than 0, those that have it.
    fn range(&self, request: u64, item: u64) -> Range<usize> {
        let last = if item == 0 { u64::MAX } else { item };
        let start = self.items.partition_point(|other| (other.request, other.item) < (request, item));
        start..self.items.partition_point(|other| (other.request, other.item) <= (request, last))
    }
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
}

impl StepLabels {
    #[inline]
    pub(crate) fn add(&mut self, item: Item, form: Form, window: Window) {
        self.count += u64::from(!item.label.is_nan());
        if form == Form::Label {
            self.later.push(item, window);
        } else if !item.score.is_nan() {
            self.scored.push(item, window);
            if !item.label.is_nan() {
                self.observed.add(item.label);
                self.expected.add(item.score);
            }
        }
    }

    pub(crate) fn merge(&mut self, other: Self, window: Window) {
        self.count += other.count;
        self.observed.merge(other.observed);
        self.expected.merge(other.expected);
        for (own, other) in [(&mut self.scored, other.scored), (&mut self.later, other.later)] {
            own.halve_to(other.halvings);
            other.items.into_iter().for_each(|item| own.push(item, window));
        }
    }
}

/// The requests of earlier steps that still lack a label, each step with its end.
#[derive(Default, Persist)]
#[persist(v2::WaitingLabels)]
pub(crate) struct Waiting(VecDeque<(i64, Kept)>);

impl Waiting {
    /// Closes the step that ends at `end`, and gives the statistics of its labels, if it had any.
    pub(crate) fn close(&mut self, step: StepLabels, end: i64, window: Window) -> Vec<(&'static str, f64)> {
        let StepLabels { mut scored, mut later, count, mut observed, mut expected } = step;
        scored.sort();
        later.sort();
        // A label that names no item takes what the others leave.
        later.items.sort_by_key(|label| label.item == 0);
        let mut requests: Vec<u64> =
            scored.items.iter().filter(|item| !item.label.is_nan()).map(|item| item.request).collect();
        self.0.push_back((end, scored));
        let halvings = self.0.iter().map(|(_, step)| step.halvings).fold(later.halvings, u32::max);
        let (weight, mut unmatched) = (f64::from(halvings).exp2(), 0.0);
        for label in later.items.iter().filter(|label| label.request.leading_zeros() >= halvings) {
            let is_open = |item: &&mut Item| item.label.is_nan() && label.time - item.time <= window.millis;
            let found = self.0.iter_mut().find_map(|(_, step)| {
                let range = step.range(label.request, label.item);
                step.items[range].iter_mut().take(MAX_SEARCHED).find(is_open)
            });
            let Some(item) = found else {
                unmatched += weight;
                continue;
            };
            item.label = label.label;
            observed.add(weight * item.label);
            expected.add(weight * item.score);
            requests.push(item.request);
        }
        let ndcg = self.mean_ndcg(requests);
        self.forget(end - window.millis);
        let ratio = observed.value() / expected.value();
        let all = [("oe_ratio", ratio), ("ndcg", ndcg), ("labels", count as f64), ("unmatched_labels", unmatched)];
        all.into_iter().filter(|(_, value)| count > 0 && value.is_finite()).collect()
    }

    fn mean_ndcg(&self, mut requests: Vec<u64>) -> f64 {
        requests.sort_unstable();
        requests.dedup();
        let (mut sum, mut count, mut ranked) = (0.0, 0.0, Vec::new());
        for request in requests {
            let items = self.0.iter().flat_map(|(_, step)| &step.items[step.range(request, 0)]);
            ranked.clear();
            ranked.extend(items.filter(|item| !item.label.is_nan()).map(|item| (item.score, item.label)));
            if let Some(ndcg) = ndcg(&mut ranked) {
                (sum, count) = (sum + ndcg, count + 1.0);
            }
        }
        sum / count
    }

    /// Drops the steps that ended by then, and the requests that have all their labels.
    fn forget(&mut self, until: i64) {
        self.0.retain(|(end, _)| *end > until);
        for (_, step) in &mut self.0 {
            let requests = step.items.chunk_by(|a, b| a.request == b.request);
            step.items =
                requests.filter(|items| items.iter().any(|item| item.label.is_nan())).flatten().copied().collect();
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
