//! One self-contained page on a backtest: the reports on models, and each series' plot with its anomalies under it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::tz::TimeZone;
use watchfire_detectors_core::Verdict;
use watchfire_types::{Anomaly, Change, Content, Notice, OutboxMessage, ReportStatus, SeriesId, Time};

use crate::RenderError;
use crate::body::report_html;
use crate::plot::{Outline, Plot, marks};

/// So many series are kept for plotting, and so many plotted, those with anomalies first.
const MAX_KEPT: usize = 2000;
const MAX_PLOTS: usize = 100;
const MAX_REPORTS: usize = 20;
const MAX_CHANGES: usize = 10_000;

/// Gathers points as they stream by, in memory that does not grow with their number.
#[derive(Default)]
pub struct Page {
    series: HashMap<Arc<SeriesId>, Outline>,
    /// The latest notice of each of the latest reports on models.
    notices: Vec<Notice>,
    changes: Vec<Change>,
}

/// An anomaly, and its line in the table.
pub struct PageRow<'a> {
    pub anomaly: &'a Anomaly,
    pub cells: Vec<String>,
}

struct Section<'a> {
    name: String,
    png: Option<String>,
    rows: Vec<&'a [String]>,
}

#[derive(Template)]
#[template(path = "page.html")]
struct Html<'a> {
    title: &'a str,
    summary: &'a str,
    headings: &'a [&'a str],
    bodies: Vec<String>,
    sections: Vec<Section<'a>>,
    left_out: usize,
}

impl Page {
    /// Takes the next point of a series.
    pub fn add(&mut self, series: &Arc<SeriesId>, time: Time, value: f64, verdict: Option<Verdict>) {
        if self.series.len() < MAX_KEPT || self.series.contains_key(series) {
            self.series.entry(Arc::clone(series)).or_default().push_judged(time, value, verdict);
        }
    }

    /// Takes a change, to mark in the plots of its group.
    pub fn add_change(&mut self, change: &Change) {
        if self.changes.len() < MAX_CHANGES {
            self.changes.insert(self.changes.partition_point(|known| known.time <= change.time), change.clone());
        }
    }

    /// Takes what a route is sent, and keeps it if it is a report on a model.
    pub fn add_report(&mut self, message: &OutboxMessage) {
        let Content::Notice(notice) = &message.content else { return };
        if notice.report.model.is_some() && notice.report.status != ReportStatus::Resolved {
            self.notices.retain(|earlier| earlier.report.id != notice.report.id);
            self.notices.push(Notice::clone(notice));
            self.notices.drain(..self.notices.len().saturating_sub(MAX_REPORTS));
        }
    }

    /// The page. `[title, summary]` head it, and `name` says what to call a series.
    pub fn render(
        &self,
        [title, summary]: [&str; 2],
        headings: &[&str],
        rows: &[PageRow<'_>],
        name: impl Fn(&SeriesId) -> String,
        zone: &TimeZone,
    ) -> Result<String, RenderError> {
        let mut by_series: BTreeMap<SeriesId, Vec<&PageRow<'_>>> =
            self.series.keys().map(|id| (SeriesId::clone(id), Vec::new())).collect();
        for row in rows {
            by_series.entry(SeriesId::of(row.anomaly)).or_default().push(row);
        }
        let mut ordered: Vec<_> = by_series.into_iter().collect();
        ordered.sort_by_key(|(id, rows)| (rows.is_empty(), !self.series.contains_key(id)));
        let shown = ordered.partition_point(|(_, rows)| !rows.is_empty()).max(MAX_PLOTS.min(ordered.len()));
        let mut sections = Vec::new();
        for (place, (id, rows)) in ordered[..shown].iter().enumerate() {
            let png = self.series.get(id).filter(|_| place < MAX_PLOTS).map(|outline| {
                let chart = outline.chart();
                let last = chart.points.last().map_or(Time(0), |point| point.time);
                let stretches: Vec<_> =
                    rows.iter().map(|row| (row.anomaly.start, row.anomaly.end.unwrap_or(last))).collect();
                Plot {
                    chart: &chart,
                    stretches: &stretches,
                    stretch_name: "anomaly",
                    changes: &marks(&self.changes, &id.group),
                    zone,
                    width: 1000.0,
                }
                .png()
            });
            let png = png.transpose()?.map(|png| BASE64_STANDARD.encode(png));
            sections.push(Section { name: name(id), png, rows: rows.iter().map(|row| &row.cells[..]).collect() });
        }
        let bodies = self.notices.iter().map(|notice| report_html(notice, zone)).collect::<Result<_, _>>()?;
        Html { title, summary, headings, bodies, sections, left_out: ordered.len() - shown }
            .render()
            .map_err(RenderError::from)
    }
}
