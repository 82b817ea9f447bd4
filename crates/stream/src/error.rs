//! What can go wrong in the driver.

use rdkafka::error::KafkaError;
use watchfire_engine::StageError;
use watchfire_events::avro::AvroError;

/// A failure of the driver. The service tries again after all but [`Setup`](Self::Setup).
#[derive(Debug, thiserror::Error)]
pub enum StreamError {
    /// The config does not fit the machine or the cluster, and only a person can mend that.
    #[error("{0}")]
    Setup(String),
    #[error("{0}")]
    Kafka(String),
    #[error("schema registry: {0}")]
    Registry(String),
    #[error("cannot use internal data: {0}")]
    Stage(#[from] StageError),
    #[error("cannot write Avro: {0}")]
    Avro(#[from] AvroError),
    #[error("cannot write JSON: {0}")]
    Json(#[from] serde_json::Error),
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
