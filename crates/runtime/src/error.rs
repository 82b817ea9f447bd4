//! What can go wrong in the driver.

use rdkafka::error::KafkaError;
use watchfire_state::StateError;

/// A failure of the driver. The service tries again after all but [`Setup`](Self::Setup).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StreamError {
    /// The config does not fit the machine or the cluster, and only a person can mend that.
    #[error("{0}")]
    Setup(String),
    #[error("{0}")]
    Kafka(String),
    #[error("schema registry: {0}")]
    Registry(String),
    /// Stored state that cannot be read. This and the next halt their partition, and leave the others running.
    #[error("cannot use internal data: {0}")]
    State(#[from] StateError),
    #[error("cannot read the record at offset {offset}: {cause}")]
    Unreadable { offset: i64, cause: StateError },
    #[error("cannot write Avro: {0}")]
    Avro(String),
    #[error("cannot write JSON: {0}")]
    Json(#[from] serde_json::Error),
}

impl StreamError {
    /// Whether trying again cannot help, since the cause is in what one partition has stored.
    pub(crate) fn halts(&self) -> bool {
        matches!(self, Self::State(_) | Self::Unreadable { .. })
    }
}

impl From<KafkaError> for StreamError {
    fn from(error: KafkaError) -> Self {
        match error {
            // This one's text holds the property's value, which may be a password.
            KafkaError::ClientConfig(_, _, name, _) => Self::Setup(format!("librdkafka refuses the property {name}")),
            KafkaError::ClientCreation(cause) => Self::Setup(format!("cannot create a Kafka client: {cause}")),
            other => Self::Kafka(other.to_string()),
        }
    }
}
