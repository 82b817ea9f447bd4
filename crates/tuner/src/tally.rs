//! What a detector's scores say of its precision and recall at any threshold.
//!
//! Recall is the share of the injected faults that it finds. Every alarm on the history as it was counts as false, and
//! precision follows from supposing that faults come at a certain rate. Real incidents cost each good detector alike.

use watchfire_detectors_core::tuning::history::moments;
use watchfire_detectors_core::{Evidence, Verdict};

use crate::cube::rounded;

/// One fault is supposed in this many steps.
const STEPS_PER_FAULT: f64 = 500.0;
/// Each block of this many steps with an outlier is an alarm. Evidence that lasts is one alarm until it has been under
/// that share of the threshold for that many blocks.
const BLOCK: usize = 8;
const CALM: (f64, usize) = (0.55, 3);
/// A gain is taken to be lower by this many standard errors, over this many slices of time.
const CLEAR_ERRORS: f64 = 2.0;
const SLICES: usize = 16;

/// The highest score for an outlier, and for evidence that lasts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Peaks([f32; 2]);

impl Peaks {
    pub(crate) fn with(mut self, verdict: Option<Verdict>) -> Self {
        if let Some(Verdict { score, evidence, .. }) = verdict {
            let peak = &mut self.0[usize::from(evidence != Evidence::Outlier)];
            *peak = peak.max(score as f32);
        }
        self
    }

    fn over(self, threshold: f64) -> [f64; 2] {
        self.0.map(|peak| f64::from(peak) / threshold)
    }
}

/// Steps count from the first that was judged.
#[derive(Clone, Default)]
pub(crate) struct Tally {
    /// How many steps have been judged, and how many of them had a value.
    steps: usize,
    values: usize,
    blocks: Vec<Peaks>,
    faults: Vec<Found>,
}

#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) step: usize,
    pub(crate) is_held: bool,
    pub(crate) peaks: Peaks,
    /// The highest score in the same steps without the fault. An alarm that is on anyway finds nothing.
    pub(crate) clean: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct Rates {
    pub(crate) recall: f64,
    /// For each step that has a value.
    pub(crate) alarms: f64,
}

impl Rates {
    pub(crate) fn precision(self) -> f64 {
        self.recall / (self.recall + self.alarms * STEPS_PER_FAULT).max(1e-12)
    }

    pub(crate) fn f_score(self, beta: f64) -> f64 {
        let precision = self.precision();
        (1.0 + beta * beta) * precision * self.recall / (beta * beta * precision + self.recall).max(1e-12)
    }
}

impl Tally {
    /// Takes the next step of the history as it was.
    pub(crate) fn add(&mut self, value: f64, verdict: Option<Verdict>) {
        self.blocks.resize(self.steps / BLOCK + 1, Peaks::default());
        self.blocks[self.steps / BLOCK] = self.blocks[self.steps / BLOCK].with(verdict);
        (self.steps, self.values) = (self.steps + 1, self.values + usize::from(!value.is_nan()));
    }

    pub(crate) fn add_fault(&mut self, found: Found) {
        self.faults.push(found);
    }

    /// For each block: whether it has a new alarm, and whether a lasting one was on when it began.
    fn alarms(&self, threshold: f64) -> Vec<[bool; 2]> {
        let (mut calm, mut is_on) = (0, false);
        let alarm = |peaks: &Peaks| {
            let ([outlier, lasting], was_on) = (peaks.over(threshold), is_on);
            calm = if lasting > CALM.0 { 0 } else { calm + 1 };
            is_on = lasting > 1.0 || (was_on && calm < CALM.1);
            [(is_on && !was_on) || outlier > 1.0, was_on]
        };
        self.blocks.iter().map(alarm).collect()
    }

    /// Without one slice of time, if one is named.
    fn rates(&self, threshold: f64, is_held: bool, without: Option<usize>) -> Rates {
        let keeps = |&step: &usize| Some(step * SLICES / self.steps) != without;
        let faults = self.faults.iter().filter(|fault| fault.is_held == is_held && keeps(&fault.step));
        let blocks = self.alarms(threshold);
        let is_hit = |fault: &Found| {
            let ([outlier, lasting], [_, was_on]) = (fault.peaks.over(threshold), blocks[fault.step / BLOCK]);
            f64::from(fault.clean <= threshold && (outlier > 1.0 || (lasting > 1.0 && !was_on)))
        };
        let values = self.values as f64 * if without.is_some() { 1.0 - 1.0 / SLICES as f64 } else { 1.0 };
        let steps = (0..).step_by(BLOCK).zip(&blocks).filter(|(_, [is_new, _])| *is_new).map(|(step, _)| step);
        let alarms = steps.filter(keeps).count() as f64 / values.max(1.0);
        Rates { recall: moments(&Vec::from_iter(faults.map(is_hit)))[0], alarms }
    }

