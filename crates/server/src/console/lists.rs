//! The pages on rollouts, tuning and dead letters.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Path, Query, State};
use axum::response::Response;
use watchfire_engine::SeriesId;
use watchfire_events::{Time, words};
use watchfire_stream::{Begun, Letter, Rollouts, Tuned};

use super::frame::{Frame, escaped};
use super::overview::longer;
use super::table::{Cell, Listing, SearchBox, Table};
use crate::cluster::Search;
use crate::{App, Refusal};

/// Judging reads a host's history, so the script asks for the verdicts one by one, and the page need not wait.
pub(super) async fn rollouts(State(app): State<Arc<App>>, frame: Frame) -> Response {
    frame.show(app.judge(Rollouts::list).await.map_err(Refusal::from).map(|mut all| {
        all.sort_by_key(|begun| std::cmp::Reverse(begun.begun));
        let row = |Begun { rollout, begun, retires_at }: &Begun| {
            let (address, tense) = (
                format!("/console/rollouts/{}", escaped(&rollout.id)),
                if *retires_at > Time::now() { "Until" } else { "Retired" },
            );
            vec![
                Cell::text(&rollout.id).to(address.clone()),
                Cell::badge("Open", "verdict").to(address),
                Cell::text(&rollout.host).note(&rollout.service),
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

pub(super) async fn rollout(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    let zone = frame.zone.clone();
    let page = app.judge(move |rollouts| {
        let (verdict, curves) = rollouts.evidence(&id, None)?;
        Ok(watchfire_notify::rollout_evidence(
            &format!("{id} on {}/{}", verdict.service, verdict.host),
            &verdict,
            &curves,
            &zone,
        )
        .map(|html| (id, Evidence { html })))
    });
    frame.show(page.await.map_err(Refusal::from).and_then(|page| page.map_err(Refusal::internal)))
}

pub(super) async fn tuning(State(app): State<Arc<App>>, frame: Frame, Query(search): Query<Search>) -> Response {
    frame.show(app.control(|control| control.tuned()).await.map(|mut all| {
        let text = search.q.trim().to_lowercase();
        all.retain(|tuned| {
            let SeriesId { group, entity, metric } = &tuned.choice.assignment.series;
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
    let (SeriesId { group, entity, metric }, [state, before, after, setup]) =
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

pub(super) async fn dead_letters(State(app): State<Arc<App>>, frame: Frame) -> Response {
    frame.show(app.call(|cluster| Ok(cluster.dead_letters()?)).await.map(|letters| {
        let row = |letter: &Letter| {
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
