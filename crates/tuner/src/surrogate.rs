//! A Gaussian process over one detector's settings, with a Matérn 5/2 kernel.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};
use watchfire_detectors_core::tuning::history::moments;

/// The length scale and the noise's share of the variance are chosen from these, by marginal likelihood.
const LENGTHS: [f64; 4] = [0.15, 0.3, 0.6, 1.2];
const NOISES: [f64; 3] = [0.001, 0.03, 0.3];
/// The deviation of merits that is supposed, with the weight of one observation.
const PRIOR_DEVIATION: f64 = 0.15;

pub(crate) struct Surrogate {
    mean: f64,
    deviation: f64,
    length: f64,
    factor: Cholesky<f64, Dyn>,
    weights: DVector<f64>,
}

fn kernel(distance: f64, length: f64) -> f64 {
    let r = 5f64.sqrt() * distance / length;
    (1.0 + r + r * r / 3.0) * (-r).exp()
}

impl Surrogate {
    /// From the merits so far and the distances between their points. `None` if there are none.
    pub(crate) fn fit(merits: &[f64], distances: &DMatrix<f64>) -> Option<Self> {
        let ([mean, spread], count) = (moments(merits), merits.len());
        let deviation = ((count as f64 * spread * spread + PRIOR_DEVIATION.powi(2)) / (count + 1) as f64).sqrt();
        let y = DVector::from_iterator(count, merits.iter().map(|merit| (merit - mean) / deviation));
        let fit = |(length, noise): (f64, f64)| {
            let covariance =
                distances.map(|distance| kernel(distance, length)) + DMatrix::identity(count, count) * noise;
            let factor = covariance.cholesky()?;
            let weights = factor.solve(&y);
            Some((y.dot(&weights) + factor.ln_determinant(), Self { mean, deviation, length, factor, weights }))
        };
        let all = LENGTHS.into_iter().flat_map(|length| NOISES.map(|noise| (length, noise))).filter(|_| count > 0);
        all.filter_map(fit).min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }

    /// The mean and the deviation of the merit at a point with those distances from the known ones.
    pub(crate) fn predict(&self, distances: impl Iterator<Item = f64>) -> [f64; 2] {
        let mut near =
            DVector::from_iterator(self.weights.len(), distances.map(|distance| kernel(distance, self.length)));
        let mean = self.mean + self.deviation * near.dot(&self.weights);
        self.factor.l_dirty().solve_lower_triangular_mut(&mut near);
        [mean, self.deviation * (1.0 - near.norm_squared()).max(0.0).sqrt()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_sure_between_known_points_and_unsure_far_from_them() {
        let (points, merit) = ([0.0, 0.1, 0.2, 0.3, 0.4, 0.5], |x: f64| (6.0 * x).sin());
        let distances = DMatrix::from_fn(6, 6, |a, b| f64::abs(points[a] - points[b]));
        let surrogate = Surrogate::fit(&points.map(merit), &distances).unwrap();
        let [near, far] = [0.25, 5.0].map(|x| surrogate.predict(points.iter().map(|point| f64::abs(point - x))));
        assert!((near[0] - merit(0.25)).abs() < 0.03 && near[1] < 0.07, "{near:?}");
        assert!((far[0] - surrogate.mean).abs() < 1e-6 && (far[1] - surrogate.deviation).abs() < 1e-6, "{far:?}");
    }
}
