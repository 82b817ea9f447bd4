//! One self-contained page on a backtest: an overview of what was sent, each model and the reports on it, and each
//! series' plot with its anomalies under it.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::tz::TimeZone;
use watchfire_detectors_core::Verdict;
use watchfire_types::{
    Anomaly, Change, Content, ModelView, Notice, OutboxMessage, ReportStatus, SeriesId, Time, build, words,
};

use crate::RenderError;
use crate::body::report_html;
use crate::card::{headline, moment};
use crate::model::{ESTIMATE_NOTE, ModelTable, model_tables};
use crate::plot::{Legend, Outline, Plot, marks};

/// So many series are kept for plotting, and so many plotted, those with anomalies first.
const MAX_KEPT: usize = 2000;
const MAX_PLOTS: usize = 100;
const MAX_REPORTS: usize = 20;
const MAX_CHANGES: usize = 10_000;
/// The overview lists so many mails, and shows so many models.
const MAX_MAILS: usize = 200;
const MAX_MODELS: usize = 8;
/// A model's table has so many rows.
const MAX_ROWS: usize = 30;
/// The bytes that the reports may take, and those that the series' plots may.
const MAX_BYTES: [usize; 2] = [1_500_000, 2_000_000];

/// Gathers points as they stream by, in memory that does not grow with their number.
#[derive(Default)]
pub struct Page {
    series: HashMap<Arc<SeriesId>, Outline>,
    /// The latest notice of each of the latest reports on models.
    notices: Vec<Notice>,
    changes: Vec<Change>,
    /// The latest, each with its time, status, subject and report; and how many there were, and how many digests.
    mails: VecDeque<(Time, ReportStatus, String, String)>,
    counts: [usize; 2],
    models: Vec<([String; 2], ModelView)>,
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

struct Model<'a> {
    name: String,
    findings: &'a [String],
    /// Each with its title.
    plots: Vec<(&'a str, String)>,
    note: &'static str,
    tables: [ModelTable; 3],
}

#[derive(Template)]
#[template(path = "page.html")]
struct Html<'a> {
    title: &'a str,
    summary: &'a str,
    headings: &'a [&'a str],
    sent: String,
    /// Each mail's time, status and subject, and its report if that is on the page.
    mails: Vec<([String; 3], Option<&'a str>)>,
    models: Vec<Model<'a>>,
    bodies: Vec<(&'a str, String)>,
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

    /// Whether it has room for another model.
    pub fn wants_model(&self) -> bool {
        self.models.len() < MAX_MODELS
    }

    /// Takes a product and its model as that is at the end.
    pub fn add_model(&mut self, names: [&str; 2], view: ModelView) {
        self.models.push((names.map(String::from), view));
    }

    /// Takes what a route is sent. It keeps a line of each mail, and the whole of a report on a model.
    pub fn add_report(&mut self, message: &OutboxMessage) {
        let Content::Notice(notice) = &message.content else {
            self.counts[1] += 1;
            return;
        };
        let line = (message.time, notice.status(), headline(notice), notice.report.id.clone());
        if !self.mails.contains(&line) {
            self.counts[0] += 1;
            self.mails.push_front(line);
            self.mails.truncate(MAX_MAILS);
        }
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
        let newest = |rows: &[&PageRow<'_>]| std::cmp::Reverse(rows.iter().map(|row| row.anomaly.start).max());
        ordered.sort_by_key(|(id, rows)| (rows.is_empty(), !self.series.contains_key(id), newest(rows)));
        let shown = ordered.partition_point(|(_, rows)| !rows.is_empty()).max(MAX_PLOTS.min(ordered.len()));
        let (mut sections, mut room) = (Vec::new(), MAX_BYTES[1]);
        for (place, (id, rows)) in ordered[..shown].iter().enumerate() {
            let png = (place < MAX_PLOTS && room > 0).then(|| self.plot(id, rows, zone)).transpose()?.flatten();
            room = room.saturating_sub(png.as_ref().map_or(0, String::len));
            sections.push(Section { name: name(id), png, rows: rows.iter().rev().map(|row| &row.cells[..]).collect() });
        }
        let (mut bodies, mut room) = (Vec::new(), MAX_BYTES[0]);
        for notice in self.notices.iter().rev() {
            let body = (room > 0).then(|| report_html(notice, zone)).transpose()?;
            room = room.saturating_sub(body.as_ref().map_or(0, String::len));
            bodies.extend(body.map(|body| (&notice.report.id[..], body)));
        }
        let mail = |(time, status, subject, id): &(Time, ReportStatus, String, String)| {
            let shown = bodies.iter().map(|(id, _)| *id).find(|shown| shown == id);
            ([moment(*time, zone), crate::card::badge(*status).into(), subject.clone()], shown)
        };
        let sent = match self.counts {
            [0, 0] => "Nothing would have been sent.".into(),
            [mails, digests] => format!(
                "{} and {} would have been sent. The newest come first.",
                words::count(mails, "mail"),
                words::count(digests, "digest")
            ),
        };
        let models = self
            .models
            .iter()
            .map(|(names, view)| self.model(names, view, &ordered, zone))
            .collect::<Result<_, _>>()?;
        let (mails, left_out) = (self.mails.iter().map(mail).collect(), ordered.len() - shown);
        Html { title, summary, headings, sent, mails, models, bodies, sections, left_out }
            .render()
            .map_err(RenderError::from)
    }

    /// In Base64, if the series has been kept.
    fn plot(&self, id: &SeriesId, rows: &[&PageRow<'_>], zone: &TimeZone) -> Result<Option<String>, RenderError> {
        let Some(chart) = self.series.get(id).map(Outline::chart) else { return Ok(None) };
        let last = chart.points.last().map_or(Time(0), |point| point.time);
        let stretches = Vec::from_iter(rows.iter().map(|row| (row.anomaly.start, row.anomaly.end.unwrap_or(last))));
        let changes = &marks(&self.changes, &id.group);
        let plot =
            Plot { chart: &chart, stretches: &stretches, legend: Legend::of("anomaly"), changes, zone, width: 1000.0 };
        Ok(Some(BASE64_STANDARD.encode(plot.png()?)))
    }

    /// With a plot of its most telling statistic, and of its most telling estimate.
    fn model<'a>(
        &self,
        [group, entity]: &[String; 2],
        view: &'a ModelView,
        anomalies: &[(SeriesId, Vec<&PageRow<'_>>)],
        zone: &TimeZone,
    ) -> Result<Model<'a>, RenderError> {
        let (mut plots, mut tables) = (Vec::new(), model_tables(view));
        let shown = [false, true].map(|is_estimate| view.performance.iter().find(|it| it.is_estimate == is_estimate));
        for performance in shown.into_iter().flatten() {
            let id = build!(SeriesId {
                group: group.clone(),
                entity: entity.clone(),
                metric: performance.chart.metric.clone()
            });
            let rows = anomalies.iter().find(|(own, _)| *own == id).map_or(&[][..], |(_, rows)| rows);
            plots.extend(self.plot(&id, rows, zone)?.map(|png| (&performance.title[..], png)));
        }
        tables.iter_mut().for_each(|table| table.rows.truncate(MAX_ROWS));
        let note = if shown[1].is_some() { ESTIMATE_NOTE } else { "" };
        Ok(Model {
            name: words::one_line(&format!("{entity}, of {group}")),
            findings: &view.findings,
            plots,
            note,
            tables,
        })
    }
}
