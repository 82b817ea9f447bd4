//! The items that `watchfire-tuner` had at commit 8d835b6, over watchfire-tuner-core.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

mod knowledge;
mod search;

pub use knowledge::{Knowledge, Lesson};
pub use search::{Observer, Outcome, Plan, Rated, backtest, tune};
pub use watchfire_detectors_core::tuning::{History, Measures, Preference, SeriesSummary as Character, Start};
pub use watchfire_tuner_core::{Objective, Strategy};
