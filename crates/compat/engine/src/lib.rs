//! The items that `watchfire-engine` had at commit 8d835b6, over watchfire-engine-core.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

mod controls;
mod output;
mod pipeline;
mod settings;
mod stages;
mod tuning;
mod view;

pub use controls::*;
pub use output::*;
pub use pipeline::*;
pub use settings::*;
pub use stages::*;
pub use tuning::*;
pub use view::*;
pub use watchfire_engine_core::{Matcher, Patterns};
pub use watchfire_rollout::{Direction, Method};
pub use watchfire_state::Put;
