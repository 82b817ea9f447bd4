//! The values that a metric can have by its name. A band that is shown stays within them, as the values do.

use watchfire_detectors_core::Verdict;
use watchfire_types::{Anomaly, build};

use crate::Role;
use watchfire_detectors_core::role::{Convention, Unit};

/// A name can mislead: a ratio may be over 1, and a process may use 300% of a core. An expected value that is this much
/// over the highest shows that.
const SLACK: f64 = 1.1;

/// The lowest and the highest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds([f64; 2]);

impl Default for Bounds {
    fn default() -> Self {
        Self([f64::MIN, f64::MAX])
    }
}

impl Bounds {
    pub(crate) fn of(convention: &Convention, is_counter: bool) -> Self {
        match convention.unit {
            Unit::Percent => Self([0.0, 100.0]),
            _ if convention.unit == Unit::Fraction || convention.is_probe => Self([0.0, 1.0]),
            Unit::Unknown if convention.role == Role::Other && !is_counter => Self::default(),
            _ => Self([0.0, f64::MAX]),
        }
    }

    /// An expected value and the edges of its band, within those bounds that the series does not belie.
    #[inline]
    fn clamp(self, band: [f64; 3], value: f64) -> [f64; 3] {
        let Self([low, high]) = self;
        let low = if value < low || band[2] < low { f64::MIN } else { low };
        let high = if value > high || band[0] > SLACK * high { f64::MAX } else { high };
        band.map(|edge| edge.max(low).min(high))
    }

    #[inline]
    pub(crate) fn limit(self, verdict: Verdict, value: f64) -> Verdict {
        if verdict.lower >= self.0[0] && verdict.upper <= self.0[1] {
            return verdict;
        }
        let [expected, lower, upper] = self.clamp([verdict.expected, verdict.lower, verdict.upper], value);
        build!(Verdict { expected, lower, upper, ..verdict })
    }

    /// The same for an anomaly, whose band may have moved with its season since.
    pub(crate) fn around(self, anomaly: Anomaly) -> Anomaly {
        let Anomaly { value: Some(value), expected: Some(expected), lower: Some(lower), upper: Some(upper), .. } =
            anomaly
        else {
            return anomaly;
        };
        let [expected, lower, upper] = self.clamp([expected, lower, upper], value).map(Some);
        build!(Anomaly { expected, lower, upper, ..anomaly })
    }
}
