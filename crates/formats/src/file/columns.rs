//! What each column of a CSV file is for, from its name and its first rows.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_types::MAX_METRICS;

use super::{outcomes, parse_number};

const TIME: &[&str] = &[
    "timestamp",
    "time",
    "datetime",
    "date",
    "ts",
    "ds",
    "_time",
    "@timestamp",
    "day",
    "date time",
    "date_time",
    "date/time",
    "time stamp",
    "zeit",
    "datum",
];
const GROUP: &[&str] = &["service", "group", "product"];
const ENTITY: &[&str] = &["host", "entity", "model", "instance", "series", "series_id", "kpi id", "kpi_id", "name"];
const METRIC: &[&str] = &["metric", "metric_name", "series", "variable", "name"];
pub(super) const REMARK: &[&str] =
    &["remark", "remarks", "comment", "comments", "note", "notes", "description", "unit", "status"];
/// The last words of columns whose numbers are names, if they tell rows apart.
const NUMBERED: &[&str] =
    &["id", "code", "status", "port", "node", "server", "core", "partition", "shard", "sensor", "device"];
/// Ground truth, which detectors must not see.
const LABEL: &[&str] = &["label", "is_anomaly", "anomaly"];

pub(super) struct Columns {
    pub(super) names: Vec<String>,
    pub(super) time: usize,
    /// The time of day, if `time` has only the date.
    pub(super) clock: Option<usize>,
    pub(super) group: Option<usize>,
    pub(super) entity: Option<usize>,
    /// The columns whose cells, joined by dots, name the metric.
    pub(super) metric: Vec<usize>,
    pub(super) values: Vec<usize>,
    pub(super) labels: Vec<usize>,
    /// The column that says which rows are anomalous.
    pub(super) truth: Option<usize>,
    /// The one that says which rows failed.
    pub(super) outcome: Option<usize>,
}

/// Whether a header has that name among the usual ones for a time column.
pub(super) fn is_time(name: &str) -> bool {
    TIME.iter().any(|known| is_named(name, known))
}

/// Whether a column of that name tells which series a row is of.
pub(super) fn names_entity(name: &str) -> bool {
    ENTITY.iter().chain(METRIC).any(|known| is_named(name, known))
}

/// In any letter case, and whatever it adds in brackets.
fn is_named(name: &str, known: &str) -> bool {
    let bare = name.split(['(', '[']).next().filter(|_| TIME.contains(&known)).unwrap_or(name);
    bare.trim_end().eq_ignore_ascii_case(known)
}

