//! The pages on all groups, on one group, and on one entity.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Query, State};
use axum::response::Response;
use watchfire_engine_core::{Counts, EntityView, SeriesView};
use watchfire_service::{Cluster, Findings, QueryResponse};
use watchfire_types::{Kind, Priority, ReportStatus, words};

use super::frame::{Frame, link};
use super::listing::{Listing, SearchBox};
use super::silences;
use super::table::{Cell, Table};
use crate::cluster::Named;
use crate::search::{Search, Shown};
use crate::{App, Refusal};

/// The overview lists so many incidents and reports, and besides them any further P1 that fires.
const TOP: usize = 5;

/// The priority of the most urgent report that fires: by group and entity, and with no entity by group.
struct Firing(HashMap<(String, Option<String>), Priority>);

impl Firing {
    fn of(cluster: &Cluster) -> Result<Self, Refusal> {
        let mut found = HashMap::new();
        cluster.reports(|all| {
            for report in all.filter(|report| report.status != ReportStatus::Resolved) {
                for entity in report.others.iter().chain([&report.entity]).cloned().map(Some).chain([None]) {
                    let known = found.entry((report.group.clone(), entity)).or_insert(report.priority);
                    *known = report.priority.min(*known);
                }
            }
        })?;
        Ok(Self(found))
    }

    fn on(&self, group: &str, entity: Option<&str>) -> Option<Priority> {
        self.0.get(&(group.into(), entity.map(String::from))).copied()
    }
}

fn count(number: u64) -> Cell {
    Cell::text(if number == 0 { "–".into() } else { number.to_string() })
}

pub(super) async fn overview(State(app): State<Arc<App>>, frame: Frame, search: Search) -> Response {
    let (own, [asked, listed]) = (frame.clone(), [search.clone(), search.clone().for_people()]);
    let entities = app.call(move |cluster| {
        let mut response = asked.entities(cluster)?;
        let found = response.answer.total();
        // A group's health is that of all of its entities, whichever the search finds.
        if !asked.get("q").is_empty() && asked.group.is_none() {
            let mut whole = Search::default().entities(cluster)?.answer.groups;
            for (name, counts) in &mut response.answer.groups {
                *counts = whole.remove(name).unwrap_or(*counts);
            }
        }
        Ok((response, found))
    });
    let (entities, troubles) =
        tokio::join!(entities, app.call(move |cluster| Ok((troubles(&own, cluster, listed)?, Firing::of(cluster)?))));
    frame.show(entities.and_then(|entities| Ok(overview_page(&frame, &search, entities, troubles?).titled())))
}

/// The tables of incidents, and of firing reports.
fn troubles(frame: &Frame, cluster: &Cluster, mut search: Search) -> Result<Vec<Table>, Refusal> {
    let is_shown =
        |at: usize, status, priority| at < TOP || (status != ReportStatus::Resolved && priority == Priority::P1);
    let (all, mut incidents) = search.incidents(cluster)?;
    incidents.truncate((0..).zip(&incidents).filter(|(at, it)| is_shown(*at, it.status, it.priority)).count());
    let more = Some(search.link("/console/incidents", &[("limit", "")]));
    let incidents =
        Table { if_empty: "None in the last 30 days.", all, more, ..Table::incidents(frame, "Incidents", &incidents) };
    search.status = Shown::Firing;
    let (all, mut reports) = search.reports(cluster)?;
    reports.truncate((0..).zip(&reports).filter(|(at, it)| is_shown(*at, it.status, it.priority)).count());
    let more = Some(search.link("/console/reports", &[("status", "firing"), ("limit", "")]));
    Ok(vec![incidents, Table { all, more, ..Table::reports(frame, "Firing reports", &reports, &[]) }])
}

