//! The HTTP interface, with gRPC on the same port. `schemas/openapi.yaml` describes the JSON routes.
//!
//! Every request passes `access`. `status` is about this instance. `cluster`, `incidents`, `control` and `rollouts`
//! go to Kafka, so any instance answers for all, and the `console` shows the same to people.

mod access;
mod cluster;
mod console;
mod control;
mod gate;
mod incidents;
mod otlp;
mod parameters;
mod remote_write;
mod rollouts;
mod search;
mod status;
mod tls;

use std::sync::Arc;

use axum::extract::DefaultBodyLimit;
use axum::http::header;
use axum::routing::get;
use axum::{Router, middleware};
use prometheus::Registry;
use tokio::net::TcpListener;
use watchfire_service::{Cluster, Control, Relay, Rollouts};

pub use self::access::{Access, Role};
use self::gate::{Gate, Refusal};
pub use self::status::RecentlyFiltered;
pub use self::tls::Tls;

const OPENAPI: &str = include_str!("../../../schemas/openapi.yaml");
const MAX_BODY_BYTES: usize = 64 << 10;
/// For each of the gates. Each request has a Kafka client of its own, and one about a rollout may train a network.
const MAX_REQUESTS: usize = 8;
/// Each holds the stored history of thousands of series.
const MAX_EXPLANATIONS: usize = 2;
/// Prometheus sends from up to 50 shards at once.
const MAX_WRITES: usize = 64;

/// What the routes show.
pub struct Views {
    pub metrics: Registry,
    /// Why the service is not ready; empty if it is.
    pub obstacles: Box<dyn Fn() -> Vec<String> + Send + Sync>,
    pub filtered: Arc<RecentlyFiltered>,
    pub cluster: Arc<Cluster>,
}

/// What all routes share. Each kind of work has a gate of its own, so that none can crowd out another.
struct App {
    views: Views,
    access: Arc<Access>,
    rollouts: Rollouts,
    relay: Relay,
    gate: Gate,
    rollout_gate: Gate,
    relay_gate: Gate,
    explain_gate: Gate,
}

impl App {
    async fn call<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Cluster) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let cluster = Arc::clone(&self.views.cluster);
        self.gate.run(move || work(&cluster)).await?
    }

    async fn control<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Control) -> Result<T, watchfire_service::ControlError> + Send + 'static,
    ) -> Result<T, Refusal> {
        self.call(|cluster| Ok(work(&Control::connect(cluster.config())?)?)).await
    }
}

/// Answers requests until the task is dropped.
pub async fn serve(listener: TcpListener, tls: Option<Tls>, access: Access, views: Views) -> std::io::Result<()> {
    let config = views.cluster.config();
    let app = Arc::new(App {
        access: Arc::new(access),
        rollouts: Rollouts::of(&views.cluster),
        relay: Relay::new(config.clone()),
        gate: Gate::new(MAX_REQUESTS),
        rollout_gate: Gate::new(MAX_REQUESTS),
        relay_gate: Gate::new(MAX_WRITES),
        explain_gate: Gate::new(MAX_EXPLANATIONS),
        views,
    });
    let json = cluster::routes().merge(control::routes()).merge(incidents::routes());
    let routes = Router::new()
        .route("/openapi.yaml", get(([(header::CONTENT_TYPE, "application/yaml")], OPENAPI)))
        .merge(status::routes())
        .merge(json.route_layer(middleware::from_fn(parameters::check)))
        .merge(console::routes())
        .merge(remote_write::routes())
        .merge(otlp::routes())
        .merge(rollouts::routes(Arc::clone(&app)).map_err(std::io::Error::other)?)
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::from_fn_with_state(Arc::clone(&app.access), access::guard))
        .layer(middleware::from_fn(console::keep_forms))
        .with_state(app);
    match tls {
        Some(tls) => axum::serve(tls.over(listener), routes).await,
        None => axum::serve(listener, routes).await,
    }
}
