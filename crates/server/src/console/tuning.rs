//! The page on tuning, and its buttons.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::response::Response;
use watchfire_service::Tuned;
use watchfire_types::SeriesId;

use super::frame::{Frame, escaped};
use super::listing::{Listing, SearchBox};
use super::table::{Cell, Table};
use crate::App;
use crate::search::Search;

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame, search: Search) -> Response {
    frame.show(app.control(|control| control.tuned()).await.map(|mut all| {
        all.retain(|tuned| {
            let SeriesId { group, entity, metric, .. } = &tuned.choice.assignment.series;
            search.finds([group, entity, metric].into_iter().map(String::as_str))
        });
        all.sort_by_key(|tuned| tuned.choice.setup().is_none());
        let table = Table {
            headings: &["Series", "Result", "F before", "F after", "Detector", "Searched", "Action"],
            rows: search.page(&all).map(|tuned| tuned_row(&frame, tuned)).collect(),
            if_empty: "No such series has been tuned. That takes a rule with tune = true, and a week of values.",
            ..Table::default()
        };
        let listing = Listing {
            title: "Tuning".into(),
            intro: "Each series' latest search. The F-scores are on faults that were injected into its history.".into(),
            search: SearchBox::new("Search series", &search),
            tables: vec![table.paged("/console/tuning", &search, all.len())],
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
    let back = if action == "revert" {
        format!("Revert goes back to {}.", tuned.choice.assignment.basis)
    } else {
        String::new()
    };
    row.push(Cell::button(frame, text, format!("/console/tuning/{}/{action}", escaped(&tuned.id))).note(back));
    row
}

pub(super) async fn revert(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    frame.after(app.control(move |control| control.revert(&id)).await, "/console/tuning", "tuning")
}

pub(super) async fn retry(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    frame.after(app.control(move |control| control.retune(&id)).await, "/console/tuning", "tuning")
}