fn overview_page(
    frame: &Frame,
    search: &Search,
    (QueryResponse { answer, silent_partitions, .. }, total): (QueryResponse, Counts),
    (mut tables, firing): (Vec<Table>, Firing),
) -> Listing {
    let mut groups = Vec::from_iter(&answer.groups);
    groups.sort_by_cached_key(|(name, counts)| {
        let priority = firing.on(name, None);
        (priority.is_none(), priority, counts.condition(), std::cmp::Reverse(counts.silent + counts.anomalous))
    });
    let group = |(name, counts): &(&String, &Counts)| {
        let numbers =
            [counts.entities, counts.anomalous, counts.silent, counts.series, counts.warming_series].map(count);
        [Cell::group(name), Cell::health(counts.condition(), firing.on(name, None))]
            .into_iter()
            .chain(numbers)
            .collect()
    };
    tables.extend(search.group.is_none().then(|| {
        Table {
            title: "Groups".into(),
            headings: &["Group", "Health", "Entities", "Anomalous", "No data", "Series", "Warming up"],
            rows: groups.iter().take(search.limit()).map(group).collect(),
            ..Table::default()
        }
        .paged("/console", search, groups.len())
    }));
    let entity = |view: &EntityView| {
        let until = view.judged_until.map(|time| frame.moment(time)).unwrap_or_default();
        let [series, anomalous] = [view.counts.series, view.counts.anomalous_series].map(count);
        vec![
            Cell::entity(&view.group, &view.entity),
            Cell::health(view.condition, firing.on(&view.group, Some(&view.entity))),
            Cell::group(&view.group),
            series,
            anomalous,
            Cell::text(until),
        ]
    };
    tables.push(
        Table {
            title: "Entities".into(),
            headings: &["Host or model", "Health", "Group", "Series", "Anomalous", "Data up to"],
            rows: answer.entities.iter().map(entity).collect(),
            if_empty: if search.get("q").is_empty() {
                "Nothing is being watched yet. Dead letters show input that could not be read."
            } else {
                "No name holds that text."
            },
            ..Table::default()
        }
        .paged("/console", search, answer.entities.len().max(total.entities as usize)),
    );
    // Entities come from every partition, and so have no pages past the longest list.
    tables
        .iter_mut()
        .rev()
        .take(1 + usize::from(search.group.is_none()))
        .filter(|_| search.next_limit().is_none())
        .for_each(|table| table.more = None);
    let Counts { entities, series, anomalous, silent, .. } = total;
    Listing {
        title: search.group.clone().unwrap_or("Overview".into()),
        intro: format!(
            "Entities: {entities}, of which {anomalous} anomalous and {silent} with no data. Series: {series}."
        ),
        silent_partitions,
        links: (search.group.iter())
            .flat_map(|group| actions(frame, group, None).into_iter().chain([("All groups", "/console".into())]))
            .collect(),
        search: SearchBox::new("Search hosts, models and groups", search),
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
    search: Search,
) -> Response {
    let named = Named { metric: None, ..named };
    let found = app.call(move |cluster| Ok((named.find(cluster)?, Firing::of(cluster)?, named))).await;
    frame.show(found.map(|((response, findings), firing, named)| {
        entity_page(&frame, &named, &search, &response, &findings, &firing).titled()
    }))
}

fn entity_page(
    frame: &Frame,
    Named { group, entity, .. }: &Named,
    search: &Search,
    response: &QueryResponse,
    findings: &Findings,
    firing: &Firing,
) -> Listing {
    let (view, is_wanted) = (response.answer.entities.first(), |metric: &str| search.finds([metric].into_iter()));
    let mut facts = vec![(
        if view.is_some_and(|view| view.kind == Kind::Model) { "Product" } else { "Service" },
        Cell::group(group),
    )];
    facts.extend(view.map(|view| ("Health", Cell::health(view.condition, firing.on(group, Some(entity))))));
    facts.extend(view.and_then(|view| view.model.as_ref()).map(|model| {
        let page = super::model::address(group, entity, None);
        ("Model", Cell::text("Performance, drift and segments").to(page).note(model.findings.join("; ")))
    }));
    facts.extend(view.and_then(|view| view.judged_until).map(|time| ("Data up to", Cell::text(frame.moment(time)))));
    facts.extend(view.iter().flat_map(|view| &view.labels).map(|(name, value)| (&name[..], Cell::text(value))));
    let row = |series: &SeriesView| {
        let latest = series.points.last();
        let band = series.normal.or(latest.and_then(|point| point.band));
        let range = band.map(|[low, _, high]| words::range(low, high));
        vec![
            Cell::series(group, entity, &series.metric),
            Cell::of_series(frame, series),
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
        rows: search.page(&all).copied().map(row).collect(),
        if_empty: if view.is_some_and(|view| !view.series.is_empty()) {
            "None matches."
        } else {
            "It has none: this is a source, or an entity that is forgotten."
        },
        ..Table::default()
    };
    let series = series.paged("/console/entity", search, all.len());
    let anomalies =
        Table::findings(frame, "Anomalies", findings.anomalies.iter().filter(|found| is_wanted(&found.anomaly.metric)));
    Listing {
        title: words::one_line(entity),
        silent_partitions: response.silent_partitions,
        search: SearchBox::new("Search its metrics", search),
        links: actions(frame, group, Some(entity)),
        tables: vec![Table::facts(facts), series, Table { if_empty: "None in the last 30 days.", ..anomalies }],
        ..Listing::default()
    }
}
