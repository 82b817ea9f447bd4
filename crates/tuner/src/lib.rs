//! Chooses a detector, its settings and its threshold for one series, without labels. After AutoKAD.
//!
//! [`tune`] takes a history and a [`Plan`]. The `search` proposes settings from a `cube` with a `surrogate` and an
//! `acquisition` function. A `trial` runs each on the history, and gives a `tally` of its alarms and of the injected
//! `faults` that it found, and the paper's `mse_nf`. `recommend` makes an [`Outcome`] of the trials. [`Knowledge`]
//! keeps what searches found, by the clusters of `rocka`.

mod acquisition;

mod cube;
mod faults;

mod knowledge;
mod mse_nf;
mod period;
mod plan;
mod recommend;
mod rocka;
mod search;
mod surrogate;
mod tally;
mod trial;

pub use knowledge::{Knowledge, WarmStart};
pub use plan::{Objective, Observer, Plan, Strategy};
pub use recommend::Outcome;
pub use search::tune;
pub use trial::backtest;
