//! The console: pages made on the server, with plain links and forms. One script draws the zoomable plot.
//!
//! Each page is a [`frame`] around its own template, and most of what it shows is a [`table`].

mod dead_letters;
mod forms;
mod frame;
mod incidents;
mod listing;
mod model;
mod overview;
mod reports;
mod rollouts;
mod series;
mod sign_in;
mod silences;
mod subscriptions;
mod table;
mod tuning;

use std::sync::Arc;

use axum::Router;
use axum::http::header;
use axum::response::Redirect;
use axum::routing::{get, post};

pub(crate) use self::forms::keep_forms;
pub(crate) use self::sign_in::{SIGN_IN, SIGN_OUT, turn_away};
use crate::App;

const ASSETS: [(&str, &str, &str); 2] = [
    ("console.css", "text/css; charset=utf-8", include_str!("../../assets/console.css")),
    ("console.js", "text/javascript; charset=utf-8", include_str!("../../assets/console.js")),
];

pub(crate) fn routes() -> Router<Arc<App>> {
    let pages = Router::new()
        .route("/", get(Redirect::to("/console")))
        .route("/console/", get(Redirect::to("/console")))
        .route("/console", get(overview::overview))
        .route("/console/entity", get(overview::entity))
        .route("/console/model", get(model::model))
        .route("/console/series", get(series::series))
        .route("/console/incidents", get(incidents::list))
        .route("/console/incidents/{id}", get(incidents::incident))
        .route("/console/incidents/{id}/act", post(incidents::act))
        .route("/console/explain", get(incidents::explain))
        .route("/console/reports", get(reports::list))
        .route("/console/reports/{id}", get(reports::report))
        .route("/console/reports/{id}/feedback", post(reports::feedback))
        .route("/console/reports/{id}/accept", post(reports::accept))
        .route("/console/silences", get(silences::list).post(silences::add))
        .route("/console/silences/{id}", get(silences::one))
        .route("/console/silences/{id}/end", post(silences::end))
        .route("/console/subscriptions", get(subscriptions::list).post(subscriptions::save))
        .route("/console/subscriptions/edit", get(subscriptions::edit))
        .route("/console/subscriptions/{id}/remove", post(subscriptions::remove))
        .route("/console/rollouts", get(rollouts::list))
        .route("/console/rollouts/{id}", get(rollouts::one))
        .route("/console/tuning", get(tuning::list))
        .route("/console/tuning/{id}/revert", post(tuning::revert))
        .route("/console/tuning/{id}/retry", post(tuning::retry))
        .route("/console/dead-letters", get(dead_letters::list))
        .route(SIGN_IN, get(sign_in::form).post(sign_in::sign_in))
        .route(SIGN_OUT, post(sign_in::sign_out));
    ASSETS.into_iter().fold(pages, |routes, (name, kind, text)| {
        let headers = [(header::CONTENT_TYPE, kind), (header::CACHE_CONTROL, "max-age=300")];
        routes.route(&format!("/console/assets/{name}"), get((headers, text)))
    })
}
