//! The page on dead letters.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use watchfire_service::DeadLetterView;
use watchfire_types::words;

use super::frame::Frame;
use super::table::{Cell, Listing, Table};
use crate::App;

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame) -> Response {
    frame.show(app.call(|cluster| Ok(cluster.dead_letters()?)).await.map(|letters| {
        let row = |letter: &DeadLetterView| {
            let place = letter
                .partition
                .zip(letter.offset)
                .map(|(partition, offset)| format!("partition {partition}, offset {offset}"));
            vec![
                Cell::text(letter.reason.replace('_', " ")).note(&letter.detail),
                Cell::text(&letter.topic).note(place.unwrap_or_default()),
                Cell::text(frame.moment(letter.time)),
                Cell::code(&letter.excerpt).note(words::count(letter.bytes, "byte")),
            ]
        };
        let rows = letters.iter().map(row).collect();
        let table =
            Table { headings: &["Reason", "From", "When", "Record"], rows, if_empty: "None.", ..Table::default() };
        let topic = &app.views.cluster.config().outputs.dead_letters;
        let intro = format!(
            "The latest records that could not be used or delivered, up to 20 for each topic and reason. The topic {topic} has all of them, whole."
        );
        Listing { title: "Dead letters".into(), intro, tables: vec![table], ..Listing::default() }.titled()
    }))
}
