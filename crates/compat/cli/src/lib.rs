//! The items that `watchfire-cli` had at commit 8d835b6, over watchfire-cli-core.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

pub use watchfire_cli_core::main;
