//! The anomalies of a whole run and what became of each, as a table for the terminal or the page.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use jiff::tz::TimeZone;
use watchfire_engine_core::{Output, Point};
use watchfire_notify_core::{Page, PageRow};
use watchfire_types::{Anomaly, Filter, Pattern, ReportStatus, SeriesId, Time, words};

use crate::columns;
use crate::input::Naming;

const HEADINGS: [&str; 9] =
    ["Series", "Start", "End", "Pattern", "Evidence", "Value", "Expected", "Severity", "Outcome"];

#[derive(Default)]
pub(super) struct Findings {
    /// By id: the latest event, and why it was not reported if it was not.
    anomalies: HashMap<String, (Anomaly, Option<String>)>,
    /// How many stretches never opened, by filter.
    filtered: BTreeMap<&'static str, u64>,
    series: HashSet<Arc<SeriesId>>,
    points: u64,
    judged: u64,
    reports: u64,
}

impl Findings {
    pub(super) fn add(&mut self, points: &[Point], output: &Output) {
        let points = Vec::from_iter(points.iter().filter(|point| !point.is_added));
        self.series.extend(points.iter().map(|point| Arc::clone(&point.series)));
        self.points += points.len() as u64;
        self.judged += points.iter().filter(|point| point.verdict.is_some()).count() as u64;
        for anomaly in &output.anomalies {
            let held = self.anomalies.remove(&anomaly.id).and_then(|(_, held)| held);
            self.anomalies.insert(anomaly.id.clone(), (anomaly.clone(), held));
        }
        for filtered in &output.filtered {
            match self.anomalies.get_mut(&filtered.anomaly.id) {
                Some((_, held)) if filtered.reason == Filter::Diversity => *held = Some(filtered.explanation.clone()),
                Some((_, held)) => *held = Some(format!("not reported: {}", filtered.explanation)),
                None => *self.filtered.entry(filtered.reason.name()).or_default() += 1,
            }
        }
        for report in &output.reports {
            self.reports += u64::from(report.status == ReportStatus::Firing);
            for anomaly in &report.anomalies {
                self.anomalies.entry(anomaly.id.clone()).and_modify(|(_, held)| *held = None);
            }
        }
    }

    fn rows(&self, naming: &Naming, zone: &TimeZone) -> Vec<PageRow<'_>> {
        let mut found: Vec<_> = self.anomalies.values().collect();
        found.sort_by_key(|(anomaly, _)| (anomaly.start, SeriesId::of(anomaly), &anomaly.id));
        let has_seconds = found.iter().any(|(anomaly, _)| anomaly.start.0 % 60_000 != 0);
        let format = if has_seconds { "%Y-%m-%d %H:%M:%S" } else { "%Y-%m-%d %H:%M" };
        let local = |time: Time| time.timestamp().to_zoned(zone.clone()).strftime(format).to_string();
        (found.into_iter())
            .map(|(anomaly, held)| {
                let both = anomaly.value.zip(anomaly.expected);
                let number = |number: Option<f64>| {
                    both.zip(number).map_or("-".into(), |((a, b), n)| words::number_beside(n, a - b))
                };
                let pattern = match anomaly.pattern {
                    Pattern::Spike if anomaly.end.is_none() => "spike or shift",
                    Pattern::Spike => "spike",
                    Pattern::LevelShift => "level shift",
                    Pattern::NoData => "no data",
                    _ => "other",
                };
                let cells = vec![
                    words::one_line(&naming.name(&SeriesId::of(anomaly))),
                    local(anomaly.start),
                    anomaly.end.map_or("still open".into(), local),
                    pattern.into(),
                    anomaly.evidence.name().into(),
                    number(anomaly.value),
                    number(anomaly.expected),
                    both.map_or("-".into(), |_| format!("{:.1}", anomaly.severity)),
                    held.clone().unwrap_or("reported".into()),
                ];
                PageRow { anomaly, cells }
            })
            .collect()
    }

    fn summary(&self, zone: &TimeZone) -> String {
        let anomalies = match self.anomalies.len() {
            0 => "No anomalies".into(),
            1 => format!("1 anomaly and {}", words::count(self.reports, "report")),
            many => format!("{many} anomalies and {}", words::count(self.reports, "report")),
        };
        let mut lines =
            vec![format!("{anomalies} in {} of {} series.", words::count(self.points, "step"), self.series.len())];
        if !self.anomalies.is_empty() {
            lines[0] += &format!(" Times are in {}.", zone.iana_name().unwrap_or("UTC"));
        }
        if self.series.is_empty() {
            lines.push("No series is watched. See `ignore` and `statistics` in the config's rules.".into());
        } else if self.judged == 0 {
            lines.push("Nothing was judged: no series is long enough for its detector to warm up.".into());
        }
        if !self.filtered.is_empty() {
            let counts: Vec<String> =
                self.filtered.iter().map(|(reason, count)| format!("{count} by {reason}")).collect();
            lines.push(format!("Flagged stretches that were filtered: {}. See --format filtered.", counts.join(", ")));
        }
        lines.join("\n")
    }

    pub(super) fn print(&self, naming: &Naming, zone: &TimeZone, out: &mut impl Write) -> Result<()> {
        let rows: Vec<Vec<String>> = self.rows(naming, zone).into_iter().map(|row| row.cells).collect();
        if !rows.is_empty() {
            columns::write(&HEADINGS, rows, out)?;
            writeln!(out)?;
        }
        Ok(writeln!(out, "{}", self.summary(zone))?)
    }

    pub(super) fn html(&self, page: &Page, title: &str, naming: &Naming, zone: &TimeZone) -> Result<String> {
        let mut rows = self.rows(naming, zone);
        // The page has a heading for each series.
        rows.iter_mut().for_each(|row| drop(row.cells.remove(0)));
        Ok(page.render([title, &self.summary(zone)], &HEADINGS[1..], &rows, |id| naming.name(id), zone)?)
    }
}
