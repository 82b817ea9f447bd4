//! What each column of a CSV file is for, from its name and its first rows.

use std::collections::BTreeSet;

use super::cells::parse_number;

const TIME: &[&str] = &["timestamp", "time", "datetime", "date", "ts", "ds", "_time", "@timestamp", "day"];
const GROUP: &[&str] = &["service", "group", "product"];
const ENTITY: &[&str] = &["host", "entity", "model", "instance", "series", "series_id", "kpi id", "kpi_id", "name"];
const METRIC: &[&str] = &["metric", "metric_name", "series", "variable", "name"];
/// Ground truth, which detectors must not see.
const LABEL: &[&str] = &["label", "is_anomaly", "anomaly"];

pub(super) struct Columns {
    pub(super) names: Vec<String>,
    pub(super) time: usize,
    pub(super) group: Option<usize>,
    pub(super) entity: Option<usize>,
    /// The columns whose cells, joined by dots, name the metric.
    pub(super) metric: Vec<usize>,
    pub(super) values: Vec<usize>,
    pub(super) labels: Vec<usize>,
    /// The column that says which rows are anomalous.
    pub(super) truth: Option<usize>,
}

/// Whether a header has that name among the usual ones for a time column.
pub(super) fn is_time(name: &str) -> bool {
    TIME.iter().any(|known| name.eq_ignore_ascii_case(known))
}

impl Columns {
    pub(super) fn infer(names: Vec<String>, rows: &[Vec<String>]) -> Result<Self, String> {
        let cells = |column: usize| rows.iter().filter_map(move |row| row.get(column)).filter(|cell| !cell.is_empty());
        let mut free: Vec<usize> = (0..names.len()).collect();
        let mut take = |known: &[&str]| {
            let place = known.iter().find_map(|name| free.iter().position(|&c| names[c].eq_ignore_ascii_case(name)))?;
            Some(free.remove(place))
        };
        let (time, group, mut entity, metric) = (take(TIME), take(GROUP), take(ENTITY), take(METRIC));
        let (id, mut metric) = (take(&["id", "index"]), Vec::from_iter(metric));
        if time.is_some() && take(&["date"]).is_some_and(|_| time.is_some_and(|time| cells(time).all(|c| c.len() < 10)))
        {
            return Err("the date and the time of day are in two columns; join them in one".into());
        }
        let truth = take(LABEL);
        while take(LABEL).is_some() {}
        let time = match time {
            Some(time) => time,
            None if free.first() == Some(&0) => free.remove(0),
            None => return Err("no time column; name it `timestamp` or put it first".into()),
        };
        // A column with no name is a row number, or what a trailing separator leaves.
        free.retain(|&column| !names[column].is_empty());
        if let Some(&twice) = free.iter().find(|&&a| free.iter().any(|&b| b < a && names[a] == names[b])) {
            return Err(format!("two columns are named {:?}", names[twice]));
        }
        // A cell that starts like a number and is none is a fault to report, not a name.
        let numeric = |cell: &String| {
            parse_number(cell).is_some() || cell.starts_with(|c: char| c.is_ascii_digit() || "+-.$€£(−".contains(c))
        };
        let is_value = |&column: &usize| {
            names[column].eq_ignore_ascii_case("value") || cells(column).next().is_none() || cells(column).any(numeric)
        };
        let (values, mut labels): (Vec<usize>, Vec<usize>) = free.into_iter().partition(is_value);
        if values.is_empty() {
            return Err("no column of numbers; a file needs a time column and at least one value column".into());
        }
        // Another column names the series if it tells apart rows that have the same time, or if it has one value
        // throughout, as in a file ordered by series. Otherwise it is a row number or a remark.
        let distinct = |columns: &[usize]| {
            rows.iter()
                .map(|row| columns.iter().map(|&c| row.get(c)).collect::<Vec<_>>())
                .collect::<BTreeSet<_>>()
                .len()
        };
        for column in id.into_iter().chain(std::mem::take(&mut labels)) {
            let key: Vec<usize> = [time].into_iter().chain(group).chain(entity).chain(metric.iter().copied()).collect();
            let tells_apart = distinct(&[&key[..], &[column]].concat()) * 2 > distinct(&key) * 3;
            if entity.is_none() && (tells_apart || (metric.is_empty() && distinct(&[column]) == 1)) {
                entity = Some(column);
            } else if Some(column) == id {
                continue;
            } else if tells_apart {
                metric.push(column);
            } else {
                labels.push(column);
            }
        }
        if cells(time)
            .next()
            .is_some_and(|first| first.parse().is_ok_and(|days: f64| (25_000.0..80_000.0).contains(&days)))
        {
            return Err("the times look like a spreadsheet's day numbers; format them like 2026-01-31 14:05:00".into());
        }
        Ok(Self { names, time, group, entity, metric, values, labels, truth })
    }
}
