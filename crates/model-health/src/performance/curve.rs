//! How many labels of 0 and of 1 each score had. It is exact for few scores, and joins neighbours as it fills.

use foldhash::HashMap;
use watchfire_state::{Persist, v2};

/// Of an open step.
const MAX_BINS: usize = 8192;
/// Probabilities are spaced by their log-odds, up to this far. Other scores lie beyond.
const REACH: f64 = 64.0;
const UNIT: f64 = (1u64 << 44) as f64;

#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::Curve)]
pub(crate) struct Curve {
    dropped: u32,
    bins: HashMap<i64, [f64; 2]>,
}

/// It keeps the scores' order.
fn key(score: f64) -> i64 {
    let place = match score {
        ..=0.0 => -REACH - (-score).ln_1p(),
        1.0.. => REACH + score.ln(),
        _ => (score / (1.0 - score)).ln().max(1.0 - REACH),
    };
    (place * UNIT).floor() as i64
}

/// The score of a key, as a probability.
fn chance(key: i64) -> f64 {
    1.0 / (1.0 + (-(key as f64) / UNIT).exp())
}

impl Curve {
    #[inline]
    pub(crate) fn add(&mut self, score: f64, is_positive: bool, weight: f64) {
        self.bins.entry(key(score) >> self.dropped).or_default()[usize::from(is_positive)] += weight;
        self.fit(MAX_BINS);
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.coarsen(self.dropped.max(other.dropped));
        self.take(other);
        self.fit(MAX_BINS);
    }

    /// In order, so that no sum depends on the hasher.
    fn take(&mut self, finer: &Self) {
        for (key, [negatives, positives]) in finer.sorted() {
            let own = self.bins.entry(key >> (self.dropped - finer.dropped)).or_default();
            *own = [own[0] + negatives, own[1] + positives];
        }
    }

    fn coarsen(&mut self, dropped: u32) {
        if dropped > self.dropped {
            let finer = std::mem::replace(self, Self { dropped, ..Self::default() });
            self.take(&finer);
        }
    }

    /// Joins bins until there are that many at most.
    #[inline]
    pub(crate) fn fit(&mut self, room: usize) {
        if self.bins.len() > room {
            let sorted = self.sorted();
            let fits = |more: &u32| sorted.chunk_by(|a, b| a.0 >> more == b.0 >> more).count() <= room;
            self.coarsen(self.dropped + (1..63 - self.dropped).find(fits).unwrap_or(0));
        }
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        self.bins.values_mut().flatten().for_each(|weight| *weight *= factor);
    }

    fn sorted(&self) -> Vec<(i64, [f64; 2])> {
        let mut bins = Vec::from_iter(self.bins.iter().map(|(&key, &weights)| (key, weights)));
        bins.sort_unstable_by_key(|bin| bin.0);
        bins
    }

    /// In order, each bin's score as a probability, and its labels of 0 and of 1.
    pub(crate) fn points(&self) -> Vec<(f64, [f64; 2])> {
        let middle = |key: i64| chance((key << self.dropped) + (1 << self.dropped) / 2);
        self.sorted().into_iter().map(|(key, weights)| (middle(key), weights)).collect()
    }
}

/// The area under the ROC curve, with the weights of both labels. They come in order of score, and ties count half.
pub(crate) fn auc(weights: impl Iterator<Item = [f64; 2]>) -> (f64, [f64; 2]) {
    let (mut area, [mut negatives, mut positives]) = (0.0, [0.0; 2]);
    for [no, yes] in weights {
        (area, negatives, positives) = (area + yes * (negatives + no / 2.0), negatives + no, positives + yes);
    }
    (area / (negatives * positives), [negatives, positives])
}

/// Hanley and McNeil's standard error. One more label of each kind at chance keeps it above 0 for a perfect area.
pub(crate) fn auc_error(area: f64, [negatives, positives]: [f64; 2]) -> f64 {
    let fewer = negatives.min(positives);
    let area = (area.max(1.0 - area) * fewer + 0.5) / (fewer + 1.0);
    let [first, second] = [area / (2.0 - area), 2.0 * area * area / (1.0 + area)].map(|q| q - area * area);
    let spread = area * (1.0 - area) + (positives - 1.0).max(0.0) * first + (negatives - 1.0).max(0.0) * second;
    (spread / (negatives * positives)).sqrt()
}
