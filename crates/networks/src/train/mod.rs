//! Trains the networks, with burn.

mod alertiger;
mod donut;
mod sequence;
mod tensor;
mod weights;

pub use self::alertiger::alertiger;
pub use self::donut::donut;
pub use self::sequence::sequence;
