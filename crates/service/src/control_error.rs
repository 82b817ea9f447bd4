//! Why a question or a change from a person was not met.

use watchfire_runtime::StreamError;

/// Why a [`Control`](crate::Control) or a [`Cluster`](crate::Cluster) did not do what it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ControlError {
    /// It names a report, a silence or a series that does not exist.
    #[error("{0}")]
    Unknown(String),
    #[error("{0}")]
    Invalid(String),
    /// Kafka did not answer, or refused. Nothing was written.
    #[error(transparent)]
    Stream(#[from] StreamError),
    /// The change was sent, and Kafka has not said that it has it.
    #[error("the change may or may not be stored: {0}")]
    Unconfirmed(StreamError),
}
