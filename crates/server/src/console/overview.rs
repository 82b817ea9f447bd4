//! The pages on all groups, on one group, and on one entity.

use std::sync::Arc;

use axum::extract::{Query, State};
use axum::response::Response;
use watchfire_engine_core::{Counts, EntityView, SeriesView};
use watchfire_service::{Findings, QueryResponse, ReportSummary};
use watchfire_types::{Kind, ReportStatus, words};

use super::frame::{Frame, link};
use super::silences;
use super::table::{Cell, Listing, SearchBox, Table};
use crate::App;
use crate::cluster::{Named, Search, Shown};

const TOP_REPORTS: usize = 5;

/// The same page with longer lists.
pub(super) fn longer(path: &str, search: &Search, kept: &[(&'static str, String)]) -> Option<String> {
    let limit = search.next_limit()?.to_string();
    let kept = kept.iter().map(|(name, value)| (*name, &value[..]));
    Some(link(path, &Vec::from_iter(kept.chain([("q", &search.q[..]), ("limit", &limit)]))))
}

fn count(number: u64) -> Cell {
    Cell::text(if number == 0 { "–".into() } else { number.to_string() })
}

pub(super) async fn overview(State(app): State<Arc<App>>, frame: Frame, Query(search): Query<Search>) -> Response {
    let (asked, latest, mut firing) = (search.clone(), search.clone(), search.clone());
    firing.status = Shown::Firing;
    let (response, reports) = tokio::join!(
        app.call(move |cluster| asked.entities(cluster)),
        app.call(move |cluster| Ok((firing.reports(cluster)?, latest.incidents(cluster)?)))
    );
    frame.show(response.and_then(|response| {
        let (reports, (all, incidents)) = reports?;
        let mut page = overview_page(&frame, &search, response, reports);
        let kept = search.group.iter().map(|group| ("group", &group[..])).chain([("q", &search.q[..])]);
        let (more, shown) = (Some(link("/console/incidents", &Vec::from_iter(kept))), incidents.len().min(TOP_REPORTS));
        let table = Table::incidents(&frame, "Incidents", &incidents[..shown]);
        page.tables.insert(0, Table { if_empty: "None in the last 30 days.", all, more, ..table });
        Ok(page.titled())
    }))
}

fn overview_page(
    frame: &Frame,
    search: &Search,
    response: QueryResponse,
    (firing, reports): (usize, Vec<ReportSummary>),
) -> Listing {
    let (QueryResponse { answer, silent_partitions, .. }, kept) =
        (response, Vec::from_iter(search.group.clone().map(|group| ("group", group))));
    let (total, more) = (answer.total(), longer("/console", search, &kept));
    let all_firing = Vec::from_iter(
        search
            .group
            .as_deref()
            .map(|group| ("group", group))
            .into_iter()
            .chain([("status", "firing"), ("q", &search.q)]),
    );
    let top = Table::reports(frame, "Firing reports", &reports[..reports.len().min(TOP_REPORTS)]);
    let mut tables = vec![Table { all: firing, more: Some(link("/console/reports", &all_firing)), ..top }];

    let mut groups = Vec::from_iter(&answer.groups);
    groups.sort_by_key(|(_, counts)| (counts.condition(), std::cmp::Reverse(counts.silent + counts.anomalous)));
    let group = |(name, counts): &(&String, &Counts)| {
        let numbers =
            [counts.entities, counts.anomalous, counts.silent, counts.series, counts.warming_series].map(count);
        [Cell::group(name), Cell::health(counts.condition(), reports.iter().any(|summary| summary.group == **name))]
            .into_iter()
            .chain(numbers)
            .collect()
    };
    tables.extend(search.group.is_none().then(|| Table {
        title: "Groups".into(),
        headings: &["Group", "Health", "Entities", "Anomalous", "No data", "Series", "Warming up"],
        rows: groups.iter().take(search.limit()).map(group).collect(),
        all: groups.len(),
        more: more.clone(),
        ..Table::default()
    }));
    let entity = |view: &EntityView| {
        let until = view.judged_until.map(|time| frame.moment(time)).unwrap_or_default();
        let [series, anomalous] = [view.counts.series, view.counts.anomalous_series].map(count);
        vec![
            Cell::entity(&view.group, &view.entity),
            Cell::health(
                view.condition,
                reports.iter().any(|it| (&it.group, &it.entity) == (&view.group, &view.entity)),
            ),
            Cell::group(&view.group),
            series,
            anomalous,
            Cell::text(until),
        ]
    };
    tables.push(Table {
        title: "Entities".into(),
        headings: &["Host or model", "Health", "Group", "Series", "Anomalous", "Data up to"],
        rows: answer.entities.iter().map(entity).collect(),
        if_empty: if search.q.is_empty() {
            "Nothing is being watched yet. Dead letters show input that could not be read."
        } else {
            "No name holds that text."
        },
        all: answer.entities.len().max(total.entities as usize),
        more,
    });
    let Counts { entities, series, anomalous, silent, .. } = total;
    Listing {
        title: search.group.clone().unwrap_or("Overview".into()),
        intro: format!(
            "Entities: {entities}, of which {anomalous} anomalous and {silent} with no data. Series: {series}."
        ),
        silent_partitions,
        links: Vec::from_iter(search.group.iter().flat_map(|group| actions(frame, group, None))),
        search: Some(SearchBox { label: "Search hosts, models and groups", text: search.q.clone(), kept }),
        tables,
    }
}

/// Links to subscribe to a group or an entity, and to silence it.
pub(super) fn actions(frame: &Frame, group: &str, entity: Option<&str>) -> Vec<(&'static str, String)> {
    let [group_pattern, entity_pattern] =
        [Some(group), entity].map(|name| name.map_or("*".into(), watchfire_engine_core::Patterns::exactly));
    let subscribe = link("/console/subscriptions/edit", &[("group", &group_pattern), ("entity", &entity_pattern)]);
    let silence = link("/console/silences", &[("matchers", &silences::matchers(group, entity, None))]);
    [("Subscription", subscribe)].into_iter().chain(frame.can_write.then_some(("Silence", silence))).collect()
}

pub(super) async fn entity(
    State(app): State<Arc<App>>,
    frame: Frame,
    Query(named): Query<Named>,
    Query(search): Query<Search>,
) -> Response {
    let named = Named { metric: None, ..named };
    let found = app.call(move |cluster| Ok((named.find(cluster)?, named))).await;
    frame.show(
        found.map(|((response, findings), named)| entity_page(&frame, &named, &search, &response, &findings).titled()),
    )
}

fn entity_page(
    frame: &Frame,
    Named { group, entity, .. }: &Named,
    search: &Search,
    response: &QueryResponse,
    findings: &Findings,
) -> Listing {
    let (view, text) = (response.answer.entities.first(), search.q.trim().to_lowercase());
    let is_wanted = |metric: &str| metric.to_lowercase().contains(&text);
    let kept = vec![("group", group.clone()), ("entity", entity.clone())];
    let is_firing = findings.notices.values().any(|notice| notice.report.status != ReportStatus::Resolved);
    let mut facts = vec![(
        if view.is_some_and(|view| view.kind == Kind::Model) { "Product" } else { "Service" },
        Cell::group(group),
    )];
    facts.extend(view.map(|view| ("Health", Cell::health(view.condition, is_firing))));
    facts.extend(view.and_then(|view| view.model.as_ref()).map(|model| {
        let page = super::model::address(group, entity, None);
        ("Model", Cell::text("Performance, drift and segments").to(page).note(model.findings.join("; ")))
    }));
    facts.extend(view.and_then(|view| view.judged_until).map(|time| ("Data up to", Cell::text(frame.moment(time)))));
    facts.extend(view.iter().flat_map(|view| &view.labels).map(|(name, value)| (&name[..], Cell::text(value))));
    let row = |series: &SeriesView| {
        let latest = series.points.last();
        let range = latest
            .and_then(|point| point.band)
            .map(|[low, _, high]| [low, high].map(|edge| words::number_beside(edge, high - low)).join(" to "));
        vec![
            Cell::series(group, entity, &series.metric),
            Cell::condition(series.condition),
            Cell::text(latest.map(|point| words::number(point.value)).unwrap_or_default()),
            Cell::text(range.unwrap_or_default()),
            Cell::text(&series.detector),
        ]
    };
    let all: Vec<&SeriesView> =
        view.iter().flat_map(|view| &view.series).filter(|series| is_wanted(&series.metric)).collect();
    let series = Table {
        title: "Series".into(),
        headings: &["Metric", "Health", "Latest", "Normal range", "Detector"],
        rows: all.iter().take(search.limit()).copied().map(row).collect(),
        if_empty: if view.is_some_and(|view| !view.series.is_empty()) {
            "None matches."
        } else {
            "It has none: this is a source, or an entity that is forgotten."
        },
        all: all.len(),
        more: longer("/console/entity", search, &kept),
    };
    let anomalies =
        Table::findings(frame, "Anomalies", findings.anomalies.iter().filter(|found| is_wanted(&found.anomaly.metric)));
    Listing {
        title: words::one_line(entity),
        silent_partitions: response.silent_partitions,
        search: Some(SearchBox { label: "Search its metrics", text: search.q.clone(), kept }),
        links: actions(frame, group, Some(entity)),
        tables: vec![Table::facts(facts), series, Table { if_empty: "None in the last 30 days.", ..anomalies }],
        ..Listing::default()
    }
}
