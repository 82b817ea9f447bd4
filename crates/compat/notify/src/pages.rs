//! HTML pages.

use jiff::tz::TimeZone;
use watchfire_adapt::{Convert, Mirror};
use watchfire_detectors::Step;
use watchfire_engine::{Point, SeriesId};
use watchfire_events::{Anomaly, Notice, Parcel};
use watchfire_notify_core as living;
use watchfire_rollout::{Curve, Verdict};

use crate::RenderError;

pub fn describe(anomaly: &Anomaly, zone: &TimeZone) -> String {
    living::describe(&anomaly.living(), zone)
}

pub fn letter(notice: &Notice, zone: &TimeZone) -> Result<String, RenderError> {
    living::report_html(&notice.living(), zone)
}

pub fn rollout_page(title: &str, verdict: &Verdict, curves: &[Curve], zone: &TimeZone) -> Result<String, RenderError> {
    living::rollout_page(title, &verdict.living(), &Vec::from_iter(curves.iter().map(Mirror::living)), zone)
}

pub fn rollout_evidence(
    title: &str,
    verdict: &Verdict,
    curves: &[Curve],
    zone: &TimeZone,
) -> Result<String, RenderError> {
    living::rollout_evidence(title, &verdict.living(), &Vec::from_iter(curves.iter().map(Mirror::living)), zone)
}

#[derive(Default)]
pub struct Page(living::Page);

pub struct PageRow<'a> {
    pub anomaly: &'a Anomaly,
    pub cells: Vec<String>,
}

impl Page {
    pub fn add(&mut self, point: &Point) {
        self.0.add(&point.series.convert(), point.time, point.value, point.verdict.convert());
    }

    pub fn add_report(&mut self, parcel: &Parcel) {
        self.0.add_report(&parcel.living());
    }

    pub fn render(
        &self,
        titles: [&str; 2],
        headings: &[&str],
        rows: &[PageRow<'_>],
        name: impl Fn(&SeriesId) -> String,
        zone: &TimeZone,
    ) -> Result<String, RenderError> {
        let anomalies = Vec::from_iter(rows.iter().map(|row| row.anomaly.living()));
        let rows =
            anomalies.iter().zip(rows).map(|(anomaly, row)| living::PageRow { anomaly, cells: row.cells.clone() });
        self.0.render(titles, headings, &Vec::from_iter(rows), |id| name(&id.convert()), zone)
    }
}

pub struct TuningSection(living::TuningSection);

impl TuningSection {
    pub fn new(name: &str, summary: String, rows: Vec<Vec<String>>) -> Self {
        Self(living::TuningSection::new(name, summary, rows))
    }

    pub fn plot(
        &mut self,
        caption: String,
        start: (Step, i64),
        steps: impl Iterator<Item = (f64, Option<watchfire_detectors::Verdict>)>,
        zone: &TimeZone,
    ) -> Result<(), RenderError> {
        self.0.plot(caption, start, steps.map(|(value, verdict)| (value, verdict.convert())), zone)
    }
}

pub fn tuning_page(
    title: &str,
    legend: &str,
    headings: &[&str],
    sections: &[TuningSection],
) -> Result<String, RenderError> {
    living::tuning_page(title, legend, headings, &Vec::from_iter(sections.iter().map(|section| section.0.clone())))
}
