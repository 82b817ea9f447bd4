//! Judges the period after a change against the period before, after the thesis on server rollouts.
//!
//! A [`Rollout`] says what to judge, with which monitors. [`judge()`] puts its [`Samples`] into a `frame`, runs each
//! monitor and gives a [`Verdict`]. The default monitor is `relation`. The thesis's are the detectors
//! crate's fitted models, whose errors meet a `threshold`, and Chow's test. [`Fits`] keeps trained models.
//!
//! A rollout that has a `canary` goes to [`compare`], with its [`Fleet`]. Both ways take few errors as `counts`.

mod canary;
mod counts;
mod fits;
mod frame;
mod judge;

mod monitor;
mod monitors;

mod relation;
mod rollout;

mod threshold;
mod verdict;

use monitor::Monitor;
use rollout::Fill;

pub use canary::{Fleet, compare};
pub use fits::Fits;
pub use frame::Samples;
pub use judge::judge;

pub use rollout::{Metric, Periodic, Rollout, Span};
pub use verdict::{Curve, Effect, EffectUnit, Finding, Health, Stretch, Verdict};
