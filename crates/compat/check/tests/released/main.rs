//! A program for commit 8d835b6. It names every public item of that commit's packages, and runs their main paths.
//!
//! It also compiles and passes against that commit itself. So nothing here may change, other than to check more.

#![allow(deprecated, clippy::unwrap_used)]

mod items;
mod offline;
mod service;
