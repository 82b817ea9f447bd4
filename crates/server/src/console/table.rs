//! Tables, and the cells that several pages have. On a phone each row becomes a card.

use askama::Template;
use watchfire_engine_core::Condition;
use watchfire_notify_core::describe;
use watchfire_service::{Finding, ReportSummary};
use watchfire_types::{Anomaly, ReportStatus, words};

use super::frame::{Frame, escaped, link};

const MAX_FINDINGS: usize = 100;

#[derive(Default, Template)]
#[template(path = "table.html")]
pub(super) struct Table {
    pub(super) title: String,
    pub(super) headings: &'static [&'static str],
    pub(super) rows: Vec<Vec<Cell>>,
    /// What is said in place of no rows. With none, the table is left out.
    pub(super) if_empty: &'static str,
    /// How many rows there are in all, if some are left out, and where more are shown.
    pub(super) all: usize,
    pub(super) more: Option<String>,
}

#[derive(Default)]
pub(super) struct Cell {
    text: String,
    /// Smaller, under the text.
    note: String,
    class: &'static str,
    href: Option<String>,
    /// Makes it a button that posts there.
    action: Option<String>,
}

impl Cell {
    pub(super) fn text(text: impl ToString) -> Self {
        Self { text: words::one_line(&text.to_string()), ..Self::default() }
    }

    /// `class` is `bad`, `doubtful`, `good` or `idle`.
    pub(super) fn badge(text: &str, class: &'static str) -> Self {
        Self { class, ..Self::text(text) }
    }

    pub(super) fn code(text: impl ToString) -> Self {
        Self {
            class: "code",
            text: Vec::from_iter(text.to_string().lines().map(words::one_line)).join("\n"),
            ..Self::default()
        }
    }

    /// Nothing for a visitor who may only read.
    pub(super) fn button(frame: &Frame, text: &str, action: String) -> Self {
        if frame.can_write { Self { action: Some(action), ..Self::text(text) } } else { Self::default() }
    }

    pub(super) fn to(self, href: String) -> Self {
        Self { href: Some(href), ..self }
    }

    pub(super) fn note(self, note: impl ToString) -> Self {
        Self { note: words::one_line(&note.to_string()), ..self }
    }

    pub(super) fn status(status: ReportStatus) -> Self {
        if status == ReportStatus::Resolved { Self::badge("Resolved", "idle") } else { Self::badge("Firing", "bad") }
    }

    pub(super) fn condition(condition: Condition) -> Self {
        let (text, class) =
            [("No data", "bad"), ("Anomalous", "bad"), ("Warming up", "idle"), ("Normal", "good"), ("Retired", "idle")]
                [condition as usize];
        Self::badge(text, class)
    }

    /// Detection may see nothing while a report fires: on a check of a young model's features, or for other entities.
    pub(super) fn health(condition: Condition, has_firing_report: bool) -> Self {
        let is_hidden = has_firing_report && condition > Condition::Anomalous;
        if is_hidden { Self::badge("Report firing", "bad") } else { Self::condition(condition) }
    }

    pub(super) fn group(group: &str) -> Self {
        Self::text(group).to(link("/console", &[("group", group)]))
    }

    pub(super) fn entity(group: &str, entity: &str) -> Self {
        Self::text(entity).to(link("/console/entity", &[("group", group), ("entity", entity)]))
    }

    pub(super) fn series(group: &str, entity: &str, metric: &str) -> Self {
        let address = link("/console/series", &[("group", group), ("entity", entity), ("metric", metric)]);
        if metric == Anomaly::EVERY { Self::text("All series") } else { Self::text(metric).to(address) }
    }

    pub(super) fn report(text: &str, id: &str) -> Self {
        Self::text(text).to(format!("/console/reports/{}", escaped(id)))
    }
}

impl Table {
    /// Names with their values.
    pub(super) fn facts(facts: impl IntoIterator<Item = (impl ToString, Cell)>) -> Self {
        Self { rows: facts.into_iter().map(|(name, value)| vec![Cell::text(name), value]).collect(), ..Self::default() }
    }

    pub(super) fn reports(frame: &Frame, title: &str, reports: &[ReportSummary]) -> Self {
        let row = |summary: &ReportSummary| {
            vec![
                Cell::report(&summary.summary, &summary.id),
                Cell::status(summary.status),
                Cell::text(format!("{:.1}", summary.rank)).note(summary.priority.name()),
                Cell::group(&summary.group),
                Cell::text(frame.moment(summary.start)),
            ]
        };
        let (title, rows) = (title.into(), reports.iter().map(row).collect());
        Self { title, headings: &["Report", "Status", "Rank", "Group", "Since"], rows, ..Self::default() }
    }

    /// Anomalies, each with why it was or was not reported.
    pub(super) fn findings<'a>(
        frame: &Frame,
        title: &str,
        findings: impl Iterator<Item = &'a Finding> + Clone,
    ) -> Self {
        let row = |Finding { anomaly, report, filter, explanation, .. }: &Finding| {
            let outcome = match (report, filter, explanation) {
                (Some(id), _, Some(why)) => Cell::report("Reported", id).note(format!("Held back at first: {why}.")),
                (Some(id), ..) => Cell::report("Reported", id).note("It passed every filter."),
                (_, Some(filter), Some(why)) => {
                    Cell::text(format!("Not reported: {}", filter.name().replace('_', " ")))
                        .note(format!("Because {why}."))
                }
                _ => Cell::text("Not listed in a report yet"),
            };
            let series =
                Cell::series(&anomaly.group, &anomaly.entity, &anomaly.metric).note(describe(anomaly, &frame.zone));
            vec![
                series,
                Cell::text(frame.moment(anomaly.start)).note(if anomaly.end.is_none() { "still open" } else { "" }),
                outcome,
            ]
        };
        let (all, rows) = (findings.clone().count(), findings.take(MAX_FINDINGS).map(row).collect());
        Self { title: title.into(), headings: &["Anomaly", "Start", "Outcome"], rows, all, ..Self::default() }
    }
}

/// A page of tables, with perhaps a search above them.
#[derive(Default, Template)]
#[template(path = "listing.html")]
pub(super) struct Listing {
    pub(super) title: String,
    pub(super) intro: String,
    pub(super) silent_partitions: usize,
    pub(super) search: Option<SearchBox>,
    /// Each with its text and address.
    pub(super) links: Vec<(&'static str, String)>,
    pub(super) tables: Vec<Table>,
}

pub(super) struct SearchBox {
    pub(super) label: &'static str,
    pub(super) text: String,
    /// The parameters that a search keeps.
    pub(super) kept: Vec<(&'static str, String)>,
}

impl Listing {
    pub(super) fn titled(self) -> (String, Self) {
        (self.title.clone(), self)
    }
}
