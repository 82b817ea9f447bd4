//! The page on dead letters.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use watchfire_service::DeadLetterView;
use watchfire_types::{Time, words};

use super::frame::{Frame, link};
use super::listing::Listing;
use super::table::{Cell, Table};
use crate::App;
use crate::search::Search;

const HERE: &str = "/console/dead-letters";

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame, search: Search) -> Response {
    let found = app.call(move |cluster| Ok((search.dead_letters(cluster)?, search))).await;
    frame.show(found.map(|(found, search)| {
        let kind = |([topic, reason], &(count, newest)): (&[String; 2], &(usize, Time))| {
            let address = link(HERE, &[("topic", topic), ("reason", reason)]);
            vec![Cell::text(reason.replace('_', " ")).to(address), Cell::text(topic), Cell::text(count), Cell::text(frame.moment(newest))]
        };
        let kinds = Table {
            title: "By reason".into(),
            headings: &["Reason", "From", "Count", "Newest"],
            rows: found.counts.iter().map(kind).collect(),
            ..Table::default()
        };
        let reason = search.get("reason").replace('_', " ");
        let letters = Table {
            title: if reason.is_empty() { "Records".into() } else { format!("Records: {reason}") },
            headings: &["Reason", "From", "When", "Record"],
            rows: found.letters.iter().map(|letter| row(&frame, letter)).collect(),
            if_empty: "None.",
            ..Table::default()
        };
        let wanted = found.counts.iter().filter(|([topic, reason], _)| search.wants_letters(topic, reason));
        let topic = &app.views.cluster.config().outputs.dead_letters;
        let listing = Listing {
            title: "Dead letters".into(),
            intro: format!(
                "Records that could not be used or delivered, up to the newest 20,000 of each partition. The topic {topic} has all of them, whole."
            ),
            links: Vec::from_iter((!reason.is_empty()).then(|| ("All reasons", HERE.into()))),
            tables: vec![kinds, letters.paged(HERE, &search, wanted.map(|(_, (count, _))| count).sum())],
            ..Listing::default()
        };
        listing.titled()
    }))
}

fn row(frame: &Frame, letter: &DeadLetterView) -> Vec<Cell> {
    let place = letter
        .partition
        .zip(letter.offset)
        .map(|(partition, offset)| format!("partition {partition}, offset {offset}"));
    vec![
        Cell::text(letter.reason.replace('_', " ")).note(&letter.detail),
        Cell::text(&letter.topic).note(place.unwrap_or_default()),
        Cell::text(frame.moment(letter.time)),
        Cell::code_with_fault(&letter.excerpt, letter.fault_at).note(words::count(letter.bytes, "byte")),
    ]
}
