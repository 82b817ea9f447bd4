//! The Moving Metric Detector of Zhang, Nie and Yuan, "Moving Metric Detection and Alerting System at eBay".
//!
//! [`find_period`] estimates the period with ESPRIT, and [`decompose`] splits a series into trend and season
//! with medians and gives the normal range. The `mmd` detector applies both to a rolling window.

mod decomposition;
mod esprit;
mod online;

pub use decomposition::{Decomposition, decompose};
pub use esprit::find_period;
pub(crate) use online::{Mmd, SPACE};
