//! The scores of one step against their labels, in memory that does not grow with their number.
//!
//! It keeps what each task would need, since the task shows only in the labels.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};

use super::curve::{Curve, auc, auc_error};
use super::{Figure, Task};
use crate::item::Item;
use crate::sums::Sum;
use crate::sums::share_error;

/// With more classes there is no F1. More whole numbers than the second are amounts, and no classes.
const MAX_CLASSES: usize = 1024;
const MAX_CODES: usize = 20;
const CALIBRATION_BINS: usize = 10;

/// A weighted mean, with its sampling error.
#[derive(Clone, Copy, Default, Persist)]
#[persist(v2::WeightedMean)]
struct Mean {
    weight: f64,
    sum: Sum,
    squares: Sum,
}

impl Mean {
    #[inline]
    fn add(&mut self, x: f64, weight: f64) {
        self.weight += weight;
        self.sum.add(weight * x);
        self.squares.add(weight * x * x);
    }

    fn merge(&mut self, other: &Self) {
        self.weight += other.weight;
        self.sum.merge(other.sum);
        self.squares.merge(other.squares);
    }

    fn value(&self) -> f64 {
        self.sum.value() / self.weight
    }

    /// `drawn` is the share of the weight that was really seen.
    fn figure(&self, drawn: f64) -> [f64; 2] {
        let variance = (self.squares.value() / self.weight - self.value().powi(2)).max(0.0);
        [self.value(), (variance / (self.weight * drawn)).sqrt()]
    }
}

#[derive(Default, Persist)]
#[persist(v2::Outcomes)]
pub(crate) struct Outcomes {
    /// How many labels it has seen, and how many those stand for.
    count: f64,
    pub(crate) weight: f64,
    /// Of numbers: the label, and the score's error as it is, without its sign, and squared.
    amounts: [Mean; 4],
    /// Of labels that are 0 or 1. The table is by label, and then by whether the score was over the threshold.
    pub(crate) curve: Curve,
    table: [[f64; 2]; 2],
    /// Of those, if the score is a probability: the log loss and the squared error.
    chances: [Mean; 2],
    /// Of classes and whole numbers: whether the score was right, and the log loss.
    hits: Mean,
    surprise: Mean,
    /// By class: how often it was the score, the label, and both.
    classes: BTreeMap<u64, [f64; 3]>,
    /// The weight of the scores that were named classes.
    named: f64,
}

/// As scikit-learn clips a probability.
fn surprise(chance: f64) -> f64 {
    -chance.clamp(f64::EPSILON, 1.0 - f64::EPSILON).ln()
}

impl Outcomes {
    #[inline]
    pub(crate) fn add(&mut self, item: &Item, weight: f64, threshold: f64) {
        let Item { score, label, .. } = *item;
        (self.count, self.weight) = (self.count + 1.0, self.weight + weight);
        if let Some(chances) = &item.chances {
            self.named += weight;
            self.add_class(score, label, weight);
            if let Some(least) = chances.iter().map(|[_, chance]| *chance).reduce(f64::min) {
                let rest = (1.0 - chances.iter().map(|[_, chance]| chance).sum::<f64>()).min(least);
                let own = chances.iter().find(|[class, _]| *class == label).map_or(rest, |[_, chance]| *chance);
                self.surprise.add(surprise(own), weight);
            }
        }
        if !item.is_numeric() {
            return;
        }
        let error = score - label;
        for (mean, x) in self.amounts.iter_mut().zip([label, error, error.abs(), error * error]) {
            mean.add(x, weight);
        }
        if score == f64::from(score as i32) && label == f64::from(label as i32) {
            self.add_class(score, label, weight);
        }
        if label == 0.0 || label == 1.0 {
            self.curve.add(score, label == 1.0, weight);
            self.table[label as usize][usize::from(score > threshold)] += weight;
            if (0.0..=1.0).contains(&score) {
                self.chances[0].add(surprise(if label == 1.0 { score } else { 1.0 - score }), weight);
                self.chances[1].add(error * error, weight);
            }
        }
    }

    fn add_class(&mut self, score: f64, label: f64, weight: f64) {
        let hit = f64::from(score == label);
        self.hits.add(hit, weight);
        self.count_class((score + 0.0).to_bits(), [weight, 0.0, hit * weight]);
        self.count_class((label + 0.0).to_bits(), [0.0, weight, 0.0]);
    }

