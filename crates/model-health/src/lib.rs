//! The statistics, checks and performance of a model's inferences.
//!
//! A [`Model`] adds each raw inference to the `tally` of its step, and only notes statistics that a team computed.
//! When the step closes, a tally becomes `statistics`, with its `labels` and the drift of each `distribution`. Each
//! feature has a `history` of its latest steps, by which a report can `compare`. It also has a [`Behaviour`], which the
//! [`checks`] hold against other models' and against a training [`Profile`].
//!
//! A step of raw inferences also gives its [`Performance`], from a `ledger` of labels or as an `estimate`, and a
//! `description` of its features from a sample of whole rows. A [`Monitor`] holds those against the steps before,
//! a sibling's or a [`Reference`].

mod behaviour;
pub mod checks;
mod compare;
mod description;
mod distribution;
mod estimate;
mod feature_step;
mod history;
mod input;
mod item;
mod labels;
mod ledger;
mod measure;
mod model;
mod monitor;
mod options;
mod performance;
mod profile;
mod reference;
mod statistics;
mod sums;
mod tally;

pub use feature_step::{Behaviour, FeatureStep, Variety};
pub use input::{Event, Request};
pub use measure::Measure;
pub use model::{Closed, Model};
pub use monitor::{Context, Found, Monitor, Reference, Review, SliceSearch, Transition, Watch};
pub use options::Options;
pub use performance::{Metric, Performance, Task};
pub use profile::Profile;
pub use reference::ReferenceRows;
pub use sums::share_error;
