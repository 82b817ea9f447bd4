//! CSV rows as inferences.

use serde_json::Value;
use watchfire_types::Observation;

use super::Owner;
use super::roles::{Role, Roles};
use crate::file::columns::names_entity;
use crate::file::sheet::Sheet;
use crate::file::times::Times;
use crate::file::{Dialect, FileError, parse_number};

/// How many lines decide whether a file holds predictions, and whether a column holds numbers.
const SAMPLE_LINES: usize = 500;

pub(in crate::file) struct Rows {
    pub(in crate::file) sheet: Sheet,
    roles: Roles,
    owner: Owner,
    /// The columns of numbers.
    numbers: Vec<usize>,
    cells: Vec<Value>,
}

/// What the rows under a header hold.
pub(in crate::file) enum Reading {
    Predictions(Box<Rows>),
    Metrics(Box<Sheet>),
}

fn flag(cell: &str) -> Option<bool> {
    [false, true].into_iter().find(|flag| cell.eq_ignore_ascii_case(if *flag { "true" } else { "false" }))
}

fn is_number(cell: &str) -> bool {
    let is_digits = cell.contains(|c: char| c.is_ascii_digit())
        && cell.chars().all(|c| c.is_ascii_digit() || "+-.,%$€£ ".contains(c));
    // A date is no number.
    let is_date = cell.rfind('-') > Some(0) && cell.parse::<f64>().is_err();
    (parse_number(cell).is_some() || is_digits || flag(cell).is_some()) && !is_date
}

impl Rows {
    /// The header is in the sheet's cells. The columns named in `texts` are known to hold no numbers.
    pub(in crate::file) fn open(
        mut sheet: Sheet,
        entity: &str,
        dialect: &Dialect,
        texts: &[String],
    ) -> Result<Reading, FileError> {
        let Some(hints) = &dialect.predictions else { return Ok(Reading::Metrics(Box::new(sheet))) };
        let roles = Roles::guess(sheet.cells.iter().map(str::to_owned).collect(), hints);
        if !hints.is_settled() && !roles.has_score() && !roles.is_labels() {
            return Ok(Reading::Metrics(Box::new(sheet)));
        }
        let mut rows = Vec::<Vec<String>>::new();
        sheet.look_ahead([SAMPLE_LINES, 16 << 20], |cells| {
            rows.push((0..roles.names.len()).map(|at| cells.get(at).to_owned()).collect());
            None::<()>
        })?;
        let holds_numbers = |&at: &usize| {
            let cells = || rows.iter().map(|row| &row[at]).filter(|cell| !cell.is_empty());
            !texts.contains(&roles.names[at])
                && 10 * cells().filter(|cell| is_number(cell)).count() >= 9 * cells().count()
        };
        let measured = [Role::Score, Role::Label].into_iter().filter_map(|role| roles.of(role));
        let measured = measured.chain(roles.features.iter().copied()).chain(roles.chances.iter().map(|(at, _)| *at));
        let numbers = Vec::from_iter(measured.filter(holds_numbers));
        if !hints.is_settled() && !are_predictions(&roles, &rows, &numbers, dialect) {
            if roles.of(Role::Label).is_some() {
                sheet.lines.note(
                    "it is read as metrics; if each row is one prediction of a model, give --as predictions".into(),
                );
            }
            return Ok(Reading::Metrics(Box::new(sheet)));
        }
        roles.check(hints).map_err(|cause| FileError::at(sheet.line, cause))?;
        sheet.lines.note(roles.note());
        if let Some(time) = roles.of(Role::Time) {
            sheet.times.follow_header(&roles.names[time]);
            sheet.settle_times(time, rows.first().map_or("", |row| &row[time]))?;
        }
        let owner = Owner { hints: hints.clone(), entity: entity.into() };
        Ok(Reading::Predictions(Box::new(Self { sheet, roles, owner, numbers, cells: Vec::new() })))
    }

