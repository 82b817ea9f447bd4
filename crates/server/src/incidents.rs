//! The JSON routes for incidents, changes and explanations. The console's pages ask the same.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use watchfire_engine_core::{Matcher, Question};
use watchfire_formats::change;
use watchfire_formats::file::parse_time;
use watchfire_service::{Cluster, Explained};
use watchfire_types::{Change, Incident, ReportStatus, Time, build};

use crate::cluster::{Search, Shown};
use crate::{App, Refusal};

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/incidents", get(incidents))
        .route("/incidents/{id}", get(incident))
        .route("/changes", get(changes).post(declare))
        .route("/explain", get(explain))
}

impl Search {
    /// How many match, and the first of them: those that fire by rank, and then the newest.
    pub(crate) fn incidents(&self, cluster: &Cluster) -> Result<(usize, Vec<Incident>), Refusal> {
        let (text, is_over) = (self.q.to_lowercase(), |incident: &Incident| incident.status == ReportStatus::Resolved);
        let matches = |it: &&Incident| {
            let texts = || [&it.id, &it.summary, &it.conclusion].into_iter().chain(&it.groups).chain(&it.reports);
            self.group.as_ref().is_none_or(|group| it.groups.contains(group))
                && (self.status == Shown::All || is_over(it) == (self.status == Shown::Resolved))
                && text.split_whitespace().all(|word| texts().any(|text| text.to_lowercase().contains(word)))
        };
        let urgency = |incident: &Incident| if is_over(incident) { f64::MIN } else { incident.rank };
        Ok(cluster.incidents(|all| {
            let mut found = Vec::from_iter(all.filter(matches));
            found.sort_by(|a, b| urgency(b).total_cmp(&urgency(a)).then((b.start, &b.id).cmp(&(a.start, &a.id))));
            (found.len(), found.into_iter().take(self.limit()).cloned().collect())
        })?)
    }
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

async fn incidents(State(app): State<Arc<App>>, Query(search): Query<Search>) -> Result<Json<Value>, Refusal> {
    let (matched, incidents) = app.call(move |cluster| search.incidents(cluster)).await?;
    Ok(Json(json!({"matched": matched, "incidents": incidents})))
}

async fn incident(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<Json<Incident>, Refusal> {
    app.call(move |cluster| Ok(Json(cluster.incident(&id)?.0))).await
}

async fn changes(State(app): State<Arc<App>>, Query(search): Query<Search>) -> Result<Json<Vec<Change>>, Refusal> {
    let all = app.call(|cluster| Ok(cluster.changes()?)).await?.into_iter().rev();
    let is_wanted = |change: &Change| search.group.as_ref().is_none_or(|group| change.touches(group));
    Ok(Json(all.filter(is_wanted).take(search.limit()).collect()))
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
