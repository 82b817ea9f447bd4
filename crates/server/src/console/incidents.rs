//! The list of incidents, the page on one, and the page that explains any stretch.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Path, Query, State};
use axum::response::Response;
use watchfire_service::{Cluster, ReportSummary};
use watchfire_types::{Affected, Cause, Incident, Notice, ReportStatus, Time, build, words};

use super::frame::{Frame, escaped, link};
use super::overview::longer;
use super::table::{Cell, Listing, SearchBox, Table};
use crate::cluster::Search;
use crate::incidents::Stretch;
use crate::{App, Refusal};

/// A page lists so many reports, and so many moments of the timeline.
const MAX_ROWS: usize = 100;

pub(super) fn address(incident: &Incident) -> String {
    format!("/console/incidents/{}", escaped(&incident.id))
}

impl Table {
    pub(super) fn incidents(frame: &Frame, title: &str, incidents: &[Incident]) -> Self {
        let row = |it: &Incident| {
            vec![
                Cell::text(&it.summary).to(address(it)).note(&it.conclusion),
                Cell::status(it.status),
                Cell::text(format!("{:.1}", it.rank)).note(it.priority.name()),
                Cell::text(words::count(it.groups.len(), "service")).note(words::count(it.reports.len(), "report")),
                Cell::text(frame.moment(it.start)),
            ]
        };
        let (title, rows) = (title.into(), incidents.iter().map(row).collect());
        Self { title, headings: &["Incident", "Status", "Rank", "Affects", "Since"], rows, ..Self::default() }
    }
}

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame, Query(search): Query<Search>) -> Response {
    let found = app.call(move |cluster| Ok((search.incidents(cluster)?, search))).await;
    frame.show(found.map(|((all, incidents), search)| {
        let kept = Vec::from_iter(search.group.clone().map(|group| ("group", group)));
        let more = longer("/console/incidents", &search, &kept);
        let listing = Listing {
            title: search.group.as_ref().map_or("Incidents".into(), |group| format!("Incidents in {group}")),
            intro: "The reports that share a cause, of the last 30 days: firing ones by rank, and then the newest."
                .into(),
            links: vec![("Explain a stretch", "/console/explain".into())],
            search: Some(SearchBox { label: "Search by service, cause or id", text: search.q, kept }),
            tables: vec![Table { if_empty: "None.", all, more, ..Table::incidents(&frame, "", &incidents) }],
            ..Listing::default()
        };
        listing.titled()
    }))
}

