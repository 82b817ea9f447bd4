//! What an anomaly's `detector` is when no detector of a rule has found it.

/// Nothing came.
pub const NO_DATA: &str = "no-data";
/// Errors against requests.
pub const RATIO: &str = "ratio";
/// A member against the others of its group.
pub const PEERS: &str = "peers";
/// A rule's `min` or `max`.
pub const LIMIT: &str = "limit";
/// Memory whose lowest values keep rising.
pub const LEAK: &str = "leak";
/// Something that will soon be full.
pub const TIME_TO_FULL: &str = "time-to-full";
/// A model's feature that is stuck, or has changed its type.
pub const FEATURE_CHECK: &str = "feature-check";
/// A model's performance or labels, or a feature that looks broken.
pub const MODEL_CHECK: &str = "model-check";
