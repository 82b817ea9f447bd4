//! Why something stored cannot be used.

/// An internal message or a stored value cannot be read or written.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum StateError {
    /// A later release wrote it.
    #[error(
        "it has format version {0}, which this release does not know; run the release that wrote it, or a later one"
    )]
    Version(u8),
    /// It names something that this build does not have, such as a detector.
    #[error("this release cannot use it: {0}")]
    Unsupported(String),
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error("it is incomplete: {0}")]
    Incomplete(&'static str),
}

impl StateError {
    /// [`Damaged`](Self::Damaged), for that cause.
    pub fn damaged(cause: impl std::fmt::Display) -> Self {
        Self::Damaged(cause.to_string())
    }
}

impl From<postcard::Error> for StateError {
    fn from(error: postcard::Error) -> Self {
        Self::damaged(error)
    }
}
