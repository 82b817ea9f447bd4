//! The page on one series: its history, its detector, and what became of its anomalies.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Query, State};
use axum::response::Response;
use serde_json::json;
use watchfire_engine_core::{Condition, Depth, Matcher, SeriesView};
use watchfire_service::{Cluster, Finding, Findings, QueryResponse};
use watchfire_types::{Change, ChartPoint, words};

use super::frame::{Frame, link};
use super::table::{Cell, Table};
use super::{overview, silences};
use crate::cluster::Named;
use crate::{App, Refusal};

#[derive(Template)]
#[template(path = "series.html")]
struct Page {
    title: String,
    silent_partitions: usize,
    /// The address that explains a stretch of it, but for the times.
    explain: String,
    links: Vec<(&'static str, String)>,
    /// For each source that has the metric: the script's data, and the facts.
    parts: Vec<(Option<String>, Table)>,
    anomalies: Table,
}

pub(super) async fn series(State(app): State<Arc<App>>, frame: Frame, Query(named): Query<Named>) -> Response {
    let Some(metric) = named.metric.clone() else {
        return frame.fault(Refusal::invalid("the address names no metric"));
    };
    let found = app.call(move |cluster| Ok((find(cluster, &named)?, cluster.changes()?, named))).await;
    frame.show(found.map(|((response, findings), mut changes, named)| {
        changes.retain(|change| change.touches(&named.group));
        (metric.clone(), page(&frame, &named, &metric, &response, &findings, &changes))
    }))
}

/// A check on a model's feature has no series of its own, so one of that feature's stands in for it.
fn find(cluster: &Cluster, named: &Named) -> Result<(QueryResponse, Findings), Refusal> {
    let (mut response, findings) = named.find(cluster)?;
    let feature = findings.anomalies.iter().find_map(|found| found.anomaly.feature.as_ref());
    for stand_in in feature.into_iter().flat_map(|feature| ["mean", "coverage"].map(|it| format!("{feature}.{it}"))) {
        if response.answer.entities.iter().all(|view| view.series.is_empty()) {
            response = cluster.entity(&named.group, &named.entity, Depth::Points(Some(stand_in)))?.0;
        }
    }
    Ok((response, findings))
}

fn page(
    frame: &Frame,
    Named { group, entity, .. }: &Named,
    metric: &str,
    response: &QueryResponse,
    findings: &Findings,
    changes: &[Change],
) -> Page {
    let owners = || vec![("Entity", Cell::entity(group, entity)), ("Group", Cell::group(group))];
    let part = |series: &SeriesView| {
        let stand_in = Cell::text(&series.metric).note("This check has no series of its own.");
        let facts = if series.metric == metric { facts(frame, series) } else { vec![("The plot shows", stand_in)] };
        (
            plot(frame, (&series.points, series.step_millis), findings.anomalies.iter(), changes),
            Table::facts(owners().into_iter().chain(facts)),
        )
    };
    let mut parts: Vec<_> = response.answer.entities.iter().flat_map(|view| &view.series).map(part).collect();
    if parts.is_empty() {
        let note = Cell::text("None is kept, since the series is not watched or is forgotten.");
        parts.push((None, Table::facts(owners().into_iter().chain([("History", note)]))));
    }
    let mut links = overview::actions(frame, group, Some(entity));
    for (_, address) in links.iter_mut().skip(1) {
        *address = link("/console/silences", &[("matchers", &silences::matchers(group, Some(entity), Some(metric)))]);
    }
    let anomalies = Table {
        if_empty: "None in the last 30 days.",
        ..Table::findings(frame, "Anomalies", findings.anomalies.iter())
    };
    Page {
        title: words::one_line(&format!("{entity}: {metric}")),
        silent_partitions: response.silent_partitions,
        explain: link("/console/explain", &[("symptom", &symptom(group, metric))]),
        links,
        parts,
        anomalies,
    }
}

/// Matchers with spaces between them. A space in a name becomes a wildcard.
fn symptom(group: &str, metric: &str) -> String {
    let matchers =
        [("group", group), ("metric", metric)].map(|(name, value)| String::from(Matcher::exactly(name, value)));
    matchers.map(|matcher| matcher.replace(char::is_whitespace, "?")).join(" ")
}

/// The script's data for some points and their step.
pub(super) fn plot<'a>(
    frame: &Frame,
    (points, step_millis): (&[ChartPoint], i64),
    findings: impl Iterator<Item = &'a Finding>,
    changes: &[Change],
) -> Option<String> {
    let point = |point: &ChartPoint| json!([point.time.0, point.value, point.band, point.is_flagged]);
    let stretches = findings
        .map(|found| json!([found.anomaly.start.0, found.anomaly.end.map(|end| end.0), found.report.is_some()]));
    let since = points.first().map(|point| point.time);
    let (points, stretches) = (Vec::from_iter(points.iter().map(point)), Vec::from_iter(stretches));
    let changes = changes.iter().filter(|change| Some(change.time) >= since);
    let changes = Vec::from_iter(changes.map(|change| json!([change.time.0, words::one_line(&change.summary)])));
    let zone = frame.zone.iana_name().unwrap_or("UTC");
    (!points.is_empty()).then(|| {
        json!({"step": step_millis, "zone": zone, "points": points, "stretches": stretches, "changes": changes})
            .to_string()
    })
}

fn facts(frame: &Frame, series: &SeriesView) -> Vec<(&'static str, Cell)> {
    let steps = words::count(series.points.len(), "step");
    let warm_up = match series.points.last().and_then(|point| point.band) {
        None if series.condition != Condition::Normal => {
            Cell::text(format!("Still learning, after {steps}")).note("It flags nothing until it has a band.")
        }
        _ => Cell::text("Done").note(format!("History is stored for {steps}.")),
    };
    let filters = format!(
        "{} flagged, and a severity of {}",
        words::count(series.duration, "step"),
        words::number(series.severity)
    );
    let left_out = if series.is_subscribed { "" } else { "Its entity's subscription leaves it out of reports." };
    let band = series.normal.or(series.points.last().and_then(|point| point.band));
    let before = if series.normal.is_some() { "As it would be without the present deviation." } else { "" };
    let kind = if series.is_counter { "A counter, shown as its rate a second." } else { "" };
    vec![
        ("Health", Cell::of_series(frame, series)),
        (
            "Normal range",
            Cell::text(band.map_or("Not known yet".into(), |[low, _, high]| words::range(low, high))).note(before),
        ),
        ("Detector", Cell::text(&series.detector).note(if series.is_tuned { "Chosen by tuning." } else { "" })),
        ("Warm-up", warm_up),
        ("An anomaly takes", Cell::text(filters).note(left_out)),
        (
            "Source",
            Cell::text(format!("{}, in steps of {}", series.source, words::duration(series.step_millis))).note(kind),
        ),
    ]
}
