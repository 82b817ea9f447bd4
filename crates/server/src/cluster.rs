//! The cluster's entities, series, reports and dead letters, as JSON. The console's pages ask the same.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use watchfire_engine_core::{Depth, Scope};
use watchfire_service::{Cluster, DeadLetterView, Findings, QueryResponse, ReportSummary};
use watchfire_types::{Anomaly, ReportStatus};

use crate::{App, Refusal};

const USUAL_LIMIT: usize = 50;
const MAX_LIMIT: usize = 2000;

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/entities", get(entities))
        .route("/series", get(series))
        .route("/reports", get(reports))
        .route("/reports/{id}", get(report))
        .route("/dead-letters", get(dead_letters))
}

/// What a list is narrowed by.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub(crate) struct Search {
    pub(crate) q: String,
    pub(crate) group: Option<String>,
    pub(crate) status: Shown,
    limit: Option<usize>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Shown {
    #[default]
    All,
    Firing,
    Resolved,
}

impl Search {
    pub(crate) fn limit(&self) -> usize {
        self.limit.unwrap_or(USUAL_LIMIT).min(MAX_LIMIT)
    }

    /// The limit for a longer list, if there can be one.
    pub(crate) fn next_limit(&self) -> Option<usize> {
        (self.limit() < MAX_LIMIT).then(|| (4 * self.limit()).clamp(USUAL_LIMIT, MAX_LIMIT))
    }

    pub(crate) fn entities(&self, cluster: &Cluster) -> Result<QueryResponse, Refusal> {
        let scope = Scope::Search { group: self.group.clone(), text: self.q.trim().into() };
        Ok(cluster.query(&watchfire_engine_core::Query { scope, depth: Depth::Counts, limit: self.limit() })?)
    }

    /// How many match, and the first of them: those that fire, and then by rank. Each word must be found somewhere.
    pub(crate) fn reports(&self, cluster: &Cluster) -> Result<(usize, Vec<ReportSummary>), Refusal> {
        let (text, is_over) =
            (self.q.to_lowercase(), |summary: &ReportSummary| summary.status == ReportStatus::Resolved);
        let matches = |summary: &&ReportSummary| {
            let texts =
                || [&summary.id, &summary.group, &summary.entity, &summary.summary].into_iter().chain(&summary.metrics);
            self.group.as_ref().is_none_or(|group| *group == summary.group)
                && (self.status == Shown::All || is_over(summary) == (self.status == Shown::Resolved))
                && text.split_whitespace().all(|word| texts().any(|text| text.to_lowercase().contains(word)))
        };
        Ok(cluster.reports(|all| {
            let mut found: Vec<&ReportSummary> = all.filter(matches).collect();
            found.sort_by(|a, b| is_over(a).cmp(&is_over(b)).then(b.rank.total_cmp(&a.rank)).then(a.id.cmp(&b.id)));
            (found.len(), found.into_iter().take(self.limit()).cloned().collect())
        })?)
    }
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

async fn entities(State(app): State<Arc<App>>, Query(search): Query<Search>) -> Result<Json<Value>, Refusal> {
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

async fn reports(State(app): State<Arc<App>>, Query(search): Query<Search>) -> Result<Json<Value>, Refusal> {
    let (matched, reports) = app.call(move |cluster| search.reports(cluster)).await?;
    Ok(Json(json!({"matched": matched, "reports": reports})))
}

async fn report(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<Json<Value>, Refusal> {
    let (summary, findings) = app.call(move |cluster| Ok(cluster.report(&id)?)).await?;
    Ok(Json(
        json!({"report": findings.notices.get(&summary.id).map(|notice| &notice.report), "handovers": summary.handovers}),
    ))
}

async fn dead_letters(State(app): State<Arc<App>>) -> Result<Json<Vec<DeadLetterView>>, Refusal> {
    app.call(|cluster| Ok(Json(cluster.dead_letters()?))).await
}
