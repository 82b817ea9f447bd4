//! A few figures on how a series behaves, by which to tell that it should be tuned again.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};

use super::history::{History, moments, quantile};

/// A spread or a roughness has changed if it is this many times as large or as small, and a level if it has moved by
/// this many spreads.
const FACTOR: f64 = 2.0;

/// Of the last week. An incident of some hours moves none of them much.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::SeriesSummary)]
pub struct SeriesSummary {
    level: f64,
    /// From the first decile to the last.
    spread: f64,
    /// The mean move from step to step, without the largest tenth.
    roughness: f64,
}

impl SeriesSummary {
    /// That of a history's end.
    pub fn of(history: &History) -> Self {
        let values = history.last_week([History::LEAST_VALUES, 10_080]);
        let known = Vec::from_iter(values.iter().copied().filter(|value| !value.is_nan()));
        let [low, level, high] = [0.1, 0.5, 0.9].map(|share| quantile(known.iter().copied(), share));
        let moves = || known.windows(2).map(|pair| (pair[1] - pair[0]).abs());
        let largest = quantile(moves(), 0.9);
        Self {
            level,
            spread: high - low,
            roughness: moments(&Vec::from_iter(moves().map(|size| size.min(largest))))[0],
        }
    }

    /// Whether the two are far enough apart to be worth another search.
    pub fn differs_from(self, other: Self) -> bool {
        let differ = |a: f64, b: f64| a.max(b) > FACTOR * a.min(b);
        differ(self.spread, other.spread)
            || differ(self.roughness, other.roughness)
            || (self.level - other.level).abs() > FACTOR * self.spread.max(other.spread)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn new_noise_or_a_new_level_is_a_change_and_an_incident_is_not() {
        let of = |seed, make: &dyn Fn(u32, f64) -> f64| {
            let mut random = fastrand::Rng::with_seed(seed);
            let values = (0..10_080).map(|at| (f64::from(at) / 229.0).sin() + make(at, random.f64() / 5.0)).collect();
            SeriesSummary::of(&History { step: watchfire_types::Step::MINUTE, first: 0, values })
        };
        let changed = |make| of(1, &|_, noise| noise).differs_from(of(2, make));
        assert!(!changed(&|_, noise| noise) && !changed(&|at, noise| if at < 300 { 500.0 * noise } else { noise }));
        assert!(changed(&|_, noise| 3.0 * noise) && changed(&|_, noise| 9.0 + noise));
    }
}
