//! One self-contained page on tuning: for each series its recommendations, and what each would have flagged.

use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::tz::TimeZone;
use watchfire_detectors_core::Verdict;
use watchfire_types::{Step, Time};

use crate::RenderError;
use crate::plot::{Legend, Outline, Plot};

/// The part of the page on one series.
#[derive(Clone)]
pub struct TuningSection {
    name: String,
    summary: String,
    rows: Vec<Vec<String>>,
    /// Each with its caption.
    plots: Vec<(String, String)>,
}

#[derive(Template)]
#[template(path = "tuning.html")]
struct Html<'a> {
    title: &'a str,
    legend: &'a str,
    headings: &'a [&'a str],
    sections: &'a [TuningSection],
}

impl TuningSection {
    /// One with a table and no plots.
    pub fn new(name: &str, summary: String, rows: Vec<Vec<String>>) -> Self {
        Self { name: name.into(), summary, rows, plots: Vec::new() }
    }

    /// Adds a plot of the steps from the local step `first` on. NaN is a missing value.
    pub fn plot(
        &mut self,
        caption: String,
        (step, first): (Step, i64),
        steps: impl Iterator<Item = (f64, Option<Verdict>)>,
        zone: &TimeZone,
    ) -> Result<(), RenderError> {
        let mut outline = Outline::default();
        for (local, (value, verdict)) in (first..).zip(steps).filter(|(_, (value, _))| !value.is_nan()) {
            let clock = TimeZone::UTC.to_datetime(Time(local * step.millis()).timestamp());
            let time = Time(zone.to_timestamp(clock).map_err(RenderError::from)?.as_millisecond());
            outline.push_judged(time, value, verdict);
        }
        let plot = Plot {
            chart: &outline.chart(),
            stretches: &[],
            legend: Legend::of("anomaly"),
            changes: &[],
            zone,
            width: 1000.0,
        };
        self.plots.push((caption, BASE64_STANDARD.encode(plot.png()?)));
        Ok(())
    }
}

/// The page. `title` names the input, and `legend` explains the columns that have those headings.
pub fn tuning_page(
    title: &str,
    legend: &str,
    headings: &[&str],
    sections: &[TuningSection],
) -> Result<String, RenderError> {
    Html { title, legend, headings, sections }.render().map_err(RenderError::from)
}
