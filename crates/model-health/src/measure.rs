//! One statistic of one feature in one step.

/// The part of a vector's name that stands for its norm.
pub(crate) const NORM: &str = "[norm]";
/// The names under which an inference's score goes, and a feature that is called `score`.
pub(crate) const SCORE: &str = "score";
pub(crate) const FEATURE_SCORE: &str = "features.score";

/// The series `feature.name`, or with a part `feature=DE.name` or `feature[3].name`.
#[non_exhaustive]
pub struct Measure {
    pub part: String,
    pub name: String,
    pub value: f64,
    /// Its standard error, if that is known: how much it varies by the draw of requests alone.
    pub error: f64,
}
