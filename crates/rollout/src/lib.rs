//! Judges the period after a change against the period before, after the thesis on server rollouts.
//!
//! A [`Rollout`] says what to judge, with which [`Monitor`]s. [`judge`] puts its [`Samples`] into a `frame`, runs each
//! monitor and gives a [`Verdict`]. The default monitor is `relation`; the thesis's are `chow` and the `models`, whose
//! errors meet a `threshold`. [`Fits`] keeps trained models, and a [`Watch`] runs a monitor as an online detector.
//! A [`Method`] names any detector, and a [`Setup`] adds its settings.

mod background;
mod chow;
mod fits;
mod frame;
mod judge;
mod linear;
mod method;
mod models;
mod monitor;
mod monitors;
mod referee;
mod relation;
mod rollout;
mod spaces;
mod threshold;
mod verdict;
mod watch;

use monitor::Monitor;
use rollout::Fill;

pub use fits::Fits;
pub use frame::Samples;
pub use judge::judge;
pub use method::{Method, Setup};
pub use monitor::{Direction, Kind};
pub use referee::Trained;
pub use rollout::{Metric, Periodic, Rollout, Span};
pub use verdict::{Curve, Finding, Health, Stretch, Verdict};
pub use watch::Watch;