impl Columns {
    /// The `given` columns are labels.
    pub(super) fn infer(mut names: Vec<String>, rows: &[Vec<String>], given: &[String]) -> Result<Self, String> {
        if names.len() > MAX_METRICS {
            return Err(format!("it has more than {MAX_METRICS} columns"));
        }
        let cells = |column: usize| rows.iter().filter_map(move |row| row.get(column)).filter(|cell| !cell.is_empty());
        let (fixed, mut free): (Vec<usize>, Vec<usize>) = (0..names.len()).partition(|&at| given.contains(&names[at]));
        let mut take = |known: &[&str]| {
            let place = known.iter().find_map(|name| free.iter().position(|&c| is_named(&names[c], name)))?;
            Some(free.remove(place))
        };
        let (time, group, mut entity, metric) = (take(TIME), take(GROUP), take(ENTITY), take(METRIC));
        let (id, mut metric) = (take(&["id", "index"]), Vec::from_iter(metric));
        let is_clock =
            |&column: &usize| cells(column).next().is_some_and(|cell| cell.find(':').is_some_and(|at| at <= 2));
        let (time, clock) = match (time, take(&["date", "datum"])) {
            (Some(clock), Some(date)) if is_clock(&clock) => (Some(date), Some(clock)),
            _ => (time, None),
        };
        let truth = take(LABEL);
        while take(LABEL).is_some() {}
        let time = match time {
            Some(time) => time,
            None if free.first() == Some(&0) => free.remove(0),
            None => return Err("no time column; name it `timestamp` or put it first".into()),
        };
        // A column with no name is a row number, or what a trailing separator leaves.
        free.retain(|&column| !names[column].is_empty());
        let is_hour = |&column: &usize| names[column].eq_ignore_ascii_case("hour") || is_clock(&column);
        let is_date = cells(time).next().is_some_and(|cell| !cell.contains(':') && cell.parse::<f64>().is_err());
        let clock = clock.or_else(|| {
            Some(
                free.remove(free.iter().position(|column| *column == time + 1 && is_hour(column)).filter(|_| is_date)?),
            )
        });
        // Grafana gives every query that has no name the same one.
        let mut counts = BTreeMap::<String, usize>::new();
        for &column in &free {
            let count = *counts.entry(names[column].clone()).and_modify(|count| *count += 1).or_insert(1);
            if count > 1 {
                names[column] += &format!(" ({count})");
            }
        }
        // A cell that starts like a number and is none is a fault to report, not a name.
        let numeric = |cell: &String| {
            parse_number(cell).is_some() || cell.starts_with(|c: char| c.is_numeric() || "+-.$€£¥(−".contains(c))
        };
        let is_value = |&column: &usize| {
            names[column].eq_ignore_ascii_case("value") || cells(column).next().is_none() || cells(column).any(numeric)
        };
        let distinct = |columns: &[usize]| {
            rows.iter()
                .map(|row| columns.iter().map(|&c| row.get(c)).collect::<Vec<_>>())
                .collect::<BTreeSet<_>>()
                .len()
        };
        // A table with one row for each time and status has counts by status, and no outcomes.
        let is_dimension = |column: usize| {
            let texts = free.iter().copied().filter(|other| *other != column && !is_value(other));
            let rest = Vec::from_iter([time].into_iter().chain(clock).chain(group).chain(entity).chain(texts));
            let rest = [&rest[..], &metric].concat();
            distinct(&[&rest[..], &[column]].concat()) == rows.len() && distinct(&rest) * 3 < rows.len() * 2
        };
        let outcome = free.iter().copied().find(|&at| outcomes::is_outcome(&names[at], cells(at)) && !is_dimension(at));
        let outcome = outcome.filter(|_| given.is_empty() && metric.is_empty());
        free.retain(|&column| Some(column) != outcome);
        let (mut values, mut labels): (Vec<usize>, Vec<usize>) = free.into_iter().partition(is_value);
        if values.is_empty() && outcome.is_none() {
            return Err("no column of numbers; a file needs a time column and at least one value column".into());
        }
        if !given.is_empty() {
            labels.extend(fixed);
            return Ok(Self { names, time, clock, group, entity, metric, values, labels, truth, outcome });
        }
        // Another column names the series if it tells apart rows that have the same time, or if it has one value
        // throughout, as in a file ordered by series. Otherwise it is a row number or a remark.
        let key = |entity: Option<usize>, metric: &[usize]| {
            Vec::from_iter([time].into_iter().chain(clock).chain(group).chain(entity).chain(metric.iter().copied()))
        };
        let tells_apart = |key: Vec<usize>, column| distinct(&[&key[..], &[column]].concat()) * 2 > distinct(&key) * 3;
        let is_name = |&column: &usize| {
            let word = names[column].rsplit(['_', ' ', '.']).next().unwrap_or_default();
            NUMBERED.iter().any(|known| word.eq_ignore_ascii_case(known)) && tells_apart(key(entity, &metric), column)
        };
        if !values.iter().all(is_name) {
            labels.extend(values.extract_if(.., |column| is_name(column)));
        }
        for column in id.into_iter().chain(std::mem::take(&mut labels)) {
            let tells_apart = tells_apart(key(entity, &metric), column);
            let is_remark = REMARK.iter().any(|known| is_named(&names[column], known));
            if entity.is_none() && (tells_apart || (metric.is_empty() && distinct(&[column]) == 1 && !is_remark)) {
                entity = Some(column);
            } else if Some(column) == id {
                continue;
            } else if tells_apart {
                metric.push(column);
            } else {
                labels.push(column);
            }
        }
        Ok(Self { names, time, clock, group, entity, metric, values, labels, truth, outcome })
    }
}
