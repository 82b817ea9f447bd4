//! Faults of a feature that need no history to learn from: it is stuck, or its type changes.

mod stuck;
mod types;

use watchfire_types::Evidence;

pub use self::stuck::{Reference, StuckCheck};
pub use self::types::TypeCheck;

/// What a step does to an anomaly.
pub enum Transition {
    None,
    Open(Finding),
    Close,
}

pub struct Finding {
    pub evidence: Evidence,
    pub statistic: &'static str,
    pub start: i64,
    pub steps: u32,
    pub value: f64,
    pub expected: Option<f64>,
    pub note: String,
}
