//! Known incidents, as CSV with the columns `start`, `end` and perhaps `entity`.

use std::io::Read;

use watchfire_types::Time;

use super::columns::REMARK;
use super::lines::Lines;
use super::sheet::Sheet;
use super::{Dialect, FileError};

/// The columns that are known not to name an entity.
const OTHERS: [&str; 5] = ["start", "end", "", "id", "reason"];

/// A stretch of time in which something was wrong. Both ends are within it.
#[derive(Clone, Debug, PartialEq)]
pub struct Incident {
    pub start: Time,
    pub end: Time,
    /// `None` is every entity.
    pub entity: Option<String>,
}

/// Reads them all. Also gives what was guessed about the file.
pub fn read_incidents(input: Box<dyn Read>, dialect: &Dialect) -> Result<(Vec<Incident>, Vec<String>), FileError> {
    let mut sheet =
        Sheet::open(Lines::new(input, dialect.encoding)?, |name| name.eq_ignore_ascii_case("start"), dialect)?;
    let Sheet { ref cells, line, .. } = sheet;
    let column =
        |names: &[&str]| cells.iter().position(|cell| names.iter().any(|name| cell.eq_ignore_ascii_case(name)));
    let (width, entity) = (cells.len(), column(&["entity", "host", "hostname", "instance", "model"]));
    let (Some(start), Some(end)) = (column(&["start"]), column(&["end"])) else {
        return Err(FileError::at(line, "the header must name the columns start and end, and may name entity"));
    };
    let is_known = |name: &&str| OTHERS.iter().chain(REMARK).any(|known| name.eq_ignore_ascii_case(known));
    if let Some(name) = cells.iter().find(|name| entity.is_none() && !is_known(name)) {
        let cause =
            format!("if the column {name:?} says whose incident it is, name it entity; if not, name it comment");
        return Err(FileError::at(line, cause));
    }
    let mut incidents = Vec::new();
    while sheet.next()? {
        if incidents.is_empty() {
            let first = sheet.cells.get(start).to_owned();
            sheet.settle_times(start, &first)?;
        }
        let Sheet { ref cells, line, .. } = sheet;
        if cells.len() <= start.max(end).max(entity.unwrap_or(0)) {
            return Err(FileError::at(line, format!("{} cells, but the header has {width}", cells.len())));
        }
        let entity = entity.map(|column| cells.get(column).to_owned()).filter(|name| !name.is_empty());
        let incident =
            Incident { start: sheet.time(start, None, "start")?, end: sheet.time(end, None, "end")?, entity };
        if incident.end < incident.start {
            return Err(FileError::at(line, "the incident ends before it starts"));
        }
        incidents.push(incident);
    }
    Ok((incidents, sheet.lines.notes().to_vec()))
}
