//! Online anomaly detectors: one value in, one [`Verdict`] out.
//!
//! A [`DetectorKind`] names an algorithm and makes a [`Detector`] for one series. Detectors see no
//! labels and no future values, do no I/O, and can be saved and loaded between any two values.
//! Each declares a [`space`] of settings. [`mmd`] also offers the eBay paper's formulas over a whole series, [`alertiger`] what training its network needs,
//! and [`quality`] scores flags against labels.

pub mod alertiger;
mod auto;
mod detector;
pub mod mmd;
mod order;
pub mod quality;
mod registry;
mod scaled;
pub mod sealed;
pub mod space;

pub use detector::{Detector, Evidence, StateError, Step, Verdict};
pub use registry::DetectorKind;
