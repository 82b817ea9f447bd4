//! Finds the combination of labels that the move of a sum or a ratio is confined to.
//!
//! This is a likelihood-ratio scan. Each combination of up to three labels has an observed total and an expected one.
//! Its score is their Poisson deviance, times the share of the whole move that it holds, less a little for each label.

use std::collections::BTreeMap;

use foldhash::HashMap;
use watchfire_types::{Slice, build};

use crate::median;

const MAX_TERMS: usize = 3;
/// What is left of a score for each label, and for naming two slices and not one.
const TERM: f64 = 0.985;
const TWO: f64 = 0.95;
/// Two slices are tried among so many of the best, and each must hold this share of the move.
const PAIRED: usize = 30;
const LEAST_SHARE: f64 = 0.15;
/// An earlier step is left out if its whole measure was more than this many times the median, or less.
const CALM: f64 = 1.25;
/// A slice has moved if that is by this many of its median deviations, and this share of its level.
const SPREADS: f64 = 3.0;
const LEAST_MOVE: f64 = 0.1;
/// A leaf's usual ratio is drawn to the common one, by this share of a mean leaf's weight.
const SHRINKING: f64 = 0.1;

/// The rows with one value of each label. It has a numerator and a denominator for each step; a sum has 1 for the
/// latter.
pub struct Leaf {
    pub values: Vec<String>,
    pub steps: Vec<[f64; 2]>,
}

/// A slice, with its measure as it was expected and as it is.
#[derive(Debug)]
#[non_exhaustive]
pub struct Found {
    pub slice: Slice,
    pub levels: [f64; 2],
}

/// Of some leaves from the onset on.
#[derive(Clone, Copy, Default)]
struct Totals {
    observed: f64,
    expected: f64,
    weight: f64,
}

impl Totals {
    fn plus(self, other: Self) -> Self {
        let (observed, expected) = (self.observed + other.observed, self.expected + other.expected);
        Self { observed, expected, weight: self.weight + other.weight }
    }

    fn excess(self) -> f64 {
        self.observed - self.expected
    }

    /// Values below zero are no counts, and get the square that the deviance is close to.
    fn deviance(self) -> f64 {
        let Self { observed, expected, .. } = self;
        match () {
            () if observed < 0.0 || expected < 0.0 => self.excess().powi(2) / (observed.abs() + expected.abs()),
            () if observed == 0.0 => expected,
            () => observed * (observed / expected.max(1e-9 * observed)).ln() - self.excess(),
        }
    }
}

/// Each term is the index of a label, and a value of it.
type Terms<'a> = Vec<(usize, &'a str)>;

/// The one or two slices that hold the move from the step `onset` on. None, if it is spread over all or is no move.
/// `labels` names the leaves' values, and all leaves have the same steps.
pub fn find_slices(labels: &[String], leaves: &[Leaf], onset: usize, is_ratio: bool) -> Vec<Found> {
    let calm = &calm_steps(leaves, onset, is_ratio);
    let totals = expect(leaves, calm, onset, is_ratio);
    let whole = totals.iter().fold(Totals::default(), |sum, own| sum.plus(*own));
    let mut slices = HashMap::<Terms<'_>, Totals>::default();
    let combinations = (1u32..1 << labels.len()).filter(|set| set.count_ones() as usize <= MAX_TERMS);
    for set in combinations {
        for (leaf, own) in leaves.iter().zip(&totals) {
            let terms = leaf.values.iter().enumerate().filter(|(at, _)| set >> at & 1 == 1);
            let total = slices.entry(terms.map(|(at, value)| (at, &value[..])).collect()).or_default();
            *total = total.plus(*own);
        }
    }
    let sign = if whole.excess() < 0.0 { -1.0 } else { 1.0 };
    let largest = slices.values().map(|it| sign * it.excess()).fold(f64::MIN_POSITIVE, f64::max);
    let share = |totals: Totals| (sign * totals.excess() / largest).clamp(0.0, 1.0);
    let score = |totals: Totals, terms: usize| totals.deviance() * share(totals) * TERM.powi(terms as i32);
    let mut ranked =
        Vec::from_iter(slices.into_iter().map(|(terms, totals)| (score(totals, terms.len()), terms, totals)));
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0).then_with(|| a.1.cmp(&b.1)));
    ranked.truncate(PAIRED);

    let mut best = (score(whole, 0), Vec::new());
    for (at, first) in ranked.iter().enumerate() {
        best = if first.0 > best.0 { (first.0, vec![first]) } else { best };
        for second in &ranked[at + 1..] {
            let is_apart = first.1.iter().any(|a| second.1.iter().any(|b| a.0 == b.0 && a.1 != b.1));
            let both = TWO * score(first.2.plus(second.2), first.1.len() + second.1.len());
            if is_apart && share(first.2).min(share(second.2)) >= LEAST_SHARE && both > best.0 {
                best = (both, vec![first, second]);
            }
        }
    }
    let steps = leaves.first().map_or(1, |leaf| leaf.steps.len() - onset) as f64;
    let levels = |it: Totals| [it.expected, it.observed].map(|sum| sum / if is_ratio { it.weight } else { steps });
    let found = |(_, terms, totals): &(f64, Terms<'_>, Totals)| {
        let labels = BTreeMap::from_iter(terms.iter().map(|&(at, value)| (labels[at].clone(), value.to_owned())));

        let slice = build!(Slice { labels, share: (1000.0 * share(*totals)).round() / 1000.0 });
        Found { slice, levels: levels(*totals) }
    };
    let stands_out =
        |slice: &&(f64, Terms<'_>, Totals)| is_beyond_noise(&slice.1, levels(slice.2), leaves, calm, is_ratio);
    best.1.into_iter().filter(stands_out).map(found).collect()
}

