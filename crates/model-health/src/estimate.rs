//! A classifier's performance before its labels come: confidence-based estimation.
//!
//! A calibrated score of 0.8 is a label of 1 eight times in ten. So each inference counts as that much of a positive
//! and the rest of a negative, and the usual statistics follow. This sees a change in the inputs. It cannot see concept
//! drift, where the same inputs come to have other labels.

use std::collections::BTreeMap;

use crate::performance::{Curve, Figure, Performance, auc, auc_error};
use crate::sums::share_error;
use crate::tally::Tally;

/// It takes this many labels of each kind. Each knot has the second number of labels, or more.
const LEAST_OF_A_KIND: f64 = 20.0;
const LEAST_A_KNOT: f64 = 100.0;
const MAX_KNOTS: f64 = 24.0;
/// An estimate is from this many of the step's quantiles.
const QUANTILES: usize = 1000;

impl Curve {
    /// Of a step, calibrated on these labels. `None` if they are too few, or its scores are no probabilities.
    pub(crate) fn estimate(&self, tally: &Tally, times: [i64; 2], threshold: f64) -> Option<Performance> {
        let (moments, sketch) = (&tally.score.numbers.moments, &tally.score.numbers.sketch);
        let are_chances = moments.count > 0 && moments.least >= 0.0 && moments.most <= 1.0;
        let (calibration, ranks) = (are_chances.then(|| Calibration::fit(self)).flatten()?, sketch.ranks());
        let points = QUANTILES.min(moments.count as usize);
        let quantiles = Vec::from_iter((0..points).map(|at| ranks.nearest((at as f64 + 0.5) / points as f64)));
        let figures = calibration.estimate(&quantiles, moments.count as f64, threshold);
        Some(Performance { times, figures, mean_label: None })
    }
}

/// From a score to the chance of a 1: straight lines between knots that only rise.
struct Calibration {
    knots: Vec<[f64; 2]>,
    labels: f64,
}

impl Calibration {
    /// Bins of equal weight, pooled where they would fall: isotonic regression on so few that it does not fit noise.
    fn fit(curve: &Curve) -> Option<Self> {
        let points = curve.points();
        let (_, [negatives, positives]) = auc(points.iter().map(|point| point.1));
        let labels = Some(negatives + positives).filter(|_| negatives.min(positives) >= LEAST_OF_A_KIND)?;
        let size = labels / (labels / LEAST_A_KNOT).floor().clamp(2.0, MAX_KNOTS);
        // Each has its weight, and its sums of scores and of labels.
        let (mut bins, mut seen) = (Vec::<[f64; 3]>::new(), 0.0);
        let mut last = None;
        for (score, [no, yes]) in points {
            let place = Some(((seen + (no + yes) / 2.0) / size) as usize);
            if std::mem::replace(&mut last, place) != place {
                bins.push([0.0; 3]);
            }
            let bin = bins.last_mut()?;
            (*bin, seen) = ([bin[0] + no + yes, bin[1] + score * (no + yes), bin[2] + yes], seen + no + yes);
        }
        let mut pooled = Vec::<[f64; 3]>::new();
        for mut bin in bins {
            while let Some(before) = pooled.pop_if(|before| before[2] / before[0] >= bin[2] / bin[0]) {
                bin = std::array::from_fn(|at| bin[at] + before[at]);
            }
            pooled.push(bin);
        }
        Some(Self {
            knots: pooled.iter().map(|[weight, scores, yes]| [scores / weight, yes / weight]).collect(),
            labels,
        })
    }

    /// Beyond the knots it runs on to 0 and to 1.
    fn chance(&self, score: f64) -> f64 {
        let at = self.knots.partition_point(|knot| knot[0] < score);
        let (below, above) = (self.knots.get(at.wrapping_sub(1)), self.knots.get(at));
        let ([x0, y0], [x1, y1]) = (below.copied().unwrap_or([0.0; 2]), above.copied().unwrap_or([1.0; 2]));
        if x1 > x0 { y0 + (y1 - y0) * ((score - x0) / (x1 - x0)).clamp(0.0, 1.0) } else { y1 }
    }

    /// `scores` are in order, and each stands for an equal share of that many inferences.
    fn estimate(&self, scores: &[f64], inferences: f64, threshold: f64) -> BTreeMap<String, Figure> {
        let chances = Vec::from_iter(scores.iter().map(|&score| self.chance(score)));
        let (area, weights) = auc(chances.iter().map(|&chance| [1.0 - chance, chance]));
        let right =
            scores.iter().zip(&chances).map(|(&score, &chance)| if score > threshold { chance } else { 1.0 - chance });
        let accuracy = right.sum::<f64>() / scores.len() as f64;
        // The step's own labels will be a draw, and so were those that it is calibrated on.
        let both = |error: &dyn Fn(f64) -> f64| error(inferences).hypot(error(self.labels));
        let area_error = both(&|count| auc_error(area, weights.map(|weight| weight * count / scores.len() as f64)));
        let all = [
            ("auc_estimate", [area, area_error]),
            ("accuracy_estimate", [accuracy, both(&|count| share_error(accuracy, count))]),
        ];
        let known = all.into_iter().filter(|(_, [value, _])| value.is_finite());
        known.map(|(name, figure)| (name.into(), Figure::new(figure, inferences))).collect()
    }
}
