//! The items that `watchfire-events` had at commit 8d835b6, over watchfire-types and watchfire-formats.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

pub mod avro;
pub mod collect;
pub mod file;
mod input;
pub mod json;
mod output;

pub use input::*;
pub use output::*;
pub use watchfire_types::{FeatureValue, Names, Secret, Time, Values, metric, parse_duration, words};
