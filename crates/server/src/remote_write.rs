//! Takes Prometheus remote write, and answers once Kafka has it. A sender tries again after 5xx, and drops the rest.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use serde::Deserialize;

use crate::{App, Refusal};

/// The most that `limits.max_record_bytes` can be.
const MAX_BYTES: usize = 4 << 20;

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new().route("/api/v1/write", post(write))
}

#[derive(Deserialize)]
struct Target {
    topic: Option<String>,
}

async fn write(
    State(app): State<Arc<App>>,
    Query(target): Query<Target>,
    headers: HeaderMap,
    body: Body,
) -> Result<StatusCode, Refusal> {
    let header = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    // This status makes a sender of version 2.0, or of zstd, fall back to what is taken here.
    if header("content-type").contains("io.prometheus.write.v2") || !matches!(header("content-encoding"), "" | "snappy")
    {
        return Err(Refusal(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "send remote write 1.0, compressed with Snappy".into(),
        ));
    }
    let large = |_| Refusal(StatusCode::PAYLOAD_TOO_LARGE, format!("a request can have {MAX_BYTES} bytes at most"));
    let (body, own) = (axum::body::to_bytes(body, MAX_BYTES).await.map_err(large)?, Arc::clone(&app));
    let written = app.relay_gate.run(move || own.relay.write(target.topic.as_deref(), &body)).await;
    // By default Prometheus drops what gets a 429.
    written.map_err(|Refusal(_, cause)| Refusal(StatusCode::SERVICE_UNAVAILABLE, cause))??;
    Ok(StatusCode::NO_CONTENT)
}
