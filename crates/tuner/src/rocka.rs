//! ROCKA (Li et al., 2018): series are alike if their baselines are, whatever their unit, level and phase.

use watchfire_detectors_core::tuning::history::{History, filled, moments, quantile};
use watchfire_state::{Persist, v2};
use watchfire_types::Step;

use crate::period::{Correlator, Spectrum};

/// A baseline is the last week as up to this many means, of at least this many steps each. That is its smoothing.
const POINTS: usize = 336;
const LEAST_SMOOTHED: usize = 6;
/// This share of the values, the furthest from the mean, is taken for anomalous and bridged.
const EXTREME: f64 = 0.05;
/// A baseline with less than this share of the deviation is that of noise, and those are all alike.
const FLAT: f64 = 0.55;
/// DBSCAN's radius, and the neighbours that make a core.
const RADIUS: f64 = 0.05;
const NEIGHBOURS: usize = 4;
/// A series joins the nearest medoid within this distance.
const NEAR: f64 = 0.2;

/// A series' baseline, of length 1; or empty, if it is flat.
#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::Shape)]
pub(crate) struct Shape {
    step: Step,
    baseline: Vec<f32>,
}

impl Shape {
    pub(crate) fn of(history: &History) -> Self {
        let mut values = filled(history.last_week([POINTS, 100_000]));
        let [mean, _] = moments(&values);
        let limit = quantile(values.iter().map(|value| (value - mean).abs()), 1.0 - EXTREME);
        values.iter_mut().filter(|value| (**value - mean).abs() > limit).for_each(|value| *value = f64::NAN);
        let (values, points) = (filled(&values), POINTS.min(values.len() / LEAST_SMOOTHED).max(1));
        let part =
            |point: usize| moments(&values[point * values.len() / points..(point + 1) * values.len() / points])[0];
        let points = Vec::from_iter((0..points).map(part));
        let ([mean, deviation], [_, whole]) = (moments(&points), moments(&values));
        let scaled = points.iter().map(|x| ((x - mean) / deviation / (points.len() as f64).sqrt()) as f32);
        Self {
            step: history.step,
            baseline: scaled.filter(|_| deviation > FLAT * whole && whole > 1e-11 * mean.abs()).collect(),
        }
    }
}

/// Measures the distances from some shapes.
pub(crate) struct ShapeDistances<'a> {
    shapes: Vec<(&'a Shape, Spectrum)>,
    correlator: Correlator,
}

impl<'a> ShapeDistances<'a> {
    pub(crate) fn new(shapes: impl Iterator<Item = &'a Shape>) -> Self {
        let mut correlator = Correlator::new(POINTS);
        let mut spectrum =
            |shape: &Shape| correlator.spectrum(&Vec::from_iter(shape.baseline.iter().map(|&x| f64::from(x))));
        Self { shapes: shapes.map(|shape| (shape, spectrum(shape))).collect(), correlator }
    }

    /// The shape-based distance: 1 less the highest normalised cross-correlation over all shifts.
    fn distance(&mut self, a: usize, b: usize) -> f64 {
        let [(a, own), (b, other)] = [&self.shapes[a], &self.shapes[b]];
        if a.step != b.step || a.baseline.is_empty() || b.baseline.is_empty() {
            return f64::from(a != b);
        }
        1.0 - self.correlator.correlate(own, other).into_iter().fold(0.0, f64::max)
    }

    /// The index of the shape that is nearest to the last one, if it is near enough.
    pub(crate) fn nearest_to_last(&mut self) -> Option<usize> {
        let last = self.shapes.len().checked_sub(1)?;
        let near = (0..last).map(|other| (other, self.distance(other, last))).filter(|near| near.1 <= NEAR);
        near.min_by(|a, b| a.1.total_cmp(&b.1)).map(|nearest| nearest.0)
    }

    /// DBSCAN. Gives each cluster's medoid, and then the shapes that are in none.
    pub(crate) fn cluster(&mut self) -> [Vec<usize>; 2] {
        let count = self.shapes.len();
        let below = Vec::from_iter((0..count).map(|a| Vec::from_iter((0..a).map(|b| self.distance(a, b)))));
        let distance = |a: usize, b: usize| if a == b { 0.0 } else { below[a.max(b)][a.min(b)] };
        let neighbours = |a: usize| (0..count).filter(move |&b| a != b && distance(a, b) <= RADIUS);
        let is_core = Vec::from_iter((0..count).map(|a| neighbours(a).count() >= NEIGHBOURS));
        let (mut is_taken, mut medoids) = (vec![false; count], Vec::new());
        for seed in (0..count).filter(|&seed| is_core[seed]) {
            let (mut members, mut open) = (Vec::new(), vec![seed]);
            while let Some(next) = open.pop() {
                if !std::mem::replace(&mut is_taken[next], true) {
                    members.push(next);
                    open.extend(neighbours(next).filter(|_| is_core[next]));
                }
            }
            let spread = |a: usize| members.iter().map(|&b| distance(a, b).powi(2)).sum::<f64>();
            medoids.extend(members.iter().copied().min_by(|&a, &b| spread(a).total_cmp(&spread(b))));
        }
        [medoids, (0..count).filter(|&at| !is_taken[at]).collect()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shapes_cluster_whatever_their_unit_phase_spikes_and_gaps() {
        let shape = |number: usize| {
            let (mut random, size) = (fastrand::Rng::with_seed(number as u64), 10f64.powi(number as i32 - 8));
            let value = |at: usize| {
                let phase = (at + number) as f64 / 288.0;
                let validation = [(phase * std::f64::consts::TAU).sin(), 0.0, (phase / 3.0).fract(), phase]
                    [if number < 15 { number / 5 } else { 3 }];
                let blemish = [40.0, f64::NAN].get(random.usize(..200)).unwrap_or(&0.0);
                size * (5.0 + validation + 0.1 * random.f64() + blemish)
            };
            Shape::of(&History {
                step: Step::from_millis(300_000).unwrap(),
                first: 0,
                values: (0..2016).map(value).collect(),
            })
        };
        let shapes = Vec::from_iter((0..17).map(shape));
        let [medoids, loose] = ShapeDistances::new(shapes.iter()).cluster();
        assert_eq!((Vec::from_iter(medoids.iter().map(|medoid| medoid / 5)), loose), (vec![0, 1, 2], vec![15, 16]));
        let nearest =
            |last: usize| ShapeDistances::new([0, 5, last].into_iter().map(|at| &shapes[at])).nearest_to_last();
        assert_eq!([3, 7, 16].map(nearest), [Some(0), Some(1), None]);
    }
}
