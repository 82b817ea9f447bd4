//! Which settings to try next.

use fastrand::Rng;
use nalgebra::DMatrix;
use statrs::distribution::{Continuous, ContinuousCDF, Normal};

use crate::Strategy;
use crate::cube::Cube;
use crate::surrogate::Surrogate;

/// For each detector, this many points are drawn to choose from: half anywhere, and half near its best.
const DRAWN: usize = 200;
/// A surrogate is fitted on this many of the latest trials.
const MAX_KNOWN: usize = 120;

/// An arm's index, and a point of its cube.
pub(crate) type Proposal = (usize, Vec<f64>);

/// One detector's part of the search.
pub(crate) struct Arm<'a> {
    pub(crate) cube: Cube<'a>,
    /// Each point that was tried, and its merit.
    pub(crate) known: Vec<(Vec<f64>, f64)>,
    /// Whether it may get trials in the round at hand.
    pub(crate) is_open: bool,
}

impl Arm<'_> {
    fn best(&self) -> Option<&(Vec<f64>, f64)> {
        self.known.iter().max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// That of its best trial.
    pub(crate) fn merit(&self) -> Option<f64> {
        Some(self.best()?.1)
    }

    fn draw(&self, near: Option<&[f64]>, random: &mut Rng) -> Option<Vec<f64>> {
        Some(self.cube.draw(near, random)).filter(|point| self.known.iter().all(|known| known.0 != *point))
    }

    /// The new point that promises most, what it promises, and the merit that it is expected to have.
    fn offer(&self, strategy: Strategy, bests: &[f64], random: &mut Rng) -> Option<(Vec<f64>, f64, f64)> {
        let (known, (best_point, best)) = (&self.known[self.known.len().saturating_sub(MAX_KNOWN)..], self.best()?);
        let distances = DMatrix::from_fn(known.len(), known.len(), |a, b| self.cube.distance(&known[a].0, &known[b].0));
        let surrogate = Surrogate::fit(&Vec::from_iter(known.iter().map(|known| known.1)), &distances)?;
        let rate = |point: Vec<f64>| {
            let guess = surrogate.predict(known.iter().map(|known| self.cube.distance(&known.0, &point)));
            let promise = match strategy {
                Strategy::SwEi => similarity_weighted(guess, *best, bests),
                _ => expected_improvement(guess, bests.iter().copied().fold(f64::MIN, f64::max)),
            };
            (point, promise, guess[0])
        };
        let points = (0..DRAWN).filter_map(|number| self.draw((number % 2 == 0).then_some(best_point), random));
        points.map(rate).max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// Equation 9.
fn expected_improvement([mean, deviation]: [f64; 2], best: f64) -> f64 {
    let (z, normal) = ((mean - best) / deviation, Normal::standard());
    if deviation > 0.0 { (mean - best) * normal.cdf(z) + deviation * normal.pdf(z) } else { 0.0 }
}

/// Equation 11. The similarity of two detectors is 0, so all of the weight falls on the best of the point's own.
fn similarity_weighted([mean, deviation]: [f64; 2], own_best: f64, bests: &[f64]) -> f64 {
    let z = bests.iter().map(|best| (mean - best) / deviation).sum::<f64>() / bests.len() as f64;
    expected_improvement([mean, deviation], own_best)
        + if deviation > 0.0 { deviation * Normal::standard().pdf(z) } else { 0.0 }
}

/// Up to `count` new points. While one is chosen, those before it are taken to have
/// had the merit that was expected of them.
pub(crate) fn propose(arms: &mut [Arm<'_>], strategy: Strategy, count: usize, random: &mut Rng) -> Vec<Proposal> {
    let bests = Vec::from_iter(arms.iter().filter_map(Arm::merit));
    let offer = |arm: &Arm<'_>, random: &mut Rng| match strategy {
        _ if !arm.is_open => None,
        Strategy::Random => (0..DRAWN).find_map(|_| arm.draw(None, random)).map(|point| (point, 0.0, 0.0)),
        _ => arm.offer(strategy, &bests, random),
    };
    let (mut offers, mut proposed) = (Vec::from_iter(arms.iter().map(|arm| offer(arm, random))), Vec::new());
    while proposed.len() < count {
        let open = offers.iter().enumerate().filter_map(|(index, offer)| Some((index, offer.as_ref()?.1)));
        let open =
            open.map(|(index, promise)| (index, if strategy == Strategy::Random { random.f64() } else { promise }));
        let Some((index, _)) = open.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        let Some((point, _, merit)) = offers[index].take() else { break };
        arms[index].known.push((point.clone(), merit));
        offers[index] = offer(&arms[index], random);
        proposed.push((index, point));
    }
    proposed.iter().for_each(|(index, _)| drop(arms[*index].known.pop()));
    proposed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_functions_give_what_a_table_of_the_normal_distribution_does() {
        // z = 0.5 against the point's own best, and -0.5 on average.
        let improvement = 1.0 * 0.691_462 + 2.0 * 0.352_065;
        assert!((expected_improvement([3.0, 2.0], 2.0) - improvement).abs() < 1e-5);
        assert!((similarity_weighted([3.0, 2.0], 2.0, &[2.0, 6.0]) - improvement - 2.0 * 0.352_065).abs() < 1e-5);
        assert_eq!(similarity_weighted([3.0, 0.0], 2.0, &[2.0]), 0.0);
    }

    #[test]
    fn the_surrogate_comes_nearer_to_a_peak_than_chance_does() {
        let miss = |strategy, seed| {
            let cube = Cube { space: crate::Plan::default().detectors[0].space(), periods: &[2] };
            let merit = |point: &[f64]| -4.0 * point.iter().map(|x| (x - 0.8).powi(2)).sum::<f64>();
            let (mut random, start) = (Rng::with_seed(seed), vec![0.3; 6]);
            let mut arms = [Arm { cube, known: vec![(start.clone(), merit(&start))], is_open: true }];
            for _ in 0..10 {
                for (_, point) in propose(&mut arms, strategy, 4, &mut random) {
                    arms[0].known.push((point.clone(), merit(&point)));
                }
            }
            assert_eq!(arms[0].known.len(), 41);
            -arms[0].best().unwrap().1
        };
        let [weighted, plain, chance] =
            [Strategy::SwEi, Strategy::Ei, Strategy::Random].map(|strategy| miss(strategy, 1) + miss(strategy, 2));
        assert!(weighted.max(plain) < chance / 2.0, "{weighted} {plain} {chance}");
    }
}
