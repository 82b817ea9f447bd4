//! What the config says of a model.

use watchfire_types::Grid;

use crate::performance::THRESHOLD;
use crate::{Profile, Reference, Task};

/// They may differ from one call to the next.
pub struct Options<'a> {
    pub grid: &'a Grid,
    /// For how long a label is waited for, in milliseconds.
    pub label_window: i64,
    /// A feature that has been absent for this many steps is forgotten.
    pub forget_steps: i64,
    /// Whether values may be kept, to be shown in reports.
    pub examples: bool,
    pub profile: Option<&'a Profile>,
    pub reference: Option<&'a Reference>,
    pub task: Option<Task>,
    /// A score over this says yes.
    pub threshold: Option<f64>,
}

impl Options<'_> {
    pub(crate) fn threshold(&self) -> f64 {
        self.threshold.unwrap_or(THRESHOLD)
    }
}
