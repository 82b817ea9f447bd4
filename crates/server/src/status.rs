//! What one instance says of itself: health, readiness, metrics, and the anomalies that it filtered last.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use prometheus::{TEXT_FORMAT, TextEncoder};
use serde::Deserialize;
use watchfire_types::Filtered;

use crate::{App, Refusal};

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

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .route("/filtered", get(filtered))
}

async fn ready(State(app): State<Arc<App>>) -> (StatusCode, String) {
    match (app.views.obstacles)() {
        none if none.is_empty() => (StatusCode::OK, "ready\n".into()),
        obstacles => (StatusCode::SERVICE_UNAVAILABLE, obstacles.join("\n") + "\n"),
    }
}

async fn metrics(State(app): State<Arc<App>>) -> Response {
    match TextEncoder::new().encode_to_string(&app.views.metrics.gather()) {
        Ok(text) => ([(header::CONTENT_TYPE, TEXT_FORMAT)], text).into_response(),
        Err(error) => Refusal::internal(error).into_response(),
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Wanted {
    group: String,
    entity: String,
    metric: String,
}

async fn filtered(State(app): State<Arc<App>>, Query(wanted): Query<Wanted>) -> Json<Vec<Filtered>> {
    Json(app.views.filtered.find(|Filtered { anomaly, .. }| {
        let pairs =
            [(&wanted.group, &anomaly.group), (&wanted.entity, &anomaly.entity), (&wanted.metric, &anomaly.metric)];
        pairs.iter().all(|(wanted, name)| wanted.is_empty() || wanted == name)
    }))
}
