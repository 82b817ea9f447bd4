//! Trains neural networks with burn. The detectors serve them without it.

pub mod alertiger;
pub mod donut;
mod matrix;
pub mod sequence;
mod weights;

pub use weights::Schedule;
