//! The page of silences.

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Path, Query, State};
use axum::response::Response;
use serde::Deserialize;
use watchfire_engine_core::{Matcher, Silence};
use watchfire_types::Time;

use super::frame::{Frame, escaped};
use super::table::{Cell, Table};
use crate::control::NewSilence;
use crate::{App, Refusal};

/// Those for a group, or one of its entities or metrics: one a line, as the form has them.
pub(super) fn matchers(group: &str, entity: Option<&str>, metric: Option<&str>) -> String {
    let named = [("group", Some(group)), ("entity", entity), ("metric", metric)];
    Vec::from_iter(named.into_iter().filter_map(|(name, value)| Some(String::from(Matcher::exactly(name, value?)))))
        .join("\n")
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Fields {
    matchers: String,
    duration: String,
    comment: String,
    /// The report whose page it was asked on.
    report: Option<String>,
}

#[derive(Template)]
#[template(path = "silences.html")]
struct Page<'a> {
    frame: &'a Frame,
    matchers: String,
    table: Table,
}

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame, Query(fields): Query<Fields>) -> Response {
    let page = app.control(|control| control.silences()).await.map(|silences| {
        let row = |silence: &Silence, last: Cell| {
            let matchers = Vec::from_iter(silence.matchers.iter().cloned().map(String::from)).join(" ");
            let start = silence.start.map(|start| format!("from {}", frame.moment(start))).unwrap_or_default();
            vec![
                Cell::code(matchers),
                Cell::text(frame.moment(silence.end)).note(start),
                Cell::text(&silence.comment),
                last,
            ]
        };
        let end =
            |silence: &Silence| Cell::button(&frame, "End", format!("/console/silences/{}/end", escaped(&silence.id)));
        let mut rows: Vec<_> = silences.iter().map(|silence| row(silence, end(silence))).collect();
        let settings = app.views.cluster.settings();
        let configured = settings.silences.iter().filter(|silence| silence.end >= Time::now());
        rows.extend(configured.map(|silence| row(silence, Cell::text("In the config"))));
        let table = Table {
            headings: &["Matchers", "Until", "Comment", "Action"],
            rows,
            if_empty: "None is in force.",
            ..Table::default()
        };
        ("Silences".into(), Page { frame: &frame, matchers: fields.matchers, table })
    });
    frame.show(page)
}

pub(super) async fn add(State(app): State<Arc<App>>, frame: Frame, Form(fields): Form<Fields>) -> Response {
    let Fields { matchers, duration, comment, report } = fields;
    let matchers =
        matchers.lines().filter(|line| !line.trim().is_empty()).map(|line| Matcher::try_from(line.to_owned()));
    let added = match matchers.collect() {
        Ok(matchers) => {
            app.silence(NewSilence { matchers, start: None, end: None, duration: Some(duration), comment }).await
        }
        Err(cause) => Err(Refusal::invalid(cause)),
    };
    frame.after(
        added,
        &report.map_or("/console/silences".into(), |id| format!("/console/reports/{}", escaped(&id))),
        "silenced",
    )
}

pub(super) async fn end(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    frame.after(app.control(move |control| control.unsilence(&id)).await, "/console/silences", "ended")
}
