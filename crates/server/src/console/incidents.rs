//! The list of incidents, the page on one, and the page that explains any stretch.

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Path, Query, State};
use axum::response::Response;
use serde::Deserialize;
use watchfire_service::{Cluster, ReportSummary};
use watchfire_types::{Action, ActionKind, Affected, Cause, Incident, Notice, ReportStatus, Time, build, words};

use super::frame::{Frame, escaped, link};
use super::listing::Listing;
use super::table::{Cell, Table};
use crate::access::User;
use crate::incidents::{Details, Stretch};
use crate::search::Search;
use crate::{App, Refusal};

/// A page lists so many reports, and so many moments of the timeline.
const MAX_ROWS: usize = 100;

pub(super) fn address(incident: &Incident) -> String {
    format!("/console/incidents/{}", escaped(&incident.id))
}

fn state(incident: &Incident) -> Cell {
    let is_taken = incident.acknowledged_by.is_some() && incident.status != ReportStatus::Resolved;
    if is_taken { Cell::badge("Acknowledged", "doubtful") } else { Cell::status(incident.status) }
}

impl Table {
    pub(super) fn incidents(frame: &Frame, title: &str, incidents: &[Incident]) -> Self {
        let row = |it: &Incident| {
            vec![
                Cell::text(&it.summary).to(address(it)).note(&it.conclusion),
                state(it).note(it.assignee.as_ref().map(|name| format!("with {name}")).unwrap_or_default()),
                Cell::priority(it.priority).note(format!("rank {:.1}", it.rank)),
                Cell::text(words::count(it.groups.len(), "service")).note(words::count(it.reports.len(), "report")),
                Cell::text(frame.moment(it.start)),
            ]
        };
        let (title, rows) = (title.into(), incidents.iter().map(row).collect());
        Self { title, headings: &["Incident", "Status", "Priority", "Affects", "Since"], rows, ..Self::default() }
    }
}

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame, search: Result<Search, Refusal>) -> Response {
    let found = app.call(move |cluster| search.and_then(|search| Ok((search.incidents(cluster)?, search)))).await;
    frame.show(found.map(|((all, incidents), search)| {
        Listing::of_troubles("incidents", &search, (all, Table::incidents(&frame, "", &incidents))).titled()
    }))
}

#[derive(Deserialize)]
pub(super) struct Deed {
    kind: ActionKind,
    #[serde(default)]
    by: String,
    assignee: Option<String>,
    #[serde(default)]
    text: String,
}

pub(super) async fn act(
    State(app): State<Arc<App>>,
    frame: Frame,
    Path(id): Path<String>,
    user: User,
    Form(Deed { kind, by, assignee, text }): Form<Deed>,
) -> Response {
    let done = match kind {
        ActionKind::Acknowledge => "acknowledged",
        ActionKind::Assign => "assigned",
        ActionKind::Comment => "commented",
        _ => "ending",
    };
    let (back, assignee) =
        (format!("/console/incidents/{}", escaped(&id)), assignee.filter(|_| kind == ActionKind::Assign));
    frame.after(app.act(id, kind, user, Details { by, assignee, text }).await, &back, done)
}

#[derive(Template)]
#[template(path = "incident.html")]
struct Page {
    frame: Frame,
    id: String,
    is_firing: bool,
    is_acknowledged: bool,
    assignee: String,
    summary: String,
    conclusion: String,
    facts: Table,
    links: Vec<(&'static str, String)>,
    tables: Vec<Table>,
    plots: String,
    /// When the plots end.
    plotted: String,
}

pub(super) async fn incident(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    let own = frame.clone();
    frame.show(app.call(move |cluster| page(&own, cluster, &id)).await)
}

fn page(frame: &Frame, cluster: &Cluster, id: &str) -> Result<(String, Page), Refusal> {
    let ((incident, actions), notice) = (cluster.incident(id)?, cluster.incident_notice(id)?);
    let advice = notice.as_ref().map(|notice| (notice.report.runbook.clone(), notice.report.notes.clone()));
    let plotted = notice.iter().flat_map(|notice| &notice.incident).map(|then| frame.moment(then.time)).collect();
    let (runbook, notes) = advice.unwrap_or_default();
    let mut reports =
        cluster.reports(|all| Vec::from_iter(all.filter(|it| incident.reports.contains(&it.id)).cloned()))?;
    reports.sort_by(|a, b| (a.start, &a.id).cmp(&(b.start, &b.id)));
    let notice = notice.map(|notice| build!(Notice { incident: Some(Box::new(incident.clone())), ..notice }));
    let plots = notice.map(|notice| watchfire_notify_core::plots_html(&notice, &frame.zone)).transpose();
    let mut facts = vec![
        ("Status", state(&incident)),
        ("Priority", Cell::priority(incident.priority)),
        ("Rank", Cell::text(format!("{:.1}", incident.rank))),
        ("Since", Cell::text(frame.moment(incident.start))),
    ];
    facts.extend((!incident.scope.is_empty()).then(|| ("Scope", Cell::text(&incident.scope))));
    facts.extend(incident.acknowledged_by.as_ref().map(|name| ("Acknowledged by", Cell::text(name))));
    facts.extend(incident.assignee.as_ref().map(|name| ("Assigned to", Cell::text(name))));
    facts.extend(runbook.map(|address| ("Runbook", Cell::text(&address).to(address))));
    facts.extend(notes.map(|notes| ("Notes", Cell::text(notes))));
    let listed =
        Table { all: reports.len(), ..Table::reports(frame, "Reports", &reports[..reports.len().min(MAX_ROWS)], &[]) };
    let page = Page {
        frame: frame.clone(),
        id: escaped(id),
        is_firing: incident.status != ReportStatus::Resolved,
        is_acknowledged: incident.acknowledged_by.is_some(),
        plotted,
        assignee: incident.assignee.clone().unwrap_or_default(),
        summary: words::one_line(&incident.summary),
        conclusion: words::one_line(&incident.conclusion),
        facts: Table::facts(facts),
        links: vec![("Explain with all series", link("/console/explain", &[("at", &incident.start.to_string())]))],
        tables: vec![
            work(frame, &actions),
            affected(frame, &incident),
            timeline(frame, &incident, &reports),
            causes(&incident),
            listed,
        ],
        plots: plots.map_err(Refusal::internal)?.unwrap_or_default(),
    };
    Ok((incident.summary, page))
}

fn work(frame: &Frame, actions: &[Action]) -> Table {
    let row = |it: &Action| vec![Cell::text(it.summary()), Cell::text(frame.moment(it.time)), Cell::text(&it.text)];
    let rows = actions.iter().map(row).collect();
    Table { title: "Who did what".into(), headings: &["What", "When", "Comment"], rows, ..Table::default() }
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
        Err(refusal) => frame.refuse(refusal.0, "Explain", &Explain { fault: refusal.in_words(), ..page }),
    }
}
