//! Known incidents, as CSV with the columns `start`, `end` and perhaps `entity`.

use std::io::Read;

use jiff::tz::TimeZone;

use super::FileError;
use super::cells::{Cells, parse_time};
use super::lines::Lines;
use super::table::{find_header, next_record};
use crate::Time;

/// The columns that are known not to name an entity.
const OTHERS: [&str; 8] = ["start", "end", "", "id", "comment", "description", "note", "reason"];

/// A stretch of time in which something was wrong. Both ends are within it.
#[derive(Clone, Debug, PartialEq)]
pub struct Incident {
    pub start: Time,
    pub end: Time,
    /// `None` is every entity.
    pub entity: Option<String>,
}

/// Reads them all. Times with no offset are in `zone`.
pub fn read_incidents(input: Box<dyn Read>, zone: &TimeZone) -> Result<Vec<Incident>, FileError> {
    let mut lines = Lines::new(input)?;
    let (titles, delimiter) = find_header(&mut lines, |name| name.eq_ignore_ascii_case("start"))?;
    for _ in 0..titles {
        lines.next()?;
    }
    let mut cells = Cells::new(delimiter);
    let line = next_record(&mut lines, &mut cells)?.unwrap_or(1);
    let column =
        |names: &[&str]| cells.iter().position(|cell| names.iter().any(|name| cell.eq_ignore_ascii_case(name)));
    let (width, entity) = (cells.len(), column(&["entity", "host", "hostname", "instance", "model"]));
    let (Some(start), Some(end)) = (column(&["start"]), column(&["end"])) else {
        return Err(FileError::at(line, "the header must name the columns start and end, and may name entity"));
    };
    let is_known = |name: &&str| OTHERS.iter().any(|known| name.eq_ignore_ascii_case(known));
    if let Some(name) = cells.iter().find(|name| entity.is_none() && !is_known(name)) {
        let cause =
            format!("if the column {name:?} says whose incident it is, name it entity; if not, name it comment");
        return Err(FileError::at(line, cause));
    }
    let mut incidents = Vec::new();
    while let Some(line) = next_record(&mut lines, &mut cells)? {
        if cells.len() <= start.max(end).max(entity.unwrap_or(0)) {
            return Err(FileError::at(line, format!("{} cells, but the header has {width}", cells.len())));
        }
        let time = |column: usize| {
            let cause = || format!("{:?} is not a time; write times like 2026-01-31 14:05:00", cells.get(column));
            parse_time(cells.get(column), zone).ok_or_else(|| FileError::at(line, cause()))
        };
        let entity = entity.map(|column| cells.get(column).to_owned()).filter(|name| !name.is_empty());
        let incident = Incident { start: time(start)?, end: time(end)?, entity };
        if incident.end < incident.start {
            return Err(FileError::at(line, "the incident ends before it starts"));
        }
        incidents.push(incident);
    }
    Ok(incidents)
}
