//! The cluster's entities, series, reports and dead letters, as JSON. The console's pages ask the same.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use watchfire_engine_core::Depth;
use watchfire_service::{Cluster, DeadLetterView, DeadLetters, Findings, QueryResponse};
use watchfire_types::Anomaly;

use crate::search::Search;
use crate::{App, Refusal};

const MAX_DEAD_LETTERS: usize = 20_000;

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/entities", get(entities))
        .route("/series", get(series))
        .route("/reports", get(reports))
        .route("/reports/{id}", get(report))
        .route("/dead-letters", get(dead_letters))
}

/// An entity, or one of its series.
#[derive(Clone, Deserialize)]
pub(crate) struct Named {
    pub(crate) group: String,
    pub(crate) entity: String,
    pub(crate) metric: Option<String>,
}

impl Named {
    /// A series has its history, and of the entity's anomalies its own and those of having no data.
    pub(crate) fn find(&self, cluster: &Cluster) -> Result<(QueryResponse, Findings), Refusal> {
        let depth = self.metric.clone().map_or(Depth::Series, |metric| Depth::Points(Some(metric)));
        let (response, mut findings) = cluster.entity(&self.group, &self.entity, depth)?;
        let is_own = |anomaly: &Anomaly| self.metric.as_ref().is_none_or(|metric| anomaly.metric == *metric);
        let is_known = response.answer.entities.iter().any(|view| self.metric.is_none() || !view.series.is_empty());
        if !is_known
            && response.silent_partitions == 0
            && !findings.anomalies.iter().any(|found| is_own(&found.anomaly))
        {
            return Err(Refusal::unknown(
                "nothing of that name is being watched, or has had an anomaly in the last 30 days",
            ));
        }
        findings.anomalies.retain(|found| is_own(&found.anomaly) || found.anomaly.metric == Anomaly::EVERY);
        Ok((response, findings))
    }
}

async fn entities(State(app): State<Arc<App>>, search: Search) -> Result<Json<Value>, Refusal> {
    let QueryResponse { answer, silent_partitions, .. } = app.call(move |cluster| search.entities(cluster)).await?;
    let total = answer.total();
    Ok(Json(
        json!({"total": total, "groups": answer.groups, "entities": answer.entities, "silent_partitions": silent_partitions}),
    ))
}

async fn series(State(app): State<Arc<App>>, Query(named): Query<Named>) -> Result<Json<Value>, Refusal> {
    let (QueryResponse { answer, silent_partitions, .. }, findings) =
        app.call(move |cluster| named.find(cluster)).await?;
    Ok(Json(
        json!({"entity": answer.entities.first(), "anomalies": findings.anomalies, "silent_partitions": silent_partitions}),
    ))
}

async fn reports(State(app): State<Arc<App>>, search: Search) -> Result<Json<Value>, Refusal> {
    let ((matched, reports), search) = app.call(move |cluster| Ok((search.reports(cluster)?, search))).await?;
    Ok(Json(json!({"matched": matched, "reports": reports, "next_offset": search.next_offset(matched)})))
}

async fn report(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<Json<Value>, Refusal> {
    let (summary, findings) = app.call(move |cluster| Ok(cluster.report(&id)?)).await?;
    Ok(Json(
        json!({"report": findings.notices.get(&summary.id).map(|notice| &notice.report), "handovers": summary.handovers}),
    ))
}

impl Search {
    /// This page of those with its `topic` and `reason`, and the counts of all.
    pub(crate) fn dead_letters(&self, cluster: &Cluster) -> Result<DeadLetters, Refusal> {
        let most = self.offset.saturating_add(self.limit());
        if most > MAX_DEAD_LETTERS {
            return Err(Refusal::invalid(format!("offset: only the newest {MAX_DEAD_LETTERS} can be listed")));
        }
        let mut found = cluster.dead_letters_of(&|topic, reason| self.wants_letters(topic, reason), most)?;
        found.letters.drain(..self.offset.min(found.letters.len()));
        Ok(found)
    }

    pub(crate) fn wants_letters(&self, topic: &str, reason: &str) -> bool {
        ["", topic].contains(&self.get("topic")) && ["", reason].contains(&self.get("reason"))
    }
}

async fn dead_letters(State(app): State<Arc<App>>, search: Search) -> Result<Json<Vec<DeadLetterView>>, Refusal> {
    let find = move |cluster: &Cluster| match search.pairs.is_empty() {
        true => Ok(cluster.dead_letters()?),
        false => Ok(search.dead_letters(cluster)?.letters),
    };
    app.call(find).await.map(Json)
}
