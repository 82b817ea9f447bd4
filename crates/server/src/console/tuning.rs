//! The page on tuning, and its buttons.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::response::Response;
use watchfire_service::Tuned;
use watchfire_types::SeriesId;

use super::frame::{Frame, escaped};
use super::overview::longer;
use super::table::{Cell, Listing, SearchBox, Table};
use crate::App;
use crate::cluster::Search;

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame, Query(search): Query<Search>) -> Response {
    frame.show(app.control(|control| control.tuned()).await.map(|mut all| {
        let text = search.q.trim().to_lowercase();
        all.retain(|tuned| {
            let SeriesId { group, entity, metric, .. } = &tuned.choice.assignment.series;
            [group, entity, metric].iter().any(|name| name.to_lowercase().contains(&text))
        });
        all.sort_by_key(|tuned| tuned.choice.setup().is_none());
        let table = Table {
            headings: &["Series", "Result", "F before", "F after", "Detector", "Searched", "Action"],
            rows: all.iter().take(search.limit()).map(|tuned| tuned_row(&frame, tuned)).collect(),
            if_empty: "No such series has been tuned. That takes a rule with tune = true, and a week of values.",
            all: all.len(),
            more: longer("/console/tuning", &search, &[]),
            ..Table::default()
        };
        let listing = Listing {
            title: "Tuning".into(),
            intro: "Each series' latest search. The F-scores are on faults that were injected into its history.".into(),
            search: Some(SearchBox { label: "Search series", text: search.q, kept: Vec::new() }),
            tables: vec![table],
            ..Listing::default()
        };
        listing.titled()
    }))
}

fn tuned_row(frame: &Frame, tuned: &Tuned) -> Vec<Cell> {
    let (SeriesId { group, entity, metric, .. }, [state, before, after, setup]) =
        (&tuned.choice.assignment.series, tuned.in_words());
    let (text, action) =
        if tuned.choice.setup().is_some() && !tuned.reverted { ("Revert", "revert") } else { ("Tune again", "retry") };
    let mut row = vec![Cell::series(group, entity, metric).note(format!("{group} / {entity}"))];
    row.extend([state, before, after, setup, frame.moment(tuned.choice.time)].map(Cell::text));
    row.push(Cell::button(frame, text, format!("/console/tuning/{}/{action}", escaped(&tuned.id))));
    row
}

pub(super) async fn revert(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    frame.after(app.control(move |control| control.revert(&id)).await, "/console/tuning", "tuning")
}

pub(super) async fn retry(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    frame.after(app.control(move |control| control.retune(&id)).await, "/console/tuning", "tuning")
}
