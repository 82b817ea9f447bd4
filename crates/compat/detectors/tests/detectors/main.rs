//! The detectors on generated series.

#![allow(clippy::unwrap_used, deprecated)]

mod alertiger;
mod auto;
mod every;
mod mmd_paper;
mod series;
