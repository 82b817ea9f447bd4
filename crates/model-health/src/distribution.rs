//! What is kept of a feature's values once their step is over, and how far that is from the steps before.

use std::collections::BTreeSet;

use watchfire_state::{Persist, v2};

use crate::tally::feature::FeatureTally;

/// The numbers are kept as this many, each of which stands for an equal share.
const POINTS: usize = 100;
const MAX_CATEGORIES: usize = 64;
/// For the PSI, no bin's share is less than this, so that a new category has a finite one.
const LEAST_SHARE: f64 = 1e-4;
/// A decile that would cut off a smaller share than this is left out, since the points cannot measure so thin a bin.
const THINNEST_BIN: f64 = 0.05;

#[derive(Persist)]
#[persist(v2::Distribution)]
pub(crate) struct Distribution {
    pub(crate) inferences: u64,
    pub(crate) present: u64,
    /// How many numbers there were, or else vectors, which count by their norms; and those in order.
    pub(crate) numbers: u64,
    pub(crate) points: Vec<f64>,
    pub(crate) range: [f64; 2],
    /// How many texts there were, and the commonest of them.
    pub(crate) texts: u64,
    pub(crate) categories: Vec<(String, u64)>,
}

/// The population stability index, and the Jensen-Shannon distance in bits.
pub(crate) type Drift = [f64; 2];

impl Distribution {
    /// `nearest` gives the number at a level.
    pub(crate) fn new(tally: &FeatureTally, inferences: u64, nearest: Option<impl Fn(f64) -> f64>) -> Self {
        let moments = tally.main_numbers().moments;
        let point = |at: usize| Some(nearest.as_ref()?((at as f64 + 0.5) / POINTS as f64));
        let mut categories: Vec<(&String, u64)> = tally.categories.iter().map(|(name, &count)| (name, count)).collect();
        categories.sort_by(|a, b| b.1.cmp(&a.1).then(a.0.cmp(b.0)));
        Self {
            inferences,
            present: tally.present,
            numbers: moments.count,
            points: (0..POINTS).map_while(point).collect(),
            range: [moments.least, moments.most],
            texts: tally.texts,
            categories: categories
                .into_iter()
                .take(MAX_CATEGORIES)
                .map(|(name, count)| (name.clone(), count))
                .collect(),
        }
    }

    pub(crate) fn count_of(&self, category: &str) -> u64 {
        self.categories.iter().find(|(name, _)| name == category).map_or(0, |(_, count)| *count)
    }

    /// Against earlier steps, each of which has an equal say. The bins are their deciles.
    pub(crate) fn numeric_drift<'a>(&self, earlier: impl Iterator<Item = &'a Self>) -> Option<Drift> {
        let mut reference: Vec<f64> = earlier.flat_map(|step| step.points.iter().copied()).collect();
        if reference.is_empty() || self.points.is_empty() {
            return None;
        }
        reference.sort_by(f64::total_cmp);
        let deciles: Vec<f64> = (1..10).map(|tenth| reference[tenth * reference.len() / 10 - 1]).collect();
        let share = |points: &[f64], bin: &[f64]| {
            let up_to = |edge: f64| points.partition_point(|&point| point <= edge);
            (up_to(bin[1]) - up_to(bin[0])) as f64 / points.len() as f64
        };
        let mut edges = vec![f64::NEG_INFINITY];
        for same in deciles.chunk_by(|a, b| a == b) {
            if same.len() > 1 {
                // A value that is several deciles gets a bin to itself, or a move below a constant would not show.
                edges.extend([same[0].next_down(), same[0]]);
            } else if share(&reference, &[edges[edges.len() - 1], same[0]]) >= THINNEST_BIN {
                edges.push(same[0]);
            }
        }
        edges.push(f64::INFINITY);
        Some(drift(edges.windows(2).map(|bin| [share(&reference, bin), share(&self.points, bin)])))
    }

    /// Likewise. The bins are the categories that any of the steps has kept, and one for the others.
    pub(crate) fn categorical_drift<'a>(&self, earlier: impl Iterator<Item = &'a Self>) -> Option<Drift> {
        let earlier: Vec<&Self> = earlier.filter(|step| !step.categories.is_empty()).collect();
        if earlier.is_empty() || self.categories.is_empty() {
            return None;
        }
        let kept = earlier.iter().flat_map(|step| &step.categories).chain(&self.categories);
        let names: BTreeSet<&str> = kept.map(|(name, _)| name.as_str()).collect();
        let shares = |count: &dyn Fn(&Self) -> u64| {
            let share = |step: &Self| count(step) as f64 / step.texts as f64;
            [earlier.iter().map(|step| share(step)).sum::<f64>() / earlier.len() as f64, share(self)]
        };
        let others = shares(&|step| step.texts - step.categories.iter().map(|(_, count)| count).sum::<u64>());
        Some(drift(names.into_iter().map(|name| shares(&|step| step.count_of(name))).chain([others])))
    }
}

fn drift(bins: impl Iterator<Item = [f64; 2]>) -> Drift {
    let (mut psi, mut divergence) = (0.0, 0.0);
    // A mean of equal shares may be off in its last digit, and that is no drift.
    for shares @ [before, now] in bins.filter(|[before, now]| (before - now).abs() > 1e-12) {
        psi += (now - before) * (now.max(LEAST_SHARE) / before.max(LEAST_SHARE)).ln();
        let term = |share: &f64| share * (2.0 * share / (before + now)).log2() / 2.0;
        divergence += shares.iter().filter(|&&share| share > 0.0).map(term).sum::<f64>();
    }
    [psi, divergence.max(0.0).sqrt()]
}
