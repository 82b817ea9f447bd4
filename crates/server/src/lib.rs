//! The HTTP interface: health, readiness, Prometheus metrics, why anomalies were filtered, the [`control`] routes,
//! and [`rollouts`], which also has gRPC on the same port.

mod access;
mod control;
mod rollouts;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use prometheus::{Registry, TEXT_FORMAT, TextEncoder};
use serde::Deserialize;
use tokio::net::TcpListener;
use watchfire_events::Filtered;
use watchfire_stream::Config;

pub use self::access::Writers;

const MAX_FILTERED: usize = 10_000;
const MAX_ANSWERS: usize = 200;

/// The anomalies that this instance filtered last. Their topic has all of them.
#[derive(Default)]
pub struct RecentlyFiltered(Mutex<VecDeque<Filtered>>);

impl RecentlyFiltered {
    /// Adds one, and forgets the oldest if there are many.
    pub fn push(&self, filtered: Filtered) {
        let mut recent = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        recent.truncate(MAX_FILTERED - 1);
        recent.push_front(filtered);
    }

    /// The newest that pass the test, newest first.
    pub fn find(&self, test: impl Fn(&Filtered) -> bool) -> Vec<Filtered> {
        let recent = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        recent.iter().filter(|filtered| test(filtered)).take(MAX_ANSWERS).cloned().collect()
    }
}

/// What the routes show.
pub struct Views {
    pub metrics: Registry,
    /// Why the service is not ready; empty if it is.
    pub obstacles: Box<dyn Fn() -> Vec<String> + Send + Sync>,
    pub filtered: Arc<RecentlyFiltered>,
}

/// Answers requests until the task is dropped.
pub async fn serve(listener: TcpListener, views: Views, config: Config, writers: Writers) -> std::io::Result<()> {
    let routes = Router::new()
        .route("/", get("Watchfire\n\n/healthz\n/readyz\n/metrics\n/filtered?group=&entity=&metric=\n/weights\n/silences\n/rollouts\n/tuning\nPOST /feedback\n"))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .route("/filtered", get(filtered));
    let views = Arc::new(views);
    let routes = routes.with_state(Arc::clone(&views)).merge(control::routes(config.clone(), writers.clone()));
    let rollouts = rollouts::routes(config, writers, move || (views.obstacles)().is_empty());
    axum::serve(listener, routes.merge(rollouts.map_err(std::io::Error::other)?)).await
}

async fn ready(State(views): State<Arc<Views>>) -> (StatusCode, String) {
    match (views.obstacles)() {
        none if none.is_empty() => (StatusCode::OK, "ready\n".into()),
        obstacles => (StatusCode::SERVICE_UNAVAILABLE, obstacles.join("\n") + "\n"),
    }
}

async fn metrics(State(views): State<Arc<Views>>) -> Response {
    match TextEncoder::new().encode_to_string(&views.metrics.gather()) {
        Ok(text) => ([(header::CONTENT_TYPE, TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Wanted {
    group: String,
    entity: String,
    metric: String,
}

async fn filtered(State(views): State<Arc<Views>>, Query(wanted): Query<Wanted>) -> Json<Vec<Filtered>> {
    Json(views.filtered.find(|Filtered { anomaly, .. }| {
        let pairs =
            [(&wanted.group, &anomaly.group), (&wanted.entity, &anomaly.entity), (&wanted.metric, &anomaly.metric)];
        pairs.iter().all(|(wanted, name)| wanted.is_empty() || wanted == name)
    }))
}
