//! What Argo Rollouts' web metric and Flagger's webhooks call. `config/` has a manifest for each.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Path, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Extension, Json, Router};
use serde::Deserialize;
use serde_json::json;
use watchfire_rollout_core::{Health, Rollout, Verdict};
use watchfire_service::RolloutError;

use super::{Refusal, http};
use crate::access::Caller;
use crate::{App, Role};

pub(super) fn routes() -> Router<Arc<App>> {
    Router::new().route("/hooks/argo", post(argo)).route("/hooks/flagger/{hook}", post(flagger))
}

/// The first call begins the monitor, and each gives its verdict. Argo shows no body of an answer other than 2xx, and
/// aborts the rollout after a few, so whatever is wrong is an inconclusive verdict.
async fn argo(State(app): State<Arc<App>>, request: Request) -> Result<Response, Refusal> {
    let verdict = async {
        let rollout = http::rollout(request).await?;
        app.judge(|rollouts| rollouts.poll(rollout)).await
    };
    Ok(match verdict.await {
        Ok(verdict) => Json(verdict).into_response(),
        Err(Refusal(_, cause)) => {
            Json(json!({"verdict": Health::Inconclusive, "summary": cause, "error": cause})).into_response()
        }
    })
}

#[derive(Deserialize)]
struct Canary {
    name: String,
    namespace: String,
    /// Of the revision that is being rolled out.
    #[serde(default)]
    checksum: String,
    metadata: Option<BTreeMap<String, String>>,
}

/// Only the status counts for Flagger, and it sends no headers of ours, so the token is among the metadata.
async fn flagger(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(hook): Path<String>,
    request: Request,
) -> Result<Response, Refusal> {
    let Canary { name, namespace, checksum, metadata } =
        serde_json::from_slice(&http::body(request).await?).map_err(Refusal::invalid)?;
    let (id, mut metadata) = (format!("{namespace}:{name}"), metadata.unwrap_or_default());
    let proven = metadata.remove("token").and_then(|token| app.access.role_of(&token));
    app.access
        .admit(proven.map_or(caller, |role| Caller { role: role.max(caller.role), has_token: true }), Role::Write)?;
    let passes: fn(Health) -> bool = match &hook[..] {
        "pre-rollout" => {
            let text = metadata
                .remove("rollout")
                .ok_or_else(|| Refusal::invalid("metadata.rollout: give the rollout as JSON"))?;
            let mut rollout = Rollout::from_json(text.as_bytes()).map_err(Refusal::invalid)?;
            (rollout.id, rollout.revision) = (id, checksum);
            let anew = app
                .judge(|rollouts| unless_unknown(rollouts.retire(&rollout.id)).and_then(|()| rollouts.begin(rollout)));
            return Ok(Json(anew.await?).into_response());
        }
        "post-rollout" => {
            return Ok(Json(app.judge(move |rollouts| unless_unknown(rollouts.retire(&id))).await?).into_response());
        }
        "rollout" => |health| health != Health::Unhealthy,
        "confirm-promotion" => |health| health == Health::Healthy,
        // Here success means to roll back.
        "rollback" => |health| health == Health::Unhealthy,
        _ => {
            let cause = "the hooks are pre-rollout, rollout, confirm-promotion, rollback and post-rollout";
            return Err((StatusCode::NOT_FOUND, cause).into());
        }
    };
    // Flagger calls the rollback hook for a new revision before that one's monitor has begun.
    let (health, summary, retired) = match app.judge(move |rollouts| rollouts.status_of(&id, &checksum)).await {
        Ok(Verdict { verdict, summary, retired, .. }) => (verdict, summary, retired),
        // Flagger counts each failure of this hook towards a rollback. With no verdict, confirm-promotion still holds.
        Err(Refusal(_, cause)) if hook == "rollout" => (Health::Inconclusive, cause, false),
        Err(refusal) => return Err(refusal),
    };
    // A monitor that has retired can hold a rollout up, and can neither promote it nor roll it back.
    let is_passed = passes(health) && (!retired || hook == "rollout");
    let status = if is_passed { StatusCode::OK } else { StatusCode::PRECONDITION_FAILED };
    Ok((status, Json(json!({"verdict": health, "summary": summary, "retired": retired}))).into_response())
}

fn unless_unknown(result: Result<(), RolloutError>) -> Result<(), RolloutError> {
    if matches!(result, Err(RolloutError::Unknown(_))) { Ok(()) } else { result }
}
