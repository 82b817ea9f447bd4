//! The JSON routes for feedback, ranking weights, silences, subscriptions and tuning.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{delete, get, post, put};
use axum::{Json, Router};
use jiff::tz::TimeZone;
use serde::Deserialize;
use serde_json::{Value, json};
use watchfire_engine_core::{Depth, Matcher, Preview, Query, Recurrence, Scope, Silence, Subscription, Weights};
use watchfire_notify_core::Mailbox;
use watchfire_service::{Judgement, QueryResponse, Tuned};
use watchfire_types::{Channel, Time, parse_duration};

use crate::access::User;
use crate::{App, Refusal};

/// A preview of a silence lists so many entities.
const MAX_COVERED: usize = 20;

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/feedback", post(feedback))
        .route("/feedback/{report}", delete(withdraw))
        .route("/reports/{id}/accept", post(accept))
        .route("/weights", get(weights))
        .route("/silences", get(silences).post(silence))
        .route("/silences/preview", post(coverage))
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

async fn withdraw(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    app.control(move |control| control.withdraw(&id)).await.map(|()| StatusCode::NO_CONTENT)
}

async fn accept(State(app): State<Arc<App>>, Path(id): Path<String>, User(user): User) -> Result<StatusCode, Refusal> {
    app.control(move |control| control.accept_as(&id, &user.unwrap_or_default())).await.map(|()| StatusCode::NO_CONTENT)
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
    pub(crate) matchers: Vec<String>,
    pub(crate) start: Option<Time>,
    pub(crate) end: Option<Time>,
    pub(crate) duration: Option<String>,
    pub(crate) every: Option<String>,
    #[serde(default)]
    pub(crate) comment: String,
}

impl NewSilence {
    pub(crate) fn silence(self, zone: &TimeZone) -> Result<Silence, Refusal> {
        let Self { matchers, start, end, duration, every, comment } = self;
        let end = match (end, duration) {
            (Some(end), None) => Ok(end),
            (None, Some(duration)) => {
                parse_duration(&duration).map(|millis| Time(start.unwrap_or(Time::now()).0 + millis))
            }
            (None, None) if every.is_some() => Ok(Silence::ENDLESS),
            _ => Err("give either `end` or `duration`".into()),
        };
        let every = every.map(|text| Recurrence::parse(&text, zone)).transpose().map_err(Refusal::invalid)?;
        let silence = end.and_then(|end| Silence::new(Matcher::all_of(&matchers.join("\n"))?, start, end, comment));
        Ok(silence.map_err(Refusal::invalid)?.recurring(every))
    }
}

impl App {
    /// The series that a silence with these matchers would cover now.
    pub(crate) async fn coverage(self: &Arc<Self>, matchers: Vec<Matcher>) -> Result<QueryResponse, Refusal> {
        let query = Query { scope: Scope::Covered(matchers), depth: Depth::Series, limit: MAX_COVERED };
        self.call(move |cluster| Ok(cluster.query(&query)?)).await
    }

    /// Refuses a subscription that cannot work, or else says what may be a slip in it.
    pub(crate) async fn review(self: &Arc<Self>, new: Subscription) -> Result<Vec<String>, Refusal> {
        self.check_recipients(&new)?;
        self.call(move |cluster| Ok(cluster.review(&new)?)).await
    }

    pub(crate) fn check_recipients(&self, new: &Subscription) -> Result<(), Refusal> {
        if !new.recipients.is_empty() && !self.views.cluster.settings().routes.uses(Channel::Email) {
            return Err(Refusal::invalid("recipients: mail needs an [email] table in the config"));
        }
        let check = |recipient: &String| recipient.parse::<Mailbox>().map(drop);
        new.recipients.iter().try_for_each(check).map_err(|cause| Refusal::invalid(format!("recipients: {cause}")))
    }

    /// Stores a subscription, perhaps in place of the one with that id.
    async fn subscribe(self: &Arc<Self>, new: Subscription, replaced: Option<String>) -> Result<Json<Value>, Refusal> {
        let answer = json!({"id": new.id(), "warnings": self.review(new.clone()).await?});
        self.control(move |control| control.subscribe(&new, replaced.as_deref())).await.map(|()| Json(answer))
    }
}

async fn silence(
    State(app): State<Arc<App>>,
    Json(new): Json<NewSilence>,
) -> Result<(StatusCode, Json<Silence>), Refusal> {
    let silence = new.silence(&app.views.cluster.config().engine.zone())?;
    app.control(|control| control.silence(&silence).map(|()| (StatusCode::CREATED, Json(silence)))).await
}

async fn coverage(State(app): State<Arc<App>>, Json(new): Json<NewSilence>) -> Result<Json<Value>, Refusal> {
    let matchers = new.silence(&app.views.cluster.config().engine.zone())?.matchers;
    let QueryResponse { answer, silent_partitions, .. } = app.coverage(matchers).await?;
    Ok(Json(json!({"total": answer.total(), "entities": answer.entities, "silent_partitions": silent_partitions})))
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
    Ok((StatusCode::CREATED, app.subscribe(new, None).await?))
}

async fn resubscribe(
    State(app): State<Arc<App>>,
    Path(id): Path<String>,
    Json(new): Json<Subscription>,
) -> Result<Json<Value>, Refusal> {
    app.subscribe(new, Some(id)).await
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
