//! Takes Prometheus remote write, and answers once Kafka has it. A sender tries again after 5xx, and drops the rest.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::routing::post;
use serde::Deserialize;
use watchfire_formats::collect::Protocol;

use crate::{App, Refusal};

/// The most that `limits.max_record_bytes` can be.
pub(crate) const MAX_BYTES: usize = 4 << 20;

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new().route("/api/v1/write", post(write))
}

#[derive(Deserialize)]
pub(crate) struct Target {
    pub(crate) topic: Option<String>,
}

async fn write(
    State(app): State<Arc<App>>,
    Query(target): Query<Target>,
    headers: HeaderMap,
    body: Body,
) -> Result<impl IntoResponse, Refusal> {
    // vmagent tries zstd first, and falls back to Snappy at this status.
    if headers.get("content-encoding").is_some_and(|encoding| encoding != "snappy") {
        return Err(Refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, "send remote write compressed with Snappy".into()));
    }
    let [samples, histograms] = app.pass_on(Protocol::RemoteWrite, target, whole(body).await?).await?;
    // A sender of version 2.0 takes an answer without these for a failure.
    let written = [
        ("x-prometheus-remote-write-samples-written", samples),
        ("x-prometheus-remote-write-histograms-written", histograms),
        ("x-prometheus-remote-write-exemplars-written", 0),
    ];
    Ok((StatusCode::NO_CONTENT, written.map(|(name, count)| (name, count.to_string()))))
}

pub(crate) async fn whole(body: Body) -> Result<Vec<u8>, Refusal> {
    axum::body::to_bytes(body, MAX_BYTES).await.map(Into::into).map_err(|_| too_large())
}

pub(crate) fn too_large() -> Refusal {
    Refusal(StatusCode::PAYLOAD_TOO_LARGE, format!("a request can have {MAX_BYTES} bytes at most"))
}

impl App {
    /// Puts a request on its source's topic.
    pub(crate) async fn pass_on(
        self: &Arc<Self>,
        protocol: Protocol,
        to: Target,
        body: Vec<u8>,
    ) -> Result<[u64; 2], Refusal> {
        let own = Arc::clone(self);
        let written = self.relay_gate.run(move || own.relay.take(protocol, to.topic.as_deref(), &body)).await;
        // By default Prometheus drops what gets a 429.
        Ok(written.map_err(|Refusal(_, cause)| Refusal(StatusCode::SERVICE_UNAVAILABLE, cause))??)
    }
}
