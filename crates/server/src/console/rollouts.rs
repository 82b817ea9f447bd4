//! The pages on rollouts.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Path, State};
use axum::response::Response;
use watchfire_service::{RegisteredMonitor, Rollouts};
use watchfire_types::Time;

use super::frame::{Frame, escaped};
use super::listing::Listing;
use super::table::{Cell, Table};
use crate::{App, Refusal};

/// Judging reads a host's history, so the script asks for the verdicts one by one, and the page need not wait.
pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame) -> Response {
    frame.show(app.judge(Rollouts::list).await.map_err(Refusal::from).map(|mut all| {
        all.sort_by_key(|begun| std::cmp::Reverse(begun.begun));
        let row = |RegisteredMonitor { rollout, begun, retires_at, .. }: &RegisteredMonitor| {
            let (address, tense) = (
                format!("/console/rollouts/{}", escaped(&rollout.id)),
                if *retires_at > Time::now() { "Until" } else { "Retired" },
            );
            vec![
                Cell::text(&rollout.id).to(address.clone()),
                Cell::badge("Open", "verdict").to(address),
                Cell::text(rollout.subject()).note(&rollout.service),
                Cell::text(frame.moment(rollout.change_at.unwrap_or(*begun))),
                Cell::text(format!("{tense} {}", frame.moment(*retires_at))),
            ]
        };
        let table = Table {
            headings: &["Monitor", "Verdict", "Host", "Changed", "Watched"],
            rows: all.iter().map(row).collect(),
            if_empty: "No monitor has been begun. A deploy system begins one by gRPC, HTTP or Kafka.",
            ..Table::default()
        };
        Listing { title: "Rollouts".into(), tables: vec![table], ..Listing::default() }.titled()
    }))
}

#[derive(Template)]
#[template(source = "<div class=\"evidence\">{{ html|safe }}</div>", ext = "html")]
struct Evidence {
    html: String,
}

pub(super) async fn one(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    let zone = frame.zone.clone();
    let page = app.judge(move |rollouts| {
        let (verdict, curves) = rollouts.evidence(&id, None)?;
        Ok(watchfire_notify_core::rollout_evidence(
            &format!("{id}: {} of {}", verdict.host, verdict.service),
            &verdict,
            &curves,
            &zone,
        )
        .map(|html| (id, Evidence { html })))
    });
    frame.show(page.await.map_err(Refusal::from).and_then(|page| page.map_err(Refusal::internal)))
}
