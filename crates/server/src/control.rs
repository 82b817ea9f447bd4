//! The routes for feedback, ranking weights, silences and tuning. Each goes to Kafka, so any instance answers for all.

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::StatusCode;
use axum::middleware;
use axum::routing::{delete, get, post, put};
use axum::{Json, Router};
use serde::Deserialize;
use tokio::sync::Semaphore;
use watchfire_engine::{Matcher, Silence, Weights};
use watchfire_events::{Time, parse_duration};
use watchfire_stream::{Config, Control, ControlError, Judgement, Tuned};

use crate::access::{Writers, guard};

const MAX_BODY_BYTES: usize = 64 << 10;
/// Each request has a Kafka client of its own.
const MAX_REQUESTS: usize = 8;

struct Shared {
    config: Config,
    requests: Arc<Semaphore>,
}

type Refusal = (StatusCode, String);

pub(crate) fn routes(config: Config, writers: Writers) -> Router {
    let shared = Arc::new(Shared { config, requests: Arc::new(Semaphore::new(MAX_REQUESTS)) });
    Router::new()
        .route("/feedback", post(feedback))
        .route("/weights", get(weights))
        .route("/silences", get(silences).post(silence))
        .route("/silences/{id}", delete(unsilence))
        .route("/tuning", get(tuned))
        .route("/tuning/{id}/reverted", put(revert))
        .route("/tuning/{id}", delete(retry))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .route_layer(middleware::from_fn_with_state(writers, guard))
        .with_state(shared)
}

async fn call<T: Send + 'static>(
    shared: Arc<Shared>,
    work: impl FnOnce(&Control<'_>) -> Result<T, ControlError> + Send + 'static,
) -> Result<T, Refusal> {
    let busy = |_| (StatusCode::TOO_MANY_REQUESTS, format!("{MAX_REQUESTS} requests are being served; try again\n"));
    let permit = Arc::clone(&shared.requests).try_acquire_owned().map_err(busy)?;
    let done = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work(&Control::connect(&shared.config)?)
    });
    done.await.map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?.map_err(|error| {
        let status = match error {
            ControlError::Unknown(_) => StatusCode::NOT_FOUND,
            ControlError::Invalid(_) => StatusCode::BAD_REQUEST,
            ControlError::Stream(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, format!("{error}\n"))
    })
}

async fn feedback(State(shared): State<Arc<Shared>>, Json(judgement): Json<Judgement>) -> Result<StatusCode, Refusal> {
    call(shared, move |control| control.judge(&judgement)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn weights(State(shared): State<Arc<Shared>>) -> Result<Json<Weights>, Refusal> {
    call(shared, |control| Ok(Json(control.weights()?))).await
}

async fn silences(State(shared): State<Arc<Shared>>) -> Result<Json<Vec<Silence>>, Refusal> {
    call(shared, |control| Ok(Json(control.silences()?))).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewSilence {
    matchers: Vec<Matcher>,
    start: Option<Time>,
    end: Option<Time>,
    duration: Option<String>,
    #[serde(default)]
    comment: String,
}

async fn silence(
    State(shared): State<Arc<Shared>>,
    Json(NewSilence { matchers, start, end, duration, comment }): Json<NewSilence>,
) -> Result<(StatusCode, Json<Silence>), Refusal> {
    let end = match (end, duration) {
        (Some(end), None) => Ok(end),
        (None, Some(duration)) => parse_duration(&duration).map(|millis| Time(start.unwrap_or(Time::now()).0 + millis)),
        _ => Err("give either `end` or `duration`".into()),
    };
    let silence = end.and_then(|end| Silence::new(matchers, start, end, comment));
    let silence = silence.map_err(|cause| (StatusCode::BAD_REQUEST, cause + "\n"))?;
    call(shared, |control| control.silence(&silence).map(|()| (StatusCode::CREATED, Json(silence)))).await
}

async fn unsilence(State(shared): State<Arc<Shared>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    call(shared, move |control| control.unsilence(&id)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn tuned(State(shared): State<Arc<Shared>>) -> Result<Json<Vec<Tuned>>, Refusal> {
    call(shared, |control| Ok(Json(control.tuned()?))).await
}

async fn revert(State(shared): State<Arc<Shared>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    call(shared, move |control| control.revert(&id)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn retry(State(shared): State<Arc<Shared>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    call(shared, move |control| control.retune(&id)).await.map(|()| StatusCode::NO_CONTENT)
}
