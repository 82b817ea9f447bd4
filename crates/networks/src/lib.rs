//! Watchfire's neural networks: [`alertiger`], [`donut`], and the thesis's [`sequence`] models.
//!
//! A trained network runs in ndarray. Only [`train`] uses burn, and only with the `training` feature.

// Without training, what only it calls is left over.
#![cfg_attr(not(feature = "training"), allow(dead_code))]

pub mod alertiger;
pub mod donut;
mod matrix;
mod schedule;
pub mod sequence;
#[cfg_attr(not(feature = "training"), path = "no_training.rs")]
pub mod train;

pub use schedule::Schedule;

const NO_TRAINING: &str =
    "this build cannot train networks; build Watchfire with its `training` feature, which is on by default";

/// An error that names the cure, in a build without the `training` feature.
pub fn check_training() -> Result<(), &'static str> {
    if cfg!(feature = "training") { Ok(()) } else { Err(NO_TRAINING) }
}