    fn count_class(&mut self, class: u64, more: [f64; 3]) {
        if self.classes.len() <= MAX_CLASSES {
            self.classes.entry(class).or_default().iter_mut().zip(more).for_each(|(own, more)| *own += more);
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        (self.count, self.weight) = (self.count + other.count, self.weight + other.weight);
        self.named += other.named;
        let own = self.amounts.iter_mut().chain(&mut self.chances).chain([&mut self.hits, &mut self.surprise]);
        let others = other.amounts.iter().chain(&other.chances).chain([&other.hits, &other.surprise]);
        own.zip(others).for_each(|(own, other)| own.merge(other));
        self.curve.merge(&other.curve);
        self.table.as_flattened_mut().iter_mut().zip(other.table.as_flattened()).for_each(|(own, more)| *own += more);
        other.classes.iter().for_each(|(&class, &more)| self.count_class(class, more));
    }

    /// For [`Task::infer`]: all of its weight; and that of named classes, of labels that are 0 or 1, and of codes.
    pub(crate) fn signs(&self) -> [f64; 4] {
        let codes = if self.classes.len() <= MAX_CODES { self.hits.weight } else { 0.0 };
        [self.weight, self.named, self.table.as_flattened().iter().sum(), codes]
    }

    /// Whether its scores are probabilities. A score that is always 0 or 1 is a verdict.
    pub(crate) fn has_chances(&self) -> bool {
        self.chances[0].weight >= 0.99 * self.signs()[2] && self.hits.weight < self.chances[0].weight
    }

    pub(crate) fn mean_label(&self) -> f64 {
        self.amounts[0].value()
    }

    /// Each statistic that these labels give.
    pub(crate) fn figures(&self, task: Task) -> BTreeMap<String, Figure> {
        let drawn = self.count / self.weight;
        let all = match task {
            Task::Binary => self.binary(drawn),
            Task::Regression => {
                let [bias, mae, [square, error]] = [1, 2, 3].map(|at| self.amounts[at].figure(drawn));
                vec![("mae", mae), ("rmse", [square.sqrt(), error / (2.0 * square.sqrt())]), ("bias", bias)]
            }
            Task::Multiclass => self.multiclass(drawn),
        };
        let known = all.into_iter().filter(|(_, [value, _])| value.is_finite());
        known.map(|(name, figure)| (name.into(), Figure::new(figure, self.count))).collect()
    }

    fn binary(&self, drawn: f64) -> Vec<(&'static str, [f64; 2])> {
        let ([[rejected, false_alarms], [missed, found]], points) = (self.table, self.curve.points());
        let share = |part: f64, whole: f64| [part / whole, share_error(part / whole, whole * drawn)];
        let ((area, weights), wrong) = (auc(points.iter().map(|point| point.1)), false_alarms + missed);
        let mut all = vec![
            ("auc", [area, auc_error(area, weights.map(|weight| weight * drawn))]),
            ("accuracy", share(rejected + found, rejected + found + wrong)),
            ("precision", share(found, found + false_alarms)),
            ("recall", share(found, found + missed)),
            ("f1", share(found, found + wrong / 2.0)),
        ];
        if self.has_chances() {
            let [log_loss, brier] = self.chances.map(|mean| mean.figure(drawn));
            all.extend([("log_loss", log_loss), ("brier", brier), ("bias", self.amounts[1].figure(drawn))]);
            all.push(("calibration", calibration_error(&points, drawn)));
        }
        all
    }

    fn multiclass(&self, drawn: f64) -> Vec<(&'static str, [f64; 2])> {
        let (accuracy, classes) = (self.hits.value(), self.classes.len() as f64);
        let mut all = vec![
            ("accuracy", [accuracy, share_error(accuracy, self.hits.weight * drawn)]),
            ("log_loss", self.surprise.figure(drawn)),
        ];
        if self.classes.len() <= MAX_CLASSES {
            let each = self.classes.values().map(|[scored, labelled, both]| (*both, (scored + labelled) / 2.0));
            let errors = each.clone().map(|(both, mean)| share_error(both / mean, mean * drawn).powi(2));
            let sum: f64 = each.map(|(both, mean)| both / mean).sum();
            all.push(("f1", [sum / classes, errors.sum::<f64>().sqrt() / classes]));
        }
        all
    }
}

/// The mean distance between score and label, over bins of the score that are a tenth wide. Chance alone makes it
/// about as large as its error.
fn calibration_error(points: &[(f64, [f64; 2])], drawn: f64) -> [f64; 2] {
    let (mut bins, mut weight) = ([[0.0; 2]; CALIBRATION_BINS], 0.0);
    for &(score, [no, yes]) in points {
        let bin = &mut bins[((score * CALIBRATION_BINS as f64 - 1e-9) as usize).min(CALIBRATION_BINS - 1)];
        *bin = [bin[0] + score * (no + yes) - yes, bin[1] + score * (1.0 - score) * (no + yes)];
        weight += no + yes;
    }
    let (gaps, noise) = (bins.iter().map(|bin| bin[0].abs()), bins.iter().map(|bin| (bin[1] / drawn).sqrt()));
    [gaps.sum::<f64>() / weight, noise.sum::<f64>() / weight]
}
