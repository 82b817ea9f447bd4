//! Anomaly detectors: one value in, one [`Verdict`] out.
//!
//! A [`DetectorKind`] names an algorithm and makes a [`Detector`]. Some learn as they go, and others are [`fitted`] in
//! the background. They see no labels and no future values, do no I/O, and can be saved and loaded between any two
//! values. Each declares a [`space`] of settings, for [`tuning`]. [`mmd`] also offers the eBay paper's formulas over a
//! whole series, and [`quality`] scores flags against labels.

mod alertiger;
mod auto;
mod detector;
mod direction;
mod entry;
pub mod fitted;
pub mod mmd;
mod order;
pub mod quality;
mod registry;
pub mod role;
mod scaled;
mod setup;
pub mod space;
pub mod tuning;

#[cfg(feature = "fit")]
#[doc(hidden)]
pub use auto::WEIGHTS;
pub use detector::{Detector, Evidence, Usual, Verdict};
pub use direction::Direction;
pub use registry::DetectorKind;
pub use setup::Setup;
pub use watchfire_networks_core::alertiger::Network;
