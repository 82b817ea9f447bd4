//! The items that `watchfire-rollout` had at commit 8d835b6, over watchfire-rollout-core and watchfire-detectors-core.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

mod method;
mod verdict;
mod watch;

pub use method::{Kind, Method, Setup};
pub use verdict::{Curve, Finding, Stretch, Verdict, judge};
pub use watch::{Trained, Watch};
pub use watchfire_detectors_core::Direction;
pub use watchfire_rollout_core::{Fits, Health, Metric, Periodic, Rollout, Samples, Span};
