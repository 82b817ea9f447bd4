//! The list of reports, and the page on one, which its mail links to.

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Path, State};
use axum::response::Response;
use serde::Deserialize;
use watchfire_engine_core::Silence;
use watchfire_service::{Cluster, Control, Findings, Judgement, ReportSummary};
use watchfire_types::{Anomaly, Incident, Names, Notice, Report, ReportStatus, Time, build, words};

use super::frame::{Frame, escaped, link};
use super::listing::Listing;
use super::overview::actions;
use super::table::{Cell, Table};
use super::{incidents, silences};
use crate::search::Search;
use crate::{App, Refusal};

/// Anomalies and reports count as related if they began no further than this outside the report's time.
const NEAR_MILLIS: i64 = 3_600_000;
const MAX_RELATED: usize = 20;

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame, search: Result<Search, Refusal>) -> Response {
    let own = frame.clone();
    let page = app.call(move |cluster| {
        let search = search?.for_people();
        let (all, reports) = search.reports(cluster)?;
        let marks = Control::connect(cluster.config())?.marks(reports.iter().map(|report| &report.id[..]))?;
        Ok(Listing::of_troubles("reports", &search, (all, Table::reports(&own, "", &reports, &marks))).titled())
    });
    frame.show(page.await)
}

#[derive(Template)]
#[template(path = "report.html")]
struct Page {
    frame: Frame,
    id: String,
    body: String,
    word: Option<bool>,
    /// When and how it resolved.
    ending: Option<String>,
    /// Tells this showing of the silence's form from others.
    opened: i64,
    /// What can be silenced: its name, and its matchers.
    scopes: Vec<(String, String)>,
    /// The silences that cover it: each one's id, and when it holds.
    silenced: Vec<(String, String)>,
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
    let labels = Names::from(&report.labels);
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
            &[],
        )
    };
    let [own, related] = anomalies(&frame, report, &findings, is_near);

    let mut links = vec![("Entity", link("/console/entity", &[("group", &report.group), ("entity", &report.entity)]))];
    links.extend(actions(&frame, &report.group, Some(&report.entity)).into_iter().take(1));
    let incident = cluster.incidents(|all| all.filter(|it| it.reports.contains(&report.id)).last().cloned())?;
    links.splice(..0, incident.iter().map(|incident| ("Incident", incidents::address(incident))));
    // The page has the report's own status, and its incident's cause and changes.
    let incident = incident.map(|incident| Box::new(build!(Incident { status: report.status, ..incident })));
    // Like its row and its mail, the page of one that has resolved says what was wrong.
    let shown = build!(Report { summary: summary.summary.clone(), rank: summary.rank, ..report.clone() });
    let notice = &build!(Notice { report: shown, incident, ..notice.clone() });
    let ending = || words::one_line(&format!("Resolved on {}. {}.", frame.moment(report.time), report.summary));
    let page = Page {
        id: escaped(id),
        body: watchfire_notify_core::report_html(notice, &frame.zone).map_err(Refusal::internal)?,
        word,
        ending: (report.status == ReportStatus::Resolved).then(ending),
        opened: Time::now().0,
        scopes: scopes(report),
        silenced: silences
            .iter()
            .filter(covers)
            .map(|it| (escaped(&it.id), it.span(|time| frame.moment(time))))
            .collect(),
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
    /// `None` clears the mark.
    valid: Option<bool>,
}

pub(super) async fn feedback(
    State(app): State<Arc<App>>,
    frame: Frame,
    Path(report): Path<String>,
    Form(Word { valid }): Form<Word>,
) -> Response {
    let back = format!("/console/reports/{}", escaped(&report));
    let said = app.control(move |control| match valid {
        Some(valid) => control.judge(&build!(Judgement { report, valid })),
        None => control.withdraw(&report),
    });
    frame.after(said.await, &back, if valid.is_some() { "feedback" } else { "cleared" })
}

pub(super) async fn accept(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    let (back, by) = (format!("/console/reports/{}", escaped(&id)), frame.user.clone().unwrap_or_default());
    frame.after(app.control(move |control| control.accept_as(&id, &by)).await, &back, "accepted")
}
