//! Online anomaly detectors: one value in, one [`Verdict`] out.
//!
//! A [`DetectorKind`] names an algorithm and makes a [`Detector`] for one series. Detectors see no
//! labels and no future values, do no I/O, and can be saved and loaded between any two values.
//! [`mmd`] also offers the eBay paper's formulas over a whole series.

mod auto;
mod detector;
pub mod mmd;
mod order;
mod registry;

pub use detector::{Detector, StateError, Step, Verdict};
pub use registry::DetectorKind;
