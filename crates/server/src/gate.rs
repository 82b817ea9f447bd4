//! Runs calls that block, a bounded number at a time, and says why one was not met.

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tokio::sync::Semaphore;
use watchfire_service::ControlError;

/// How long a call waits for its turn.
const PATIENCE: Duration = Duration::from_secs(2);

const UNCONFIRMED: &str = "Kafka has not confirmed the change";

/// Why a request was not met. It is sent as plain text.
#[derive(Clone)]
pub(crate) struct Refusal(pub(crate) StatusCode, pub(crate) String);

impl Refusal {
    pub(crate) fn invalid(cause: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, cause.to_string())
    }

    pub(crate) fn unknown(cause: impl ToString) -> Self {
        Self(StatusCode::NOT_FOUND, cause.to_string())
    }

    /// Whether the change may have been stored all the same.
    pub(crate) fn is_unconfirmed(&self) -> bool {
        self.0 == StatusCode::SERVICE_UNAVAILABLE && self.1.starts_with(UNCONFIRMED)
    }

    pub(crate) fn internal(cause: impl ToString) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())
    }
}

impl From<ControlError> for Refusal {
    fn from(error: ControlError) -> Self {
        match error {
            ControlError::Unknown(cause) => Self::unknown(cause),
            ControlError::Invalid(cause) => Self::invalid(cause),
            ControlError::Unconfirmed(cause) => {
                Self(StatusCode::SERVICE_UNAVAILABLE, format!("{UNCONFIRMED}: {cause}"))
            }
            other => Self(StatusCode::SERVICE_UNAVAILABLE, other.to_string()),
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, self.1 + "\n").into_response()
    }
}

pub(crate) struct Gate {
    size: usize,
    turns: Arc<Semaphore>,
}

impl Gate {
    pub(crate) fn new(size: usize) -> Self {
        Self { size, turns: Arc::new(Semaphore::new(size)) }
    }

    pub(crate) async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Refusal> {
        let busy =
            |_| Refusal(StatusCode::TOO_MANY_REQUESTS, format!("{} requests are being served; try again", self.size));
        let turn = tokio::time::timeout(PATIENCE, Arc::clone(&self.turns).acquire_owned()).await.map_err(busy)?;
        let done = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work()
        });
        done.await.map_err(Refusal::internal)
    }
}
