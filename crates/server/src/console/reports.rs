//! The list of reports, and the page on one, which its mail links to.

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Path, Query, State};
use axum::response::Response;
use serde::Deserialize;
use watchfire_engine_core::Silence;
use watchfire_service::{Cluster, Control, Findings, Judgement, ReportSummary};
use watchfire_types::{Anomaly, Incident, Names, Notice, Report, ReportStatus, Time, build, words};

use super::frame::{Frame, escaped, link};
use super::overview::{actions, longer};
use super::table::{Cell, Listing, SearchBox, Table};
use super::{incidents, silences};
use crate::cluster::{Search, Shown};
use crate::{App, Refusal};

/// Anomalies and reports count as related if they began no further than this outside the report's time.
const NEAR_MILLIS: i64 = 3_600_000;
const MAX_RELATED: usize = 20;

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame, Query(search): Query<Search>) -> Response {
    let found = app.call(move |cluster| Ok((search.reports(cluster)?, search))).await;
    frame.show(found.map(|((all, reports), search)| {
        let views = [
            ("All", "all", Shown::All),
            ("Firing", "firing", Shown::Firing),
            ("Resolved", "resolved", Shown::Resolved),
        ];
        let (title, status, _) = views[search.status as usize];
        let kept = Vec::from_iter(
            search.group.clone().map(|group| ("group", group)).into_iter().chain([("status", status.into())]),
        );
        let others = views.into_iter().filter(|view| view.2 != search.status);
        let table = Table {
            if_empty: "None.",
            all,
            more: longer("/console/reports", &search, &kept),
            ..Table::reports(&frame, "", &reports)
        };
        let scope = search.group.as_ref().map(|group| format!(" in {group}")).unwrap_or_default();
        let listing = Listing {
            title: format!("{title} reports{scope}"),
            intro: "Those of the last 30 days: firing ones first, and then by rank.".into(),
            links: others
                .map(|(name, status, _)| (name, link("/console/reports", &[("status", status), ("q", &search.q)])))
                .collect(),
            search: Some(SearchBox { label: "Search by entity, group, metric or id", text: search.q, kept }),
            tables: vec![table],
            ..Listing::default()
        };
        listing.titled()
    }))
}

