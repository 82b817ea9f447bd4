//! The page on one model that logs raw inferences: its performance and estimates, its features and its segments.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Query, State};
use axum::response::Response;
use watchfire_notify_core::{ESTIMATE_NOTE, ModelTable, model_tables};
use watchfire_service::Findings;
use watchfire_types::{ModelView, PerformanceView, words};

use super::frame::{Frame, link};
use super::table::{Cell, Table};
use super::{overview, series};
use crate::cluster::Named;
use crate::{App, Refusal};

#[derive(Template)]
#[template(path = "model.html")]
struct Page {
    title: String,
    links: Vec<(&'static str, String)>,
    facts: Table,
    /// Each with its title, the script's data and a note.
    plots: Vec<(String, String, &'static str)>,
    tables: Vec<Table>,
}

/// The address of the page, and with a metric that of its plot.
pub(super) fn address(group: &str, entity: &str, metric: Option<&str>) -> String {
    let names = [("group", group), ("entity", entity)].into_iter().chain(metric.map(|metric| ("metric", metric)));
    link("/console/model", &Vec::from_iter(names))
}

pub(super) async fn model(State(app): State<Arc<App>>, frame: Frame, Query(named): Query<Named>) -> Response {
    let whole = Named { metric: None, ..named.clone() };
    let found = app.call(move |cluster| whole.find(cluster)).await;
    frame.show(found.and_then(|(response, findings)| {
        let view = response.answer.entities.iter().find_map(|view| view.model.as_ref());
        let view =
            view.ok_or_else(|| Refusal::unknown("no model of that name logs raw inferences, or it did not answer"))?;
        Ok((words::one_line(&named.entity), page(&frame, &named, view, &findings)))
    }))
}

fn page(frame: &Frame, Named { group, entity, metric }: &Named, view: &ModelView, findings: &Findings) -> Page {
    let mut facts = vec![("Product", Cell::group(group))];
    facts.extend(view.findings.iter().map(|finding| ("Finding", Cell::badge(finding, "bad"))));
    facts.extend(view.findings.is_empty().then(|| ("Findings", Cell::badge("None", "good"))));
    facts.extend(view.baseline.as_ref().map(|lender| ("First baseline", Cell::text(lender))));
    // Of what is measured and of what is estimated: the one that is asked for, or else the most telling.
    let shown = [false, true].into_iter().filter_map(|is_estimate| {
        let such = || view.performance.iter().filter(move |it| it.is_estimate == is_estimate);
        such().find(|it| Some(&it.chart.metric) == metric.as_ref()).or(such().next())
    });
    let plot = |PerformanceView { title, chart, is_estimate, .. }: &PerformanceView| {
        let own = findings.anomalies.iter().filter(|found| found.anomaly.metric == chart.metric);
        let data = series::plot(frame, (&chart.points, chart.step_millis), own, &[])?;
        Some((title.clone(), data, if *is_estimate { ESTIMATE_NOTE } else { "" }))
    };
    let mut tables = Vec::from(model_tables(view).map(table));
    for (row, performance) in tables[0].rows.iter_mut().zip(&view.performance) {
        row[0] = Cell::text(&performance.title).to(address(group, entity, Some(&performance.chart.metric)));
    }
    tables.push(Table {
        if_empty: "None in the last 30 days.",
        ..Table::findings(frame, "Anomalies", findings.anomalies.iter())
    });
    let all_series = ("All series", link("/console/entity", &[("group", group), ("entity", entity)]));
    Page {
        title: words::one_line(entity),
        links: [all_series].into_iter().chain(overview::actions(frame, group, Some(entity))).collect(),
        facts: Table::facts(facts),
        plots: shown.filter_map(plot).collect(),
        tables,
    }
}

fn table(ModelTable { title, headings, rows, if_empty, .. }: ModelTable) -> Table {
    let cell = |(at, text): (usize, String)| match (headings[at], &text[..]) {
        ("State", "Broken") => Cell::badge(&text, "bad"),
        ("State", "Drifting") => Cell::badge(&text, "doubtful"),
        _ => Cell::text(text),
    };
    let rows = rows.into_iter().map(|row| row.into_iter().enumerate().map(cell).collect()).collect();
    Table { title: title.into(), headings, rows, if_empty, ..Table::default() }
}
