//! A user's files as daily series with labels: from a column, a list of incidents, or the feedback on reports.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use jiff::tz::TimeZone;
use watchfire_detectors_core::DetectorKind;
use watchfire_engine_core::{Controls, Feedback, Rule, Settings};
use watchfire_formats::file::Dialect;
use watchfire_networks_core::alertiger::Labelled;
use watchfire_types::{SeriesId, Step, Time, build};

use crate::args::TrainArgs;
use crate::backtest::Backtest;
use crate::config::ConfigFile;
use crate::input::{Inputs, expand};
use crate::labels::{Labels, incidents};

/// A series that has no value for longer than this goes on as another.
const LONGEST_GAP: i64 = 28;

struct Day {
    /// Counted from 1970, by the local calendar.
    number: i64,
    value: f64,
    is_flagged: bool,
    /// Whether it is anomalous; `None` if nobody has said.
    label: Option<bool>,
}

pub(super) fn read(args: &TrainArgs) -> Result<Vec<Labelled>> {
    let mut settings = args.config.as_deref().map(ConfigFile::read).transpose()?.unwrap_or_default().engine()?;
    settings.rules.push(build!(Rule { detector: Some(DetectorKind::ALERTIGER) }));
    let (zone, mut all) = (settings.zone(), Vec::new());
    let dialect = args.dialect.in_zone(zone.clone());
    let files = expand(&args.paths, args.labels.as_deref())?;
    if let Some(config) = args.config.as_deref().filter(|_| args.feedback) {
        let mut by_series = days(&files.into_iter().map(|(path, _)| path).collect::<Vec<_>>(), &settings, &dialect)?;
        label_by_feedback(&mut by_series, &crate::control::gathered_feedback(config)?, &zone)?;
        all.extend(by_series.into_values());
    } else {
        let incidents = args.labels.as_deref().map(|path| incidents(path, &dialect)).transpose()?;
        for (path, is_named) in files {
            let Some(labels) = Labels::read(&path, incidents.as_deref(), &dialect, is_named)? else { continue };
            for (id, mut days) in days(&[path], &settings, &dialect)? {
                days.iter_mut().for_each(|day| day.label = Some(false));
                for stretch in labels.index_of(&id).map_or(&[][..], |index| labels.stretches(index)) {
                    let range = within(&days, *stretch, &zone);
                    days[range].iter_mut().for_each(|day| day.label = Some(true));
                }
                all.push(days);
            }
        }
    }
    let series: Vec<Labelled> =
        all.iter().flat_map(|days| days.chunk_by(|a, b| b.number - a.number <= LONGEST_GAP)).map(labelled).collect();
    ensure!(!series.is_empty(), "no labelled file was found; add a `label` column, --labels or --feedback");
    let longest = series.iter().map(|series| series.values.len()).max().unwrap_or(0);
    ensure!(longest > 14, "the longest series has {longest} days, and the network learns from the 15th on");
    Ok(series)
}

/// The series that `detect` would judge, as daily means.
fn days(paths: &[std::path::PathBuf], settings: &Settings, dialect: &Dialect) -> Result<BTreeMap<SeriesId, Vec<Day>>> {
    let (zone, mut all) = (settings.zone(), BTreeMap::<SeriesId, Vec<Day>>::new());
    let backtest = Backtest {
        settings: settings.clone(),
        controls: Controls::default(),
        changes: Vec::new(),
        topic: None,
        step: Some(Step::DAY),
    };
    backtest.run(&mut Inputs::open(paths, dialect)?, |output| {
        for point in output.points.iter().flatten().filter(|point| !point.is_added) {
            let is_flagged = point.verdict.is_some_and(|verdict| verdict.is_anomaly());
            let day = Day { number: day_of(point.time, &zone), value: point.value, is_flagged, label: None };
            all.entry(SeriesId::clone(&point.series)).or_default().push(day);
        }
        Ok(())
    })?;
    all.values_mut().for_each(|days| days.sort_by_key(|day| day.number));
    Ok(all)
}

fn day_of(time: Time, zone: &TimeZone) -> i64 {
    (time.0 + 1000 * i64::from(zone.to_offset(time.timestamp()).seconds())).div_euclid(Step::DAY.millis())
}

fn within(days: &[Day], (start, end): (Time, Time), zone: &TimeZone) -> std::ops::Range<usize> {
    days.partition_point(|day| day.number < day_of(start, zone))
        ..days.partition_point(|day| day.number <= day_of(end, zone))
}

/// Feedback on a report holds for its anomalies' first days, and for the flagged days that follow without a break.
fn label_by_feedback(all: &mut BTreeMap<SeriesId, Vec<Day>>, feedback: &[Feedback], zone: &TimeZone) -> Result<()> {
    let mut used = 0;
    for (valid, features) in feedback.iter().flat_map(|one| one.features.iter().map(|features| (one.valid, features))) {
        let id = build!(SeriesId {
            group: features.group.clone(),
            entity: features.entity.clone(),
            metric: features.metric.clone(),
        });
        let Some(days) = all.get_mut(&id) else { continue };
        let first = within(days, (features.start, features.start), zone);
        if !first.is_empty() {
            let end = first.end + days[first.end..].iter().take_while(|day| day.is_flagged).count();
            days[first.start..end].iter_mut().for_each(|day| day.label = Some(valid));
            used += 1;
        }
    }
    ensure!(
        used > 0,
        "there is feedback on {} reports, and none is of a series and day in these files",
        feedback.len()
    );
    Ok(())
}

/// A flagged day that nobody has judged counts as missing.
fn labelled(days: &[Day]) -> Labelled {
    let (first_step, length) = (days[0].number, (days[days.len() - 1].number - days[0].number + 1) as usize);
    let mut series = Labelled { first_step, values: vec![f64::NAN; length], labels: vec![false; length] };
    for day in days.iter().filter(|day| day.label.is_some() || !day.is_flagged) {
        let at = (day.number - first_step) as usize;
        (series.values[at], series.labels[at]) = (day.value, day.label == Some(true));
    }
    series
}
