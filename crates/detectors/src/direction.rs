//! Which moves of a metric count.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};

/// Which way a target must move to count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Direction)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    #[default]
    Both,
    Up,
    Down,
}

impl Direction {
    /// Whether a move by that much goes this way.
    pub fn heeds(self, deviation: f64) -> bool {
        self == Self::Both || (self == Self::Up) == (deviation > 0.0)
    }
}
