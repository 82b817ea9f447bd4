//! CSV rows as server metrics: wide, with a column for each metric, or long, with columns that name the series.

use jiff::tz::TimeZone;

use super::cells::{Cells, Numbers, parse_time};
use super::columns::{Columns, is_time};
use super::lines::Lines;
use super::{DEFAULT_GROUP, FileError};
use crate::{Kind, Observation};

const DELIMITERS: [u8; 4] = [b'|', b'\t', b';', b','];
/// How far down the header may be, under a title.
const TITLE_LINES: usize = 10;
/// How many lines decide whether a column holds numbers or names.
const SAMPLE_LINES: usize = 20;
/// How many lines a quoted cell may span.
const MAX_RECORD_LINES: usize = 16;

pub(super) struct Table {
    cells: Cells,
    numbers: Numbers,
    columns: Columns,
    entity: String,
    zone: TimeZone,
    /// That of the row in `cells`.
    line: u64,
}

impl Table {
    pub(super) fn open(lines: &mut Lines, entity: &str, zone: TimeZone) -> Result<Self, FileError> {
        let (titles, delimiter) = find_header(lines, is_time)?;
        for _ in 0..titles {
            lines.next()?;
        }
        let mut cells = Cells::new(delimiter);
        let line = next_record(lines, &mut cells)?.unwrap_or(1);
        if cells.iter().next().is_some_and(|first| parse_time(first, &zone).is_some()) {
            return Err(FileError::at(
                line,
                "no header; add a first line that names the columns, like timestamp,value",
            ));
        }
        let names = cells.iter().map(str::to_owned).collect();
        let (mut rows, mut record) = (Vec::new(), String::new());
        for ahead in 0..SAMPLE_LINES {
            let Some(text) = lines.peek(ahead)? else { break };
            record.push_str(text);
            if cells.split(&record) {
                rows.push(cells.iter().map(str::to_owned).collect());
                record.clear();
            }
        }
        let columns = Columns::infer(names, &rows).map_err(|cause| FileError::at(line, cause))?;
        Ok(Self { cells, numbers: Numbers::new(delimiter), columns, entity: entity.into(), zone, line })
    }

    pub(super) fn read(&mut self, lines: &mut Lines, into: &mut Observation) -> Result<Option<u64>, FileError> {
        let Some(line) = next_record(lines, &mut self.cells)? else { return Ok(None) };
        self.line = line;
        self.fill(into).map_err(|cause| FileError::at(line, cause))?;
        Ok(Some(line))
    }

    pub(super) fn has_labels(&self) -> bool {
        self.columns.truth.is_some()
    }

    pub(super) fn is_labelled(&self) -> Result<bool, FileError> {
        let cell = self.columns.truth.map_or("", |column| self.cells.get(column));
        match cell.to_ascii_lowercase().as_str() {
            "1" | "1.0" | "1,0" | "true" | "yes" => Ok(true),
            "0" | "0.0" | "0,0" | "false" | "no" | "" => Ok(false),
            _ => Err(FileError::at(self.line, format!("{cell:?} is no label; write 1 for an anomaly, and else 0"))),
        }
    }

    fn fill(&mut self, into: &mut Observation) -> Result<(), Box<dyn std::error::Error>> {
        let Self { cells, columns, .. } = self;
        let needed = columns.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        if cells.len() < needed || cells.iter().skip(columns.names.len()).any(|cell| !cell.is_empty()) {
            return Err(format!("{} cells, but the header has {needed}", cells.len()).into());
        }
        let cell = cells.get(columns.time);
        let time = parse_time(cell, &self.zone).ok_or_else(|| {
            let column = &columns.names[columns.time];
            format!(
                "{cell:?} in column {column:?} is not a time; write times like 2026-01-31 14:05:00, or as Unix time"
            )
        })?;
        into.clear();
        into.group.push_str(columns.group.map_or(DEFAULT_GROUP, |column| cells.get(column)));
        into.entity.push_str(columns.entity.map_or(&self.entity, |column| cells.get(column)));
        for &column in &columns.values {
            let (cell, name) = (cells.get(column), &columns.names[column]);
            let value = self.numbers.parse(cell).map_err(|cause| format!("{cell:?} in column {name:?} {cause}"))?;
            match (&columns.metric[..], columns.values.len()) {
                ([], _) => into.push_metric(name, value)?,
                (&[metric], 1) => into.push_metric(cells.get(metric), value)?,
                (parts, count) => {
                    let parts = parts.iter().map(|&part| cells.get(part)).chain((count > 1).then_some(&name[..]));
                    into.push_metric(&parts.collect::<Vec<_>>().join("."), value)?;
                }
            }
        }
        for &column in &columns.labels {
            into.push_label(&columns.names[column], cells.get(column))?;
        }
        Ok(into.finish(Kind::Server, Some(time))?)
    }
}

/// How many lines stand above the header, and the delimiter. The header is the first line that names a
/// time column among others, or else the first line.
pub(super) fn find_header(lines: &mut Lines, is_time: fn(&str) -> bool) -> Result<(usize, u8), FileError> {
    let mut first = None;
    for above in 0..TITLE_LINES {
        let Some(text) = lines.peek(above)? else { break };
        let splits = DELIMITERS.map(|delimiter| {
            let mut cells = Cells::new(delimiter);
            cells.split(text);
            let named = cells.iter().filter(|cell| !cell.is_empty()).count();
            (named > 1 && cells.iter().any(is_time), cells.len(), delimiter)
        });
        let (has_time, _, delimiter) = splits.into_iter().max_by_key(|split| (split.0, split.1)).unwrap_or_default();
        if has_time {
            return Ok((above, delimiter));
        }
        first.get_or_insert(delimiter);
    }
    Ok((0, first.unwrap_or(b',')))
}

/// Splits the next record that is not empty into `cells`, and gives its first line.
pub(super) fn next_record(lines: &mut Lines, cells: &mut Cells) -> Result<Option<u64>, FileError> {
    while let Some((line, text)) = lines.next()? {
        if !cells.split(text) {
            let mut joined = text.to_owned();
            for spanned in 1.. {
                let more = lines.next()?.filter(|_| spanned < MAX_RECORD_LINES);
                joined.push('\n');
                joined.push_str(more.ok_or_else(|| FileError::at(line, "a quote opens here and never closes"))?.1);
                if cells.split(&joined) {
                    break;
                }
            }
        }
        if cells.iter().any(|cell| !cell.is_empty()) {
            return Ok(Some(line));
        }
    }
    Ok(None)
}
