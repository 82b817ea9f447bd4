//! The monitors as JSON.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Path, Query, Request, State};
use axum::http::{StatusCode, header};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use watchfire_rollout_core::{Rollout, Verdict};
use watchfire_service::{RegisteredMonitor, Rollouts};
use watchfire_types::Time;

use super::Refusal;
use crate::App;

pub(super) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/rollouts", get(list).post(begin))
        .route("/rollouts/{id}", get(status).delete(retire))
        .route("/verdicts", post(check))
}

/// A web page can send other types to any server, so only JSON is taken.
pub(super) async fn body(request: Request) -> Result<Bytes, Refusal> {
    if !request.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"application/json"))
    {
        return Err((StatusCode::UNSUPPORTED_MEDIA_TYPE, "send `Content-Type: application/json`").into());
    }
    let large =
        |_| Refusal(StatusCode::PAYLOAD_TOO_LARGE, format!("a request can have {} bytes at most", Rollout::MAX_BYTES));
    axum::body::to_bytes(request.into_body(), Rollout::MAX_BYTES).await.map_err(large)
}

pub(super) async fn rollout(request: Request) -> Result<Rollout, Refusal> {
    Rollout::from_json(&body(request).await?).map_err(Refusal::invalid)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Until {
    end: Option<Time>,
}

async fn list(State(app): State<Arc<App>>) -> Result<Json<Vec<RegisteredMonitor>>, Refusal> {
    app.judge(Rollouts::list).await.map(Json)
}

async fn begin(
    State(app): State<Arc<App>>,
    request: Request,
) -> Result<(StatusCode, Json<RegisteredMonitor>), Refusal> {
    let rollout = rollout(request).await?;
    Ok((StatusCode::CREATED, Json(app.judge(|rollouts| rollouts.begin(rollout)).await?)))
}

async fn status(
    State(app): State<Arc<App>>,
    Path(id): Path<String>,
    Query(until): Query<Until>,
) -> Result<Json<Verdict>, Refusal> {
    app.judge(move |rollouts| rollouts.status(&id, until.end)).await.map(Json)
}

async fn retire(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    app.judge(move |rollouts| rollouts.retire(&id)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn check(
    State(app): State<Arc<App>>,
    Query(until): Query<Until>,
    request: Request,
) -> Result<Json<Verdict>, Refusal> {
    let rollout = rollout(request).await?;
    app.judge(move |rollouts| rollouts.check(rollout, until.end)).await.map(Json)
}
