//! How a step's columns move with each other and with the score.

use super::table::{ALL_BINS, Column};

/// The score is explained by up to this many columns, one after another.
const ROUNDS: usize = 12;
/// Two columns are in order if they have this many rows together.
const LEAST_PAIRS: usize = 30;

/// Rows in bins, to explain other columns by.
pub(super) struct Binning<'a> {
    bins: &'a [u8],
    counts: [f32; ALL_BINS],
}

impl<'a> Binning<'a> {
    pub(super) fn new(bins: &'a [u8]) -> Self {
        let mut counts = [0.0; ALL_BINS];
        bins.iter().for_each(|&bin| counts[usize::from(bin)] += 1.0);
        Self { bins, counts }
    }

    /// How much of a target's sum of squares the bins explain, less what chance would; and each bin's mean.
    fn explain(&self, target: &Target) -> (f32, [f32; ALL_BINS]) {
        let mut means = [0.0; ALL_BINS];
        self.bins.iter().zip(&target.values).for_each(|(&bin, x)| means[usize::from(bin)] += x);
        let (mut between, mut used) = (0.0, 0.0);
        for (mean, &count) in means.iter_mut().zip(&self.counts).filter(|(_, count)| **count > 0.0) {
            (between, used, *mean) = (between + *mean * *mean / count, used + 1.0, *mean / count);
        }
        let within = (target.squares - between).max(0.0) / (self.bins.len() as f32 - used).max(1.0);
        ((between - (used - 1.0) * within).max(0.0), means)
    }

    /// The correlation ratio: the share of a target's variance that the bins explain. NaN if it has none.
    pub(super) fn share_of(&self, target: &Target) -> f32 {
        self.explain(target).0 / target.squares
    }
}

/// Values around 0, with their sum of squares.
#[derive(Clone)]
pub(super) struct Target {
    values: Vec<f32>,
    squares: f32,
}

impl Target {
    fn new(mut values: Vec<f32>) -> Self {
        let mean = values.iter().sum::<f32>() / values.len() as f32;
        values.iter_mut().for_each(|x| *x -= mean);
        Self { squares: values.iter().map(|x| x * x).sum(), values }
    }

    /// Numbers count by their ranks, and texts by whether they are the commonest.
    pub(super) fn of(column: &Column<'_>) -> Self {
        let is_first = || column.values.iter().map(|&x| f32::from(x == 0.0)).collect();
        Self::new(if column.is_text() { is_first() } else { column.ranks.clone() })
    }
}

/// For each feature, the share of the score's variance that it explains once stronger ones have had their turn.
pub(super) fn bearings(features: &[Binning<'_>], score: &Target) -> Vec<f32> {
    let (mut left, mut bearings) = (score.clone(), vec![0.0; features.len()]);
    for _ in 0..ROUNDS {
        let explained = features.iter().map(|feature| feature.explain(&left)).enumerate();
        let best = explained.max_by(|a, b| a.1.0.total_cmp(&b.1.0).then(b.0.cmp(&a.0)));
        let Some((at, (gain, means))) = best.filter(|(_, (gain, _))| *gain > 0.005 * score.squares) else { break };
        bearings[at] += gain / score.squares;
        left = Target::new(
            left.values.iter().zip(features[at].bins).map(|(x, &bin)| x - means[usize::from(bin)]).collect(),
        );
    }
    bearings
}

/// For each feature, the most that it and any other explain of one another.
pub(super) fn cohesions(features: &[Binning<'_>], targets: &[Target]) -> Vec<f32> {
    let mut most = vec![f32::NAN; features.len()];
    for (own, target) in targets.iter().enumerate().filter(|(_, target)| target.squares > 0.0) {
        for (other, binning) in features.iter().enumerate().filter(|(other, _)| *other != own) {
            let share = binning.share_of(target);
            (most[own], most[other]) = (most[own].max(share), most[other].max(share));
        }
    }
    most
}

/// Whether one column is never below another, and mostly above it.
pub(super) fn is_above(high: &Column<'_>, low: &Column<'_>) -> bool {
    if [high, low].iter().any(|column| column.is_text() || !column.varies()) {
        return false;
    }
    let (mut pairs, mut above) = (0, 0);
    for (a, b) in high.values.iter().zip(&low.values) {
        if a < b {
            return false;
        }
        (pairs, above) = (pairs + usize::from(a >= b), above + usize::from(a > b));
    }
    pairs >= LEAST_PAIRS && 2 * above > pairs
}
