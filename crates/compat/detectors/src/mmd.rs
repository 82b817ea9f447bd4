//! The eBay paper's formulas over a whole series.

use ndarray::Array1;
use watchfire_adapt::Convert;
use watchfire_detectors_core::mmd as living;
pub use watchfire_detectors_core::mmd::find_period;

use crate::Verdict;

pub struct Decomposition {
    pub trend: Array1<f64>,
    living: living::Decomposition,
}

impl Decomposition {
    pub fn season(&self, index: usize) -> f64 {
        self.living.season(index)
    }

    pub fn judge(&self, index: usize, value: f64) -> Verdict {
        self.living.judge(index, value).convert()
    }
}

pub fn decompose(x: &[f64], period: usize) -> Decomposition {
    let living = living::decompose(x, period);
    Decomposition { trend: living.trend.clone(), living }
}