    /// By the faults that the search sees, or by those that are held from it.
    pub(crate) fn at(&self, threshold: f64, is_held: bool) -> Rates {
        self.rates(threshold, is_held, None)
    }

    /// The threshold of two digits with the highest F-score, and that score. Each counts with its neighbours, so that
    /// none lies at the very edge of the noise.
    pub(crate) fn best_threshold(&self, beta: f64) -> (f64, f64) {
        let rated = |threshold| (threshold, self.at(threshold, false).f_score(beta));
        let all = Vec::from_iter((-30..=40).map(|power| rated(rounded(1.05f64.powi(power)))));
        let mean = |near: &[(f64, f64)]| (near[2].0, near.iter().map(|rated| rated.1).sum::<f64>() / near.len() as f64);
        // Of equal ones, this takes the highest.
        all.windows(5).map(mean).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((1.0, 0.0))
    }

    /// By how much it beats the other on the held faults beyond chance, by a jackknife over slices of time.
    pub(crate) fn clear_gain(&self, threshold: f64, (other, other_threshold): (&Self, f64), beta: f64) -> f64 {
        let without = |slice: usize| {
            let score = |tally: &Self, threshold| tally.rates(threshold, true, Some(slice)).f_score(beta);
            score(self, threshold) - score(other, other_threshold)
        };
        let [gain, spread] = moments(&Vec::from_iter((0..SLICES).map(without)));
        gain - CLEAR_ERRORS * spread * ((SLICES - 1) as f64).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 16,000 steps with an outlier of that score in every 250, and 320 faults with scores by their number.
    fn tally(noise: f64, fault: impl Fn(usize) -> f64) -> Tally {
        let mut tally = Tally::default();
        for step in 0..16_000 {
            let (score, evidence) = (if step % 250 < 2 { noise } else { 0.0 }, Evidence::Outlier);
            tally.add(0.0, Some(watchfire_types::build!(Verdict { score, evidence })));
        }
        for number in 0..320 {
            let peaks = Peaks([fault(number / 2) as f32, 0.0]);
            tally.add_fault(Found { step: 50 * number, is_held: number % 2 == 1, peaks, clean: 0.0 });
        }
        tally
    }

    #[test]
    fn the_threshold_parts_faults_from_noise_and_follows_the_preference() {
        let tally = tally(2.0, |number| if number % 2 == 0 { 9.0 } else { 1.0 });
        let Rates { recall, alarms } = tally.at(0.5, false);
        assert_eq!([recall, alarms, tally.at(3.0, true).recall], [1.0, 1.0 / 250.0, 0.5]);
        let [strict, keen] = [0.5, 3.0].map(|beta| tally.best_threshold(beta).0);
        assert!((2.3..9.0).contains(&strict) && keen < 1.0, "{strict} {keen}");
    }

    #[test]
    fn a_lasting_alarm_counts_once_and_hides_like_faults_until_it_has_calmed() {
        let blocks = [2.0, 0.7, 2.0, 0.7, 0.0, 0.0, 0.0, 0.0].map(|lasting| Peaks([0.0, lasting])).to_vec();
        let rates = |block: usize, peaks| {
            let faults = vec![Found { step: block * BLOCK, is_held: false, peaks: Peaks(peaks), clean: 0.7 }];
            Tally { steps: 64, values: 64, blocks: blocks.clone(), faults }.at(1.0, false)
        };
        let all = [rates(3, [0.0, 9.0]), rates(3, [9.0, 0.0]), rates(7, [0.0, 9.0])];
        assert_eq!((all.map(|rates| rates.recall), all[0].alarms), ([0.0, 1.0, 1.0], 1.0 / 64.0));
    }

    #[test]
    fn a_gain_that_one_stretch_of_time_brings_is_not_clear() {
        let finds =
            |more: fn(usize) -> bool| tally(0.0, move |number| 9.0 * f64::from(number % 2 == 0 || more(number)));
        let beats = |more| finds(more).clear_gain(1.0, (&finds(|_| false), 1.0), 1.0) > 0.0;
        assert_eq!(
            [beats(|number| number % 10 == 1), beats(|number| number < 20), beats(|_| false)],
            [true, false, false]
        );
    }
}
