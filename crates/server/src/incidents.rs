//! The JSON routes for incidents, changes and explanations. The console's pages ask the same.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use watchfire_engine_core::{Matcher, Question};
use watchfire_formats::change;
use watchfire_formats::file::parse_time;
use watchfire_service::{Cluster, Explained};
use watchfire_types::{Action, ActionKind, Change, Incident, Time, build};

use crate::access::User;
use crate::search::Search;
use crate::{App, Refusal};

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/incidents", get(incidents))
        .route("/incidents/{id}", get(incident))
        .route("/incidents/{id}/{action}", post(act))
        .route("/changes", get(changes).post(declare))
        .route("/explain", get(explain))
}

/// A stretch to explain, as a query gives it. An empty value is none, since a form sends all of its fields.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Stretch {
    pub(crate) at: String,
    pub(crate) until: String,
    pub(crate) group: String,
    /// Matchers, with spaces between them.
    pub(crate) symptom: String,
    pub(crate) measure: String,
    /// Labels, with commas between them.
    pub(crate) by: String,
}

impl Stretch {
    pub(crate) fn explain(&self, cluster: &Cluster) -> Result<Explained, Refusal> {
        let (zone, given) =
            (cluster.config().engine.zone(), |text: &String| Some(text.trim().to_owned()).filter(|it| !it.is_empty()));
        let time = |name: &str, text: &str| {
            parse_time(text, &zone)
                .ok_or_else(|| Refusal::invalid(format!("{name}: give a time such as 2026-01-31T14:05:00Z")))
        };
        let invalid = |name: &'static str| move |cause: String| Refusal::invalid(format!("{name}: {cause}"));
        let symptom = self.symptom.split_whitespace().map(|text| Matcher::try_from(text.to_owned()));
        let question = build!(Question {
            at: time("at", self.at.trim())?,
            until: given(&self.until).map(|text| time("until", &text)).transpose()?,
            symptom: symptom.collect::<Result<_, _>>().map_err(invalid("symptom"))?,
            measure: given(&self.measure).map(|text| text.parse()).transpose().map_err(invalid("measure"))?,
            by: self.by.split(',').filter_map(|label| given(&label.into())).collect(),
        });
        Ok(cluster.explain(question, given(&self.group))?)
    }
}

async fn incidents(State(app): State<Arc<App>>, search: Search) -> Result<Json<Value>, Refusal> {
    let ((matched, incidents), search) = app.call(move |cluster| Ok((search.incidents(cluster)?, search))).await?;
    Ok(Json(json!({"matched": matched, "incidents": incidents, "next_offset": search.next_offset(matched)})))
}

async fn incident(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<Json<Value>, Refusal> {
    let (incident, actions) = app.call(move |cluster| Ok(cluster.incident(&id)?)).await?;
    let mut body = json!(incident);
    body["actions"] = json!(actions);
    Ok(Json(body))
}

/// What comes with an action.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Details {
    pub(crate) by: String,
    pub(crate) assignee: Option<String>,
    pub(crate) text: String,
}

impl App {
    /// The name that a proxy has signed in goes before one that is given.
    pub(crate) async fn act(
        self: &Arc<Self>,
        id: String,
        kind: ActionKind,
        User(user): User,
        Details { by, assignee, text }: Details,
    ) -> Result<Incident, Refusal> {
        let assignee = assignee.map(|name| name.trim().to_owned()).filter(|name| !name.is_empty());
        let action = build!(Action { kind, by: user.unwrap_or(by.trim().into()), assignee, text: text.trim().into() });
        self.control(move |control| control.act(&id, action)).await
    }
}

async fn act(
    State(app): State<Arc<App>>,
    Path((id, kind)): Path<(String, ActionKind)>,
    user: User,
    body: Bytes,
) -> Result<Json<Incident>, Refusal> {
    let details = if body.is_empty() { Ok(Details::default()) } else { serde_json::from_slice(&body) };
    app.act(id, kind, user, details.map_err(Refusal::invalid)?).await.map(Json)
}

async fn changes(State(app): State<Arc<App>>, search: Search) -> Result<Json<Vec<Change>>, Refusal> {
    let all = app.call(|cluster| Ok(cluster.changes()?)).await?.into_iter().rev();
    let is_wanted = |change: &Change| {
        search.group.as_ref().is_none_or(|group| change.touches(group))
            && search.overlaps(change.time, Some(change.time))
    };
    Ok(Json(search.page(all.filter(is_wanted)).collect()))
}

async fn declare(State(app): State<Arc<App>>, body: Bytes) -> Result<(StatusCode, Json<Change>), Refusal> {
    let zone = app.views.cluster.config().engine.zone();
    let change = change::decode(&body, Some(Time::now()), &zone).map_err(Refusal::invalid)?;
    app.control(move |control| control.declare(change.clone()).map(|()| (StatusCode::CREATED, Json(change)))).await
}

async fn explain(State(app): State<Arc<App>>, Query(stretch): Query<Stretch>) -> Result<Json<Value>, Refusal> {
    let Explained { explanation, left_out, silent_partitions, .. } = app.explain(stretch).await?;
    let mut body = json!(explanation);
    (body["left_out"], body["silent_partitions"]) = (left_out.into(), silent_partitions.into());
    Ok(Json(body))
}

impl App {
    pub(crate) async fn explain(self: &Arc<Self>, stretch: Stretch) -> Result<Explained, Refusal> {
        let cluster = Arc::clone(&self.views.cluster);
        self.explain_gate.run(move || stretch.explain(&cluster)).await?
    }
}
