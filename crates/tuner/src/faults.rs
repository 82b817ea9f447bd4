//! Faults to inject into a history, so that recall can be measured without labels.
//!
//! Their sizes go by the series' own noise and by no detector, from barely visible to gross. Each is tried on a copy of
//! the detector, so none disturbs another.

use std::ops::Range;

use fastrand::Rng;
use watchfire_detectors_core::tuning::history::{History, filled, quantile};

/// A sudden fault must be found within this many steps.
const PROMPT: usize = 8;
/// Noise is measured by its peaks in blocks of this many steps.
const BLOCK: usize = 120;
/// In such peaks.
const SIZES: Range<f64> = 1.2..12.0;

#[derive(Clone, Copy)]
enum Kind {
    Spike,
    Burst,
    Shift,
    Noise,
    Stuck,
    /// The series leaves its course slowly.
    Drift,
}

const MIX: [Kind; 10] = {
    use Kind::*;
    [Spike, Drift, Shift, Burst, Drift, Spike, Noise, Shift, Drift, Stuck]
};

pub(crate) struct Fault {
    pub(crate) start: usize,
    /// What the series is in its place, for as long as a detector has to find it.
    pub(crate) values: Vec<f64>,
    /// Whether the search is kept from seeing it, so that it can confirm the result.
    pub(crate) is_held: bool,
}

pub(crate) struct Injector<'a> {
    history: &'a History,
    /// How far each value is from the three before it.
    jumps: Vec<f64>,
    /// The median block's highest jump, and its furthest mean distance from a period earlier.
    usual_jump: f64,
    usual_distance: f64,
    level: f64,
    is_positive: bool,
}

impl<'a> Injector<'a> {
    pub(crate) fn new(history: &'a History, period: Option<usize>) -> Self {
        let values = filled(&history.values);
        let jump = |four: &[f64]| (four[3] - four[2].clamp(four[0].min(four[1]), four[0].max(four[1]))).abs();
        let jumps = Vec::from_iter([0.0; 3].into_iter().chain(values.windows(4).map(jump)));
        let earlier = values.iter().zip(values.iter().skip(period.unwrap_or(BLOCK)));
        let distances = Vec::from_iter(earlier.scan(0.0, |mean: &mut f64, (earlier, value)| {
            *mean += (value - earlier - *mean) / PROMPT as f64;
            Some(mean.abs())
        }));
        let level = quantile(values.iter().map(|value| value.abs()), 0.5);
        // A series that seldom moves goes by the blocks in which it does, and a constant by its size.
        let usual = |sizes: &[f64]| {
            let usual = quantile(sizes.chunks(BLOCK).map(peak).filter(|&peak| peak > 0.0), 0.5);
            [usual, level / 100.0].into_iter().find(|&size| size > 0.0).unwrap_or(1.0)
        };
        // A stream's past is kept in single precision, so its zeros can be a little below 0.
        let [least, most] = [0.0, 1.0].map(|share| quantile(values.iter().copied(), share));
        let is_positive = least >= -1e-6 * most;
        Self { history, usual_jump: usual(&jumps), usual_distance: usual(&distances), jumps, level, is_positive }
    }

    /// About that many faults within those steps, in order.
    pub(crate) fn inject(&self, steps: Range<usize>, count: usize, random: &mut Rng) -> Vec<Fault> {
        let slow = (self.history.per_day() / 12).clamp(3 * PROMPT, BLOCK);
        let known = Vec::from_iter(steps.clone().filter(|&at| !self.history.values[at].is_nan()));
        let mut faults = Vec::new();
        for number in 0..count.min(known.len()) {
            let (kind, start) = (MIX[number / 2 % MIX.len()], known[random.usize(..known.len())]);
            let length = match kind {
                Kind::Spike => 1,
                Kind::Burst => random.usize(2..5),
                Kind::Shift | Kind::Noise => PROMPT,
                Kind::Stuck | Kind::Drift => slow,
            };
            if start + length <= steps.end {
                faults.push(Fault {
                    start,
                    values: self.values(kind, start..start + length, random),
                    is_held: number % 2 == 1,
                });
            }
        }
        faults.sort_by_key(|fault| fault.start);
        faults
    }

    fn values(&self, kind: Kind, steps: Range<usize>, random: &mut Rng) -> Vec<f64> {
        let (clean, is_local) = (&self.history.values[steps.clone()], random.bool());
        let unit = match (kind, is_local) {
            (Kind::Drift, true) if self.is_positive && self.level > 0.0 => {
                self.usual_distance * (clean[0] / self.level).clamp(0.1, 10.0)
            }
            (Kind::Drift, _) => self.usual_distance,
            (_, true) => peak(&self.jumps[steps.start.saturating_sub(BLOCK)..steps.start])
                .clamp(self.usual_jump / 4.0, 2.0 * self.usual_jump),
            (_, false) => self.usual_jump,
        };
        let size = unit * SIZES.start * (SIZES.end / SIZES.start).powf(random.f64());
        // A count cannot fall far from near 0.
        let size = if random.bool() && (!self.is_positive || clean[0] > unit) { -size } else { size };
        let faulty = |(at, &value): (usize, &f64)| match kind {
            Kind::Spike | Kind::Burst | Kind::Shift => value + size,
            Kind::Noise => value + size * (random.f64() - 0.5),
            Kind::Stuck => clean[0] + 0.0 * value,
            Kind::Drift => value + size * (1.5 * at as f64 / clean.len() as f64).min(1.0),
        };
        let least = if self.is_positive { 0.0 } else { -1e100 };
        clean.iter().enumerate().map(faulty).map(|value| value.clamp(least, 1e100)).collect()
    }
}

fn peak(sizes: &[f64]) -> f64 {
    sizes.iter().copied().fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_series_that_is_ever_negative_gets_negative_faults() {
        let goes_negative = |low: f64| {
            let history =
                History { step: watchfire_types::Step::MINUTE, first: 0, values: [0.1, 0.3, low].repeat(200) };
            let faults = Injector::new(&history, None).inject(0..600, 100, &mut Rng::with_seed(1));
            faults.iter().any(|fault| fault.values.iter().any(|&value| value < -0.1))
        };
        assert_eq!([0.0, -7.5e-9, -0.01].map(goes_negative), [false, false, true]);
    }
}
