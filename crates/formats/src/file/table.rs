//! CSV rows as server metrics: wide, with a column for each metric, or long, with columns that name the series.

use watchfire_types::{Kind, Observation, Reject};

use super::columns::Columns;
use super::outcomes::{self, Repeats};
use super::sheet::Sheet;
use super::times::{Ambiguity, Times};
use super::{DEFAULT_GROUP, Dialect, FileError, parse_number};

/// How many lines decide whether a column holds numbers or names.
const SAMPLE_LINES: usize = 20;
/// What a row starts with that sums up the others.
const SUMMARIES: [&str; 7] = ["total", "totals", "grand total", "subtotal", "sum", "average", "mean"];

pub(super) struct Table {
    pub(super) sheet: Sheet,
    columns: Columns,
    entity: String,
    is_first: bool,
    repeats: Repeats,
}

impl Table {
    pub(super) fn open(mut sheet: Sheet, entity: &str, dialect: &Dialect) -> Result<Self, FileError> {
        if Times::new(dialect.zone.clone(), None).parse(sheet.cells.get(0)) != Err(Ambiguity::NoTime) {
            let cause = "no header; add a first line that names the columns, like timestamp,value";
            return Err(FileError::at(sheet.line, cause));
        }
        let (names, mut rows) = (sheet.cells.iter().map(str::to_owned).collect(), Vec::<Vec<String>>::new());
        sheet.look_ahead([SAMPLE_LINES, usize::MAX], |cells| {
            rows.push(cells.iter().map(str::to_owned).collect());
            None::<()>
        })?;
        rows.retain(|row| row.iter().any(|cell| cell.contains(char::is_numeric)));
        let columns =
            Columns::infer(names, &rows, &dialect.labels).map_err(|cause| FileError::at(sheet.line, cause))?;
        if let Some(name) = columns.outcome.map(|column| &columns.names[column]) {
            sheet.lines.note(format!("column {name:?} has outcomes, which are read as {}", outcomes::METRIC));
        }
        sheet.times.follow_header(&columns.names[columns.clock.unwrap_or(columns.time)]);
        sheet.settle_times(
            columns.time,
            rows.first().and_then(|row| row.get(columns.time)).map_or("", String::as_str),
        )?;
        Ok(Self { sheet, columns, entity: entity.into(), is_first: true, repeats: Repeats::default() })
    }

    pub(super) fn read(&mut self, into: &mut Observation) -> Result<Option<u64>, FileError> {
        while self.sheet.next()? {
            let (Sheet { cells, lines, line, .. }, is_first) = (&mut self.sheet, std::mem::take(&mut self.is_first));
            if cells.get(self.columns.time).starts_with(|c: char| c.is_ascii_digit()) {
                return self.fill(into).map(|()| Some(self.sheet.line));
            }
            let has_units = is_first
                && cells
                    .iter()
                    .all(|cell| parse_number(cell).is_none_or(f64::is_nan) && !cell.starts_with(char::is_numeric));
            // Files that were joined have their header again.
            let is_header = cells.get(self.columns.time) == self.columns.names[self.columns.time]
                && cells.len() == self.columns.names.len()
                && !cells.get(self.columns.time).is_empty()
                || cells.iter().eq(self.columns.names.iter().map(String::as_str));
            if (has_units || is_summary(cells.iter())) && !cells.get(self.columns.time).contains(char::is_numeric) {
                lines.note(format!(
                    "line {line} is left out, as a row of {}",
                    if has_units { "units" } else { "totals" }
                ));
            } else if !is_header && !cells.get(0).starts_with("# ") {
                return self.fill(into).map(|()| Some(self.sheet.line));
            }
        }
        Ok(None)
    }

    pub(super) fn has_labels(&self) -> bool {
        self.columns.truth.is_some()
    }

    pub(super) fn is_labelled(&self) -> Result<bool, FileError> {
        let cell = self.columns.truth.map_or("", |column| self.sheet.cells.get(column));
        match cell.to_ascii_lowercase().as_str() {
            "1" | "1.0" | "1,0" | "true" | "yes" => Ok(true),
            "0" | "0.0" | "0,0" | "false" | "no" | "" => Ok(false),
            _ => {
                Err(FileError::at(self.sheet.line, format!("{cell:?} is no label; write 1 for an anomaly, and else 0")))
            }
        }
    }

    fn fill(&mut self, into: &mut Observation) -> Result<(), FileError> {
        let Self { sheet, columns, .. } = self;
        let (line, cells) = (sheet.line, &sheet.cells);
        let fault = |reject: Reject| FileError::at(line, reject);
        let needed = columns.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        if cells.len() < needed || cells.iter().skip(columns.names.len()).any(|cell| !cell.is_empty()) {
            return Err(FileError::at(line, format!("{} cells, but the header has {needed}", cells.len())));
        }
        into.clear();
        into.group.push_str(columns.group.map_or(DEFAULT_GROUP, |column| cells.get(column)));
        into.entity.push_str(columns.entity.map_or(&self.entity, |column| cells.get(column)));
        for &column in &columns.labels {
            into.push_label(&columns.names[column], cells.get(column)).map_err(fault)?;
        }
        let mut time = sheet.time(columns.time, columns.clock, &columns.names[columns.time])?;
        for &column in &columns.values {
            let name = &columns.names[column];
            let (value, cells) = (sheet.number(column, &columns.values, name)?, &sheet.cells);
            let pushed = match (&columns.metric[..], columns.values.len()) {
                ([], _) => into.push_metric(name, value),
                (&[metric], 1) => into.push_metric(cells.get(metric), value),
                (parts, count) => {
                    let parts = parts.iter().map(|&part| cells.get(part)).chain((count > 1).then_some(&name[..]));
                    into.push_metric(&parts.collect::<Vec<_>>().join("."), value)
                }
            };
            pushed.map_err(fault)?;
        }
        if let Some(column) = columns.outcome {
            let (cell, name) = (sheet.cells.get(column), &columns.names[column]);
            let failure = outcomes::is_failure(cell);
            if failure.is_none() && !cell.is_empty() {
                sheet.lines.note(format!("column {name:?} has cells that are no known outcome, and do not count"));
            }
            let parts = columns.metric.iter().map(|&part| sheet.cells.get(part)).chain([outcomes::METRIC]);
            let metric = Vec::from_iter(parts).join(".");
            into.push_metric(&metric, failure.map_or(f64::NAN, f64::from)).map_err(fault)?;
            time = self.repeats.spread(&into.entity, time);
        }
        into.finish(Kind::Server, Some(time)).map_err(fault)
    }
}

fn is_summary<'a>(mut cells: impl Iterator<Item = &'a str>) -> bool {
    let first = cells.find(|cell| !cell.is_empty()).unwrap_or_default().trim_end_matches(':');
    SUMMARIES.iter().any(|word| first.eq_ignore_ascii_case(word))
}
