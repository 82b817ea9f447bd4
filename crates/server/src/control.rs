//! The JSON routes for feedback, ranking weights, silences, subscriptions and tuning.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{delete, get, post, put};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use watchfire_engine_core::{Matcher, Preview, Silence, Subscription, Weights};
use watchfire_notify_core::Mailbox;
use watchfire_service::{Judgement, Tuned};
use watchfire_types::{Channel, Time, parse_duration};

use crate::{App, Refusal};

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/feedback", post(feedback))
        .route("/reports/{id}/accept", post(accept))
        .route("/weights", get(weights))
        .route("/silences", get(silences).post(silence))
        .route("/silences/{id}", delete(unsilence))
        .route("/subscriptions", get(subscriptions).post(subscribe))
        .route("/subscriptions/preview", post(preview))
        .route("/subscriptions/{id}", put(resubscribe).delete(unsubscribe))
        .route("/tuning", get(tuned))
        .route("/tuning/{id}/reverted", put(revert))
        .route("/tuning/{id}", delete(retry))
}

async fn feedback(State(app): State<Arc<App>>, Json(judgement): Json<Judgement>) -> Result<StatusCode, Refusal> {
    app.control(move |control| control.judge(&judgement)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn accept(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    app.control(move |control| control.accept(&id)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn weights(State(app): State<Arc<App>>) -> Result<Json<Weights>, Refusal> {
    app.control(|control| control.weights()).await.map(Json)
}

async fn silences(State(app): State<Arc<App>>) -> Result<Json<Vec<Silence>>, Refusal> {
    app.control(|control| control.silences()).await.map(Json)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewSilence {
    pub(crate) matchers: Vec<Matcher>,
    pub(crate) start: Option<Time>,
    pub(crate) end: Option<Time>,
    pub(crate) duration: Option<String>,
    #[serde(default)]
    pub(crate) comment: String,
}

impl App {
    pub(crate) async fn silence(self: &Arc<Self>, new: NewSilence) -> Result<Silence, Refusal> {
        let NewSilence { matchers, start, end, duration, comment } = new;
        let end = match (end, duration) {
            (Some(end), None) => Ok(end),
            (None, Some(duration)) => {
                parse_duration(&duration).map(|millis| Time(start.unwrap_or(Time::now()).0 + millis))
            }
            _ => Err("give either `end` or `duration`".into()),
        };
        let silence = end.and_then(|end| Silence::new(matchers, start, end, comment)).map_err(Refusal::invalid)?;
        self.control(|control| control.silence(&silence).map(|()| silence)).await
    }

    /// Stores a subscription, perhaps in place of the one with that id, and gives its own.
    pub(crate) async fn subscribe(
        self: &Arc<Self>,
        new: Subscription,
        replaced: Option<String>,
    ) -> Result<String, Refusal> {
        if !new.recipients.is_empty() && !self.views.cluster.settings().routes.uses(Channel::Email) {
            return Err(Refusal::invalid("recipients: mail needs an [email] table in the config"));
        }
        for recipient in &new.recipients {
            recipient.parse::<Mailbox>().map_err(|cause| Refusal::invalid(format!("recipients: {cause}")))?;
        }
        let new = self.call(move |cluster| Ok(cluster.check(&new).map(|()| new)?)).await?;
        self.control(move |control| control.subscribe(&new, replaced.as_deref()).map(|()| new.id())).await
    }
}

async fn silence(
    State(app): State<Arc<App>>,
    Json(new): Json<NewSilence>,
) -> Result<(StatusCode, Json<Silence>), Refusal> {
    Ok((StatusCode::CREATED, Json(app.silence(new).await?)))
}

async fn unsilence(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    app.control(move |control| control.unsilence(&id)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn subscriptions(State(app): State<Arc<App>>) -> Result<Json<BTreeMap<String, Subscription>>, Refusal> {
    app.control(|control| control.subscriptions()).await.map(Json)
}

async fn subscribe(
    State(app): State<Arc<App>>,
    Json(new): Json<Subscription>,
) -> Result<(StatusCode, Json<Value>), Refusal> {
    Ok((StatusCode::CREATED, Json(json!({"id": app.subscribe(new, None).await?}))))
}

async fn resubscribe(
    State(app): State<Arc<App>>,
    Path(id): Path<String>,
    Json(new): Json<Subscription>,
) -> Result<Json<Value>, Refusal> {
    Ok(Json(json!({"id": app.subscribe(new, Some(id)).await?})))
}

async fn unsubscribe(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    app.control(move |control| control.unsubscribe(&id)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn preview(
    State(app): State<Arc<App>>,
    Json(subscription): Json<Subscription>,
) -> Result<Json<Preview>, Refusal> {
    app.call(move |cluster| Ok(Json(cluster.preview(&subscription)?))).await
}

async fn tuned(State(app): State<Arc<App>>) -> Result<Json<Vec<Tuned>>, Refusal> {
    app.control(|control| control.tuned()).await.map(Json)
}

async fn revert(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    app.control(move |control| control.revert(&id)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn retry(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    app.control(move |control| control.retune(&id)).await.map(|()| StatusCode::NO_CONTENT)
}
