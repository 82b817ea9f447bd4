//! What can go wrong.

use rdkafka::error::KafkaError;
use watchfire_engine::StageError;
use watchfire_events::avro::AvroError;
use watchfire_service as living;

#[derive(Debug, thiserror::Error)]
pub enum StreamError {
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

impl From<living::StreamError> for StreamError {
    fn from(error: living::StreamError) -> Self {
        match error {
            living::StreamError::Kafka(cause) => Self::Kafka(cause),
            living::StreamError::Registry(cause) => Self::Registry(cause),
            living::StreamError::State(cause) | living::StreamError::Unreadable { cause, .. } => {
                Self::Stage(cause.into())
            }
            living::StreamError::Json(cause) => Self::Json(cause),
            living::StreamError::Avro(cause) => Self::Avro(AvroError::new(cause)),
            other => Self::Setup(other.to_string()),
        }
    }
}

impl From<KafkaError> for StreamError {
    fn from(error: KafkaError) -> Self {
        living::StreamError::from(error).into()
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ControlError {
    #[error("{0}")]
    Unknown(String),
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Stream(#[from] StreamError),
}

impl From<living::ControlError> for ControlError {
    fn from(error: living::ControlError) -> Self {
        match error {
            living::ControlError::Unknown(cause) => Self::Unknown(cause),
            living::ControlError::Stream(cause) | living::ControlError::Unconfirmed(cause) => {
                Self::Stream(cause.into())
            }
            other => Self::Invalid(other.to_string()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum RolloutError {
    #[error("{0}")]
    Invalid(String),
    #[error("no monitor has the id {0:?}")]
    Unknown(String),
    #[error("id: another monitor has the id {0:?}; retire it first")]
    Taken(String),
    #[error("there are {0} monitors already (rollout.max_monitors); retire some")]
    Full(usize),
    #[error("{0}")]
    Unavailable(String),
    #[error(transparent)]
    Stream(#[from] StreamError),
}

impl From<living::RolloutError> for RolloutError {
    fn from(error: living::RolloutError) -> Self {
        match error {
            living::RolloutError::Unknown(id) => Self::Unknown(id),
            living::RolloutError::Taken(id) => Self::Taken(id),
            living::RolloutError::Full(count) => Self::Full(count),
            living::RolloutError::Unavailable(cause) => Self::Unavailable(cause),
            living::RolloutError::Stream(cause) => Self::Stream(cause.into()),
            other => Self::Invalid(other.to_string()),
        }
    }
}
