//! What the config says of a model.

use watchfire_types::Grid;

use crate::Profile;

/// They may differ from one call to the next.
pub struct Options<'a> {
    pub grid: &'a Grid,
    /// For how long a label is waited for, in milliseconds and in steps.
    pub label_window: i64,
    pub label_steps: usize,
    /// A feature that has been absent for this many steps is forgotten.
    pub forget_steps: i64,
    /// Whether values may be kept, to be shown in reports.
    pub examples: bool,
    pub profile: Option<&'a Profile>,
}