    pub(in crate::file) fn read(&mut self, into: &mut Observation) -> Result<Option<u64>, FileError> {
        let Self { sheet, roles, owner, numbers, cells } = self;
        while sheet.next()? {
            let (line, names) = (sheet.line, &roles.names);
            let needed = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
            if sheet.cells.len() < needed || sheet.cells.iter().skip(names.len()).any(|cell| !cell.is_empty()) {
                return Err(FileError::at(line, format!("{} cells, but the header has {needed}", sheet.cells.len())));
            } else if sheet.cells.iter().eq(names.iter().map(String::as_str)) {
                // Files that were joined have their header again.
                continue;
            }
            cells.clear();
            cells.resize(names.len(), Value::Null);
            for &at in &*numbers {
                let number =
                    flag(sheet.cells.get(at)).map(f64::from).or_else(|| sheet.number(at, numbers, &names[at]).ok());
                cells[at] = number.map_or_else(|| text(sheet.cells.get(at)), Value::from);
            }
            for at in (0..names.len()).filter(|at| !numbers.contains(at)) {
                cells[at] = text(sheet.cells.get(at));
            }
            let time = roles.of(Role::Time).map(|at| sheet.time(at, None, &names[at])).transpose()?;
            // A label that is not known yet is none.
            if roles.is_labels() && roles.of(Role::Label).is_some_and(|at| cells[at].is_null()) {
                sheet.lines.note("rows with an empty label are left out".into());
                continue;
            }
            return owner
                .fill(into, roles, cells, time)
                .map(|()| Some(line))
                .map_err(|reject| FileError::at(line, reject));
        }
        Ok(None)
    }
}

/// A list or an object may be written as JSON.
fn text(cell: &str) -> Value {
    let nested = cell.starts_with(['[', '{']).then(|| serde_json::from_str(cell).ok()).flatten();
    nested.unwrap_or_else(|| if cell.is_empty() { Value::Null } else { cell.into() })
}

/// Metrics come at even intervals, one row for each series. Predictions come when they do, and often have an id, or a
/// label beside features that are categories.
fn are_predictions(roles: &Roles, rows: &[Vec<String>], numbers: &[usize], dialect: &Dialect) -> bool {
    let has_id = roles.of(Role::Request).is_some_and(|at| {
        let distinct = std::collections::BTreeSet::from_iter(rows.iter().map(|row| &row[at])).len();
        roles.names[at].contains('_')
            || (2 * distinct > rows.len() && !rows.iter().all(|row| row[at].parse::<u32>().is_ok()))
    });
    let mut parser = Times::new(dialect.zone.clone(), dialect.dates);
    let mut times = Vec::from_iter(
        roles
            .of(Role::Time)
            .iter()
            .flat_map(|&at| rows.iter().map(move |row| &row[at]))
            .filter_map(|cell| parser.parse(cell).ok()),
    );
    times.sort_unstable();
    let count = times.len();
    times.dedup();
    let mut gaps = Vec::from_iter(times.windows(2).map(|pair| pair[1].0 - pair[0].0));
    gaps.sort_unstable();
    let middle = gaps.get(gaps.len() / 2).copied().unwrap_or(0);
    let is_uneven =
        gaps.len() >= 10 && 2 * gaps.iter().filter(|&&gap| 5 * (gap - middle).abs() <= middle).count() < gaps.len();
    let has_series = roles.names.iter().any(|name| names_entity(name));
    let is_crowded = count >= 20 && count > 2 * times.len();
    let has_category =
        roles.features.iter().any(|at| !numbers.contains(at) && rows.iter().any(|row| row[*at] != rows[0][*at]));
    let is_plain_score = roles.of(Role::Score).is_some_and(|at| roles.names[at].eq_ignore_ascii_case("score"));
    let is_labelled =
        roles.of(Role::Label).is_some() && !roles.features.is_empty() && (has_category || !is_plain_score);
    let is_hosts = has_series && roles.of(Role::Model).is_none();
    has_id
        || (!is_hosts && (is_uneven || is_labelled || (is_crowded && !has_series && roles.of(Role::Label).is_some())))
}
