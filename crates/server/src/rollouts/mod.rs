//! Rollout monitors over [`http`] and [`grpc`], and as [`hooks`] for deploy systems.

mod grpc;
mod hooks;
mod http;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use watchfire_service::{RolloutError, Rollouts};

pub(crate) use self::grpc::{GRPC_STATUS, is_grpc};
use crate::App;

/// Why a request was not met. HTTP sends it as `{"error": …}`.
pub(crate) struct Refusal(StatusCode, String);

impl Refusal {
    fn invalid(cause: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, cause.to_string())
    }
}

impl From<(StatusCode, &str)> for Refusal {
    fn from((status, cause): (StatusCode, &str)) -> Self {
        Self(status, cause.trim_end().into())
    }
}

impl From<RolloutError> for Refusal {
    fn from(error: RolloutError) -> Self {
        let status = match error {
            RolloutError::Invalid(_) => StatusCode::BAD_REQUEST,
            RolloutError::Unknown(_) => StatusCode::NOT_FOUND,
            RolloutError::Taken(_) => StatusCode::CONFLICT,
            RolloutError::Full(_) => StatusCode::TOO_MANY_REQUESTS,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, error.to_string())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, axum::Json(serde_json::json!({"error": self.1}))).into_response()
    }
}

impl From<crate::Refusal> for Refusal {
    fn from(crate::Refusal(status, cause): crate::Refusal) -> Self {
        Self(status, cause)
    }
}

impl From<Refusal> for crate::Refusal {
    fn from(Refusal(status, cause): Refusal) -> Self {
        Self(status, cause)
    }
}

impl App {
    pub(crate) async fn judge<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Rollouts) -> Result<T, RolloutError> + Send + 'static,
    ) -> Result<T, Refusal> {
        let own = Arc::clone(&self);
        Ok(self.rollout_gate.run(move || work(&own.rollouts)).await??)
    }
}

pub(crate) fn routes(app: Arc<App>) -> Result<Router<Arc<App>>, String> {
    Ok(http::routes().merge(hooks::routes()).merge(grpc::routes(move || (app.views.obstacles)().is_empty())?))
}
