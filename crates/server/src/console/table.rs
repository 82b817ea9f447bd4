//! Tables, and the cells that several pages have. On a phone each row becomes a card.

use askama::Template;
use watchfire_engine_core::{Condition, SeriesView};
use watchfire_notify_core::describe;
use watchfire_service::{Finding, ReportSummary};
use watchfire_types::{Anomaly, Priority, ReportStatus, words};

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
    /// Follows the text: a part that is marked, and the rest.
    marked: Option<[String; 2]>,
    class: &'static str,
    href: Option<String>,
    /// Makes it a button that posts there.
    action: Option<String>,
}

impl Cell {
    pub(super) fn text(text: impl ToString) -> Self {
        Self { text: words::one_line(&text.to_string()), ..Self::default() }
    }

    /// `class` is `urgent`, `bad`, `doubtful`, `good` or `idle`.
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

    /// With the character at that byte marked.
    pub(super) fn code_with_fault(text: &str, at: Option<usize>) -> Self {
        let Some((before, rest)) = at.and_then(|at| text.split_at_checked(at)) else { return Self::code(text) };
        let (fault, after) = rest.split_at(rest.ceil_char_boundary(1));
        Self { marked: Some([fault, after].map(words::one_line)), ..Self::code(before) }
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

    pub(super) fn priority(priority: Priority) -> Self {
        Self::badge(priority.name(), ["urgent", "bad", "doubtful", "idle"][priority as usize])
    }

    /// Detection may see nothing while a report fires: on a check of a young model's features, or for other entities.
    /// So the priority of the most urgent one that is `firing` goes first.
    pub(super) fn health(condition: Condition, firing: Option<Priority>) -> Self {
        let Some(priority) = firing else { return Self::condition(condition) };
        let badge = Self::badge(
            &format!("{} firing", priority.name()),
            if priority == Priority::P1 { "urgent" } else { "bad" },
        );
        if condition > Condition::Anomalous { badge } else { badge.note(Self::condition(condition).text) }
    }

    /// A series' condition, with what that leaves out.
    pub(super) fn of_series(frame: &Frame, series: &SeriesView) -> Self {
        match (series.condition, &series.held, series.points.last()) {
            (Condition::NoData | Condition::Retired, _, Some(last)) => {
                Self::condition(series.condition).note(format!("The last value is of {}.", frame.moment(last.time)))
            }
            (Condition::Normal, Some(held), _) => {
                Self::badge("Deviating", "doubtful").note(format!("Not reported, because {}.", held.explanation))
            }
            (condition, ..) => Self::condition(condition),
        }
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
    /// What a link can lead to.
    pub(super) fn row_id(&self, row: &usize) -> String {
        let name = if self.title.is_empty() { self.headings.first().copied().unwrap_or_default() } else { &self.title };
        format!("{}-{row}", name.to_lowercase().replace(|c: char| !c.is_ascii_alphabetic(), "-"))
    }

    /// Names with their values.
    pub(super) fn facts(facts: impl IntoIterator<Item = (impl ToString, Cell)>) -> Self {
        Self { rows: facts.into_iter().map(|(name, value)| vec![Cell::text(name), value]).collect(), ..Self::default() }
    }

    /// `marks` has the feedback on each, as far as it goes.
    pub(super) fn reports(frame: &Frame, title: &str, reports: &[ReportSummary], marks: &[Option<bool>]) -> Self {
        let row = |(at, summary): (usize, &ReportSummary)| {
            let mark =
                marks.get(at).copied().flatten().map(|it| if it { "Worth the time" } else { "Not worth the time" });
            vec![
                Cell::report(&summary.summary, &summary.id),
                Cell::status(summary.status).note(mark.unwrap_or_default()),
                Cell::priority(summary.priority).note(format!("rank {:.1}", summary.rank)),
                Cell::group(&summary.group),
                Cell::text(frame.moment(summary.start)),
            ]
        };
        let (title, rows) = (title.into(), reports.iter().enumerate().map(row).collect());
        Self { title, headings: &["Report", "Status", "Priority", "Group", "Since"], rows, ..Self::default() }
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