fn measure([numerator, denominator]: [f64; 2], is_ratio: bool) -> f64 {
    if is_ratio { numerator / denominator } else { numerator }
}

fn sum(parts: impl Iterator<Item = [f64; 2]>) -> [f64; 2] {
    parts.fold([0.0; 2], |[a, b], [c, d]| [a + c, b + d])
}

/// The steps before the onset in which the whole measure was about as usual.
fn calm_steps(leaves: &[Leaf], onset: usize, is_ratio: bool) -> Vec<usize> {
    let wholes = Vec::from_iter((0..onset).map(|at| measure(sum(leaves.iter().map(|leaf| leaf.steps[at])), is_ratio)));
    let usual = median(wholes.iter().copied()).unwrap_or(0.0);
    let calm = Vec::from_iter((0..onset).filter(|&at| (usual / CALM..=usual * CALM).contains(&wholes[at])));
    if calm.is_empty() { (0..onset).collect() } else { calm }
}

/// What each leaf had from the onset on, and would have had at its earlier level.
fn expect(leaves: &[Leaf], calm: &[usize], onset: usize, is_ratio: bool) -> Vec<Totals> {
    let before = Vec::from_iter(leaves.iter().map(|leaf| sum(calm.iter().map(|&at| leaf.steps[at]))));
    let prior =
        sum(before.iter().copied()).map(|all| if is_ratio { SHRINKING * all / leaves.len() as f64 } else { 0.0 });
    let of_leaf = |(leaf, [numerator, denominator]): (&Leaf, [f64; 2])| {
        let [observed, weight] = sum(leaf.steps[onset..].iter().copied());
        let usual = (numerator + prior[0]) / (denominator + prior[1]);
        Totals { observed, expected: if usual.is_finite() { usual * weight } else { 0.0 }, weight }
    };
    leaves.iter().zip(before).map(of_leaf).collect()
}

/// Whether a slice has moved by more than it did from step to step before. The best of many slices always has a little.
fn is_beyond_noise(
    terms: &Terms<'_>,
    [normal, level]: [f64; 2],
    leaves: &[Leaf],
    calm: &[usize],
    is_ratio: bool,
) -> bool {
    let own = Vec::from_iter(leaves.iter().filter(|leaf| terms.iter().all(|&(at, value)| leaf.values[at] == value)));
    let before = Vec::from_iter(calm.iter().map(|&at| measure(sum(own.iter().map(|leaf| leaf.steps[at])), is_ratio)));
    let usual = median(before.iter().copied()).unwrap_or(normal);
    let spread = median(before.iter().map(|value| (value - usual).abs())).unwrap_or(0.0);
    (level - normal).abs() > (SPREADS * spread).max(LEAST_MOVE * normal.abs())
}

#[cfg(test)]
mod tests {
    use watchfire_types::words;

    use super::*;

    /// Leaves of 3 zones, 3 apps and 2 tiers, whose numerators are multiplied in the last of 11 steps.
    fn slices(is_ratio: bool, factor: impl Fn([usize; 3]) -> f64) -> Vec<String> {
        let mut random = fastrand::Rng::with_seed(4);
        let leaf = |number: usize| {
            let (place, size) = ([number % 3, number / 3 % 3, number / 9], 1000.0 * (1 + number % 4) as f64);
            let step = |at| {
                let count = 0.1 * size * (0.95 + 0.1 * random.f64()) * if at == 10 { factor(place) } else { 1.0 };
                [count, if is_ratio { size } else { 1.0 }]
            };
            Leaf { values: place.map(|value| value.to_string()).into(), steps: (0..11).map(step).collect() }
        };
        let (labels, leaves) = (["zone", "app", "tier"].map(String::from), Vec::from_iter((0..18).map(leaf)));
        find_slices(&labels, &leaves, 10, is_ratio).iter().map(|found| words::labels(&found.slice.labels)).collect()
    }

    #[test]
    fn a_rise_or_a_fall_is_traced_to_its_labels_in_a_sum_and_in_a_ratio() {
        for (is_ratio, factor) in [(true, 3.0), (false, 3.0), (true, 0.3), (false, 0.0)] {
            let only = |is_in: fn([usize; 3]) -> bool| slices(is_ratio, |at| if is_in(at) { factor } else { 1.0 });
            assert_eq!(only(|at| at[0] == 1), ["zone=1"]);
            assert_eq!(only(|at| at[0] == 1 && at[2] == 0), ["tier=0 and zone=1"]);
            assert_eq!(only(|at| at[0] == 0 && at[1] == 0 || at[0] == 1 && at[1] == 2).len(), 2);
        }
    }

    #[test]
    fn a_move_of_all_and_no_move_have_no_slice() {
        for (is_ratio, factor) in [(true, 2.0), (false, 2.0), (true, 1.0), (false, 1.0)] {
            assert_eq!(slices(is_ratio, |_| factor), [""; 0], "{is_ratio} {factor}");
        }
    }
}
