//! The items that `watchfire-detectors` had at commit 8d835b6, over watchfire-detectors-core.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

mod detector;
pub mod mmd;

pub use detector::{Detector, DetectorKind, Evidence, Verdict};
pub use watchfire_detectors_core::{quality, space};
pub use watchfire_state::{StateError, sealed};
pub use watchfire_types::Step;

pub mod alertiger {
    pub use watchfire_networks_core::alertiger::{Band, FITS, History, Layer, Network, Part, Window};
}