#[derive(Template)]
#[template(path = "incident.html")]
struct Page {
    id: String,
    summary: String,
    conclusion: String,
    facts: Table,
    links: Vec<(&'static str, String)>,
    tables: Vec<Table>,
    plots: String,
}

pub(super) async fn incident(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    let own = frame.clone();
    frame.show(app.call(move |cluster| page(&own, cluster, &id)).await)
}

fn page(frame: &Frame, cluster: &Cluster, id: &str) -> Result<(String, Page), Refusal> {
    let (incident, notice) = cluster.incident(id)?;
    let mut reports =
        cluster.reports(|all| Vec::from_iter(all.filter(|it| incident.reports.contains(&it.id)).cloned()))?;
    reports.sort_by(|a, b| (a.start, &a.id).cmp(&(b.start, &b.id)));
    let notice = notice.map(|notice| build!(Notice { incident: Some(Box::new(incident.clone())), ..notice }));
    let plots = notice.map(|notice| watchfire_notify_core::plots_html(&notice, &frame.zone)).transpose();
    let mut facts = vec![
        ("Status", Cell::status(incident.status)),
        ("Priority", Cell::text(format!("{}, rank {:.1}", incident.priority.name(), incident.rank))),
        ("Since", Cell::text(frame.moment(incident.start))),
    ];
    facts.extend((!incident.scope.is_empty()).then(|| ("Scope", Cell::text(&incident.scope))));
    let listed =
        Table { all: reports.len(), ..Table::reports(frame, "Reports", &reports[..reports.len().min(MAX_ROWS)]) };
    let page = Page {
        id: escaped(id),
        summary: words::one_line(&incident.summary),
        conclusion: words::one_line(&incident.conclusion),
        facts: Table::facts(facts),
        links: vec![("Explain with all series", link("/console/explain", &[("at", &incident.start.to_string())]))],
        tables: vec![affected(frame, &incident), timeline(frame, &incident, &reports), causes(&incident), listed],
        plots: plots.map_err(Refusal::internal)?.unwrap_or_default(),
    };
    Ok((incident.summary, page))
}

fn affected(frame: &Frame, incident: &Incident) -> Table {
    let row = |Affected { group, start, summary, report, .. }: &Affected| {
        let report = report.as_ref().map_or(Cell::text("Too mild for one"), |id| Cell::report("Open", id));
        vec![Cell::group(group), Cell::text(summary), Cell::text(frame.moment(*start)), report]
    };
    let (all, rows) = (incident.affected.len(), incident.affected.iter().take(MAX_ROWS).map(row).collect());
    Table {
        title: "Affected services".into(),
        headings: &["Service", "What", "Since", "Report"],
        rows,
        all,
        ..Table::default()
    }
}

fn causes(incident: &Incident) -> Table {
    let row = |cause: &Cause| {
        vec![
            Cell::text(cause.place()),
            Cell::series(&cause.group, &cause.entity, &cause.metric),
            Cell::text(&cause.reason),
        ]
    };
    let rows = incident.causes.iter().map(row).collect();
    Table {
        title: "Causes, the likeliest first".into(),
        headings: &["Where", "Series", "Evidence"],
        rows,
        ..Table::default()
    }
}

fn timeline(frame: &Frame, incident: &Incident, reports: &[ReportSummary]) -> Table {
    let mut moments = Vec::<(Time, &str, Cell)>::new();
    for change in &incident.changes {
        let owner = change.group.as_deref().unwrap_or("All services");
        moments.push((change.time, "Change", Cell::text(format!("{owner}: {}", change.summary))));
    }
    let mut sent = Vec::new();
    for report in reports {
        moments.push((
            report.start,
            "Began",
            Cell::report(&format!("{}: {}", report.group, report.summary), &report.id),
        ));
        if report.status == ReportStatus::Resolved {
            moments.push((
                report.time,
                "Ended",
                Cell::report(&format!("{}: {}", report.group, report.entity), &report.id),
            ));
        }
        sent.extend(report.handovers.iter().map(|it| (it.time, &it.route, it.channel.name(), it.in_digest)));
    }
    sent.sort();
    sent.dedup();
    moments.extend(sent.into_iter().map(|(time, route, channel, in_digest)| {
        (time, "Notice", Cell::text(format!("To {route} by {channel}{}", if in_digest { ", in a digest" } else { "" })))
    }));
    moments.sort_by_key(|(time, ..)| *time);
    let (all, row) = (moments.len(), |(time, what, cell)| vec![Cell::text(frame.moment(time)), Cell::text(what), cell]);
    let rows = moments.into_iter().take(MAX_ROWS).map(row).collect();
    Table { title: "Timeline".into(), headings: &["When", "What", "Detail"], rows, all, ..Table::default() }
}

#[derive(Template)]
#[template(path = "explain.html")]
struct Explain {
    stretch: Stretch,
    zone: String,
    fault: String,
    left_out: u64,
    silent_partitions: usize,
    body: String,
}

pub(super) async fn explain(State(app): State<Arc<App>>, frame: Frame, Query(stretch): Query<Stretch>) -> Response {
    let (zone, [fault, body]) = (frame.zone.iana_name().unwrap_or("UTC").into(), Default::default());
    let mut page = Explain { stretch: stretch.clone(), zone, fault, left_out: 0, silent_partitions: 0, body };
    if stretch.at.trim().is_empty() {
        return frame.show(Ok(("Explain".into(), page)));
    }
    let rendered = app.explain(stretch).await.and_then(|found| {
        (page.left_out, page.silent_partitions) = (found.left_out, found.silent_partitions);
        watchfire_notify_core::explanation_html(&found.explanation, &found.exhibits, &frame.zone)
            .map_err(Refusal::internal)
    });
    match rendered {
        Ok(body) => frame.show(Ok(("Explain".into(), Explain { body, ..page }))),
        // The form stays, so that a slip can be mended.
        Err(Refusal(status, fault)) => {
            frame.send(status, "Explain", &Explain { fault, ..page }).unwrap_or_else(|refusal| frame.fault(refusal))
        }
    }
}
