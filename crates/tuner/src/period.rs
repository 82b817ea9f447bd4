//! A series' period, from the peaks of its spectrum.

use realfft::RealFftPlanner;
use watchfire_detectors_core::tuning::history::{History, filled, moments, quantile};

const MAX_PERIOD: usize = 20_160;
const PEAKS: usize = 8;
/// The autocorrelation at a period must be this much above that at half of it. A drift's is not.
const LEAST_RISE: f64 = 0.2;

/// The circular cross-correlation of two sequences that are padded with zeros to `length`, for each lag.
pub(crate) struct Correlator {
    planner: RealFftPlanner<f64>,
    length: usize,
}

pub(crate) type Spectrum = Vec<realfft::num_complex::Complex<f64>>;

impl Correlator {
    /// For sequences of up to that many values, with no lag wrapping into another.
    pub(crate) fn new(values: usize) -> Self {
        Self { planner: RealFftPlanner::new(), length: (2 * values).next_power_of_two() }
    }

    pub(crate) fn spectrum(&mut self, values: &[f64]) -> Spectrum {
        let (fft, mut padded) = (self.planner.plan_fft_forward(self.length), values.to_vec());
        let mut spectrum = fft.make_output_vec();
        padded.resize(self.length, 0.0);
        fft.process(&mut padded, &mut spectrum).expect("the lengths are the plan's");
        spectrum
    }

    pub(crate) fn correlate(&mut self, a: &Spectrum, b: &Spectrum) -> Vec<f64> {
        let fft = self.planner.plan_fft_inverse(self.length);
        let mut product = Vec::from_iter(a.iter().zip(b).map(|(a, b)| a * b.conj() / self.length as f64));
        let mut sums = fft.make_output_vec();
        // It objects only to imaginary parts at the two ends, which real sequences do not have.
        drop(fft.process(&mut product, &mut sums));
        sums
    }
}

/// `None` if no peak is a period that the series repeats with, at least three times.
pub(crate) fn find(history: &History) -> Option<usize> {
    let mut values = filled(&history.values);
    let [low, high] = [0.002, 0.998].map(|share| quantile(values.iter().copied(), share));
    values.iter_mut().for_each(|value| *value = (value.clamp(low, high) - low) / (high - low).max(1e-300));
    let (count, [mean, _], mut correlator) = (values.len(), moments(&values), Correlator::new(values.len()));
    let spectrum = correlator.spectrum(&Vec::from_iter(values.iter().map(|value| value - mean)));
    let (sums, length) = (correlator.correlate(&spectrum, &spectrum), correlator.length);
    let (power, correlation) = (|bin: usize| spectrum[bin].norm_sqr(), |lag: usize| sums[lag] / sums[0]);
    let longest = (count / 3).clamp(2, MAX_PERIOD);
    let is_peak = |&bin: &usize| power(bin) > power(bin - 1) && (bin == length / 2 || power(bin) >= power(bin + 1));
    let mut peaks = Vec::from_iter((length.div_ceil(longest)..=length / 2).filter(is_peak));
    peaks.sort_by(|&a, &b| power(b).total_cmp(&power(a)));
    let period = |&bin: &usize| {
        let near = length / (bin + 1)..=length.div_ceil(bin - 1).min(longest);
        let day = [history.per_day(), 7 * history.per_day()].into_iter().find(|day| near.contains(day));
        day.or_else(|| near.max_by(|&a, &b| correlation(a).total_cmp(&correlation(b))))
    };
    peaks
        .iter()
        .take(PEAKS)
        .filter_map(period)
        .find(|&lag| lag > 1 && correlation(lag) - correlation(lag / 2) > LEAST_RISE)
}

#[cfg(test)]
mod tests {
    use watchfire_types::Step;

    use super::*;

    #[test]
    fn a_period_is_found_through_noise_drift_and_gaps_and_none_is_made_up() {
        let of = |make: &mut dyn FnMut(f64, f64) -> f64| {
            let mut random = fastrand::Rng::with_seed(1);
            let value = |at: u32| if at % 500 < 30 { f64::NAN } else { make(at.into(), random.f64() - 0.5) };
            find(&History { step: Step::MINUTE, first: 0, values: (0..6000).map(value).collect() })
        };
        let wave = |at: f64, period: f64| (at * std::f64::consts::TAU / period).sin();
        assert_eq!(of(&mut |at, noise| wave(at, 1440.0) + noise), Some(1440));
        assert_eq!(of(&mut |at, noise| wave(at, 37.0) + at / 1000.0 + noise), Some(37));
        let mut level = 0.0;
        let walk = of(&mut |_, noise| (level += noise, level).1);
        assert_eq!([walk, of(&mut |_, noise| noise), of(&mut |_, _| 3.0)], [None; 3]);
    }
}
