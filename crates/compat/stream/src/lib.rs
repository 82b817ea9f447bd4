//! The items that `watchfire-stream` had at commit 8d835b6, over watchfire-service.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

mod cluster;
mod config;
mod control;
mod errors;
mod rollouts;
mod service;

pub use cluster::*;
pub use config::*;
pub use control::*;
pub use errors::*;
pub use rollouts::*;
pub use service::*;
pub use watchfire_service::Status;