#[derive(Template)]
#[template(path = "report.html")]
struct Page {
    frame: Frame,
    id: String,
    body: String,
    word: Option<bool>,
    is_firing: bool,
    /// What can be silenced: its name, and its matchers.
    scopes: Vec<(String, String)>,
    /// The ends of the silences that cover it.
    silenced: Vec<String>,
    links: Vec<(&'static str, String)>,
    tables: Vec<Table>,
}

pub(super) async fn report(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    let own = frame.clone();
    // A mail's id has the revision after that of its report.
    frame.show(app.call(move |cluster| page(own, cluster, id.split('.').next().unwrap_or_default())).await)
}

fn page(frame: Frame, cluster: &Cluster, id: &str) -> Result<(String, Page), Refusal> {
    let (summary, findings) = cluster.report(id)?;
    let notice @ Notice { report, .. } =
        findings.notices.get(id).ok_or_else(|| Refusal::unknown("the report is gone"))?;
    let (word, mut silences) = Control::connect(cluster.config())?.standing(id)?;
    silences.extend(cluster.settings().silences.iter().cloned());
    let labels: Names = report.labels.iter().flat_map(|(name, value)| [name, value]).collect();
    let covers =
        |silence: &&Silence| report.anomalies.iter().any(|anomaly| silence.covers(anomaly, &labels, Time::now()));

    let end = if report.status == ReportStatus::Resolved { report.time.0 } else { i64::MAX - NEAR_MILLIS };
    let is_near = |start: Time| (report.start.0 - NEAR_MILLIS..=end + NEAR_MILLIS).contains(&start.0);
    let mut neighbours = cluster.reports(|all| {
        Vec::from_iter(
            all.filter(|other| other.group == report.group && other.id != id && is_near(other.start)).cloned(),
        )
    })?;
    neighbours.sort_by_key(|other| (other.start.0 - report.start.0).abs());
    let near = Table {
        all: neighbours.len(),
        ..Table::reports(
            &frame,
            "Other reports in its group at the time",
            &neighbours[..neighbours.len().min(MAX_RELATED)],
        )
    };
    let [own, related] = anomalies(&frame, report, &findings, is_near);

    let mut links = vec![("Entity", link("/console/entity", &[("group", &report.group), ("entity", &report.entity)]))];
    links.extend(actions(&frame, &report.group, Some(&report.entity)).into_iter().take(1));
    let incident = cluster.incidents(|all| all.filter(|it| it.reports.contains(&report.id)).last().cloned())?;
    links.splice(..0, incident.iter().map(|incident| ("Incident", incidents::address(incident))));
    // The page has the report's own status, and its incident's cause and changes.
    let incident = incident.map(|incident| Box::new(build!(Incident { status: report.status, ..incident })));
    let notice = &build!(Notice { incident, ..notice.clone() });
    let page = Page {
        id: escaped(id),
        body: watchfire_notify_core::report_html(notice, &frame.zone).map_err(Refusal::internal)?,
        word,
        is_firing: report.status != ReportStatus::Resolved,
        scopes: scopes(report),
        silenced: silences.iter().filter(covers).map(|silence| frame.moment(silence.end)).collect(),
        links,
        tables: vec![own, related, peers(report), near, handovers(&frame, &summary)],
        frame,
    };
    Ok((summary.summary, page))
}

/// The report's own, and the entity's others of that time.
fn anomalies(frame: &Frame, report: &Report, findings: &Findings, is_near: impl Fn(Time) -> bool) -> [Table; 2] {
    let is_own = |id: &Option<String>| id.as_ref() == Some(&report.id);
    let related = findings.anomalies.iter().filter(|found| !is_own(&found.report) && is_near(found.anomaly.start));
    [
        Table::findings(frame, "Its anomalies", findings.anomalies.iter().filter(|found| is_own(&found.report))),
        Table {
            if_empty: "The entity had no others at the time.",
            ..Table::findings(frame, "Related anomalies", related)
        },
    ]
}

fn peers(report: &Report) -> Table {
    let row = |peer: &watchfire_types::Peer| {
        let alike = Cell::text(peer.correlation.map_or("not alike".into(), words::number));
        vec![Cell::entity(&report.group, &peer.entity), Cell::series(&report.group, &peer.entity, &peer.metric), alike]
    };
    let rows = report.stands_for.iter().map(row).collect();
    Table {
        title: "It also stands for".into(),
        headings: &["Entity", "Metric", "Correlation"],
        rows,
        ..Table::default()
    }
}

fn handovers(frame: &Frame, summary: &ReportSummary) -> Table {
    let row = |enqueued: &watchfire_service::Enqueued| {
        let form = if enqueued.in_digest { "In a digest" } else { "On its own" };
        [&enqueued.route, enqueued.channel.name(), form, &frame.moment(enqueued.time)].map(Cell::text).into()
    };
    Table {
        title: "Delivery".into(),
        headings: &["Route", "Channel", "Form", "Queued"],
        rows: summary.handovers.iter().map(row).collect(),
        if_empty: "No route has sent it. It has none, or waits for a digest.",
        ..Table::default()
    }
}

fn scopes(Report { group, entity, anomalies, .. }: &Report) -> Vec<(String, String)> {
    let mut metrics =
        Vec::from_iter(anomalies.iter().map(|anomaly| &anomaly.metric[..]).filter(|&metric| metric != Anomaly::EVERY));
    metrics.dedup();
    let of_metric = |metric: &str| {
        [(format!("{metric} on {entity}"), Some(&entity[..])), (format!("{metric} in all of {group}"), None)]
            .map(|(name, entity)| (name, silences::matchers(group, entity, Some(metric))))
    };
    let mut scopes = vec![(format!("All of {entity}"), silences::matchers(group, Some(entity), None))];
    scopes.extend(metrics.into_iter().take(MAX_RELATED).flat_map(of_metric));
    scopes.push((format!("All of {group}"), silences::matchers(group, None, None)));
    scopes.into_iter().map(|(name, matchers)| (words::one_line(&name), matchers)).collect()
}

#[derive(Deserialize)]
pub(super) struct Word {
    valid: bool,
}

pub(super) async fn feedback(
    State(app): State<Arc<App>>,
    frame: Frame,
    Path(id): Path<String>,
    Form(word): Form<Word>,
) -> Response {
    let (back, judgement) = (
        format!("/console/reports/{}", escaped(&id)),
        build!(Judgement { report: id, valid: word.valid, metric: None }),
    );
    frame.after(app.control(move |control| control.judge(&judgement)).await, &back, "feedback")
}

pub(super) async fn accept(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    let back = format!("/console/reports/{}", escaped(&id));
    frame.after(app.control(move |control| control.accept(&id)).await, &back, "accepted")
}
