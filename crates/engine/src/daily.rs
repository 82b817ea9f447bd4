//! The highest value of each of the last days: a week's memory of what is usual, in a few numbers.

use watchfire_state::{Persist, v2};
use watchfire_types::Step;

const DAYS: usize = 7;

#[derive(Clone, Default, Persist)]
#[persist(v2::DailyPeaks)]
pub(crate) struct DailyPeaks {
    day: i64,
    /// For each day that had a value. The last is the latest day's, so far.
    peaks: Vec<f64>,
}

impl DailyPeaks {
    pub(crate) fn note(&mut self, time: i64, value: f64) {
        let day = time.div_euclid(Step::DAY.millis());
        match self.peaks.last_mut() {
            Some(peak) if day <= self.day => *peak = peak.max(value),
            _ => {
                self.peaks.drain(..self.peaks.len().saturating_sub(DAYS));
                self.peaks.push(value);
                self.day = day;
            }
        }
    }

    /// Those of the days before the latest.
    pub(crate) fn earlier(&self) -> &[f64] {
        &self.peaks[..self.peaks.len().saturating_sub(1)]
    }

    /// The highest of all days while they are few, and then the second highest, so that one fault teaches nothing.
    pub(crate) fn usual(&self) -> Option<f64> {
        highest(&self.peaks, usize::from(self.peaks.len() > 3))
    }

    /// The second highest of the earlier days.
    pub(crate) fn recurring(&self) -> Option<f64> {
        highest(self.earlier(), 1)
    }

    /// The median of the earlier days.
    pub(crate) fn median(&self) -> Option<f64> {
        highest(self.earlier(), self.earlier().len() / 2)
    }
}

/// The value that has that many above it.
fn highest(values: &[f64], above: usize) -> Option<f64> {
    let mut sorted = [f64::MIN; DAYS + 1];
    sorted.iter_mut().zip(values).for_each(|(place, value)| *place = *value);
    sorted.sort_unstable_by(|a, b| b.total_cmp(a));
    (above < values.len()).then(|| sorted[above])
}
