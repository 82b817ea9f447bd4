//! The records of a CSV file under its header, and the times and numbers in them.
//!
//! A cell that could mean two things is read as the rows after it show. If they do not, the user is asked.

use watchfire_types::Time;

use super::cells::Cells;
use super::lines::Lines;
use super::numbers::{Mark, Written, parse_number};
use super::times::{Ambiguity, Times};
use super::{DateOrder, Dialect, FileError, units};

const DELIMITERS: [u8; 4] = [b'|', b'\t', b';', b','];
/// How far down the header may be, under a title.
const TITLE_LINES: usize = 30;
/// How many lines a quoted cell may span.
const MAX_RECORD_LINES: usize = 16;
/// How far to look for a number that shows the decimal mark, and for a date that shows the order. Twelve days can have
/// many rows.
const NUMBER_LINES: usize = 2000;
const DATE_BYTES: usize = 128 << 20;

pub(super) struct Sheet {
    pub(super) lines: Lines,
    /// The record that was read last, and its first line.
    pub(super) cells: Cells,
    pub(super) line: u64,
    pub(super) times: Times,
    delimiter: u8,
    decimal: Option<char>,
    /// For each column, the unit of its numbers so far.
    units: Vec<Option<String>>,
}

impl Sheet {
    /// Reads up to the header, which is then in `cells`. That is the first line that names a time column among
    /// others, or else the first line.
    pub(super) fn open(mut lines: Lines, is_time: fn(&str) -> bool, dialect: &Dialect) -> Result<Self, FileError> {
        let (titles, delimiter) = find_header(&mut lines, is_time)?;
        for _ in 0..titles {
            lines.next()?;
        }
        let (cells, times) = (Cells::new(delimiter), Times::new(dialect.zone.clone(), dialect.dates));
        let mut sheet = Self { lines, cells, line: 1, times, delimiter, decimal: dialect.decimal, units: Vec::new() };
        sheet.next()?;
        sheet.units = vec![None; sheet.cells.len()];
        Ok(sheet)
    }

    /// Splits the next record that is not empty into `cells`. False at the end.
    pub(super) fn next(&mut self) -> Result<bool, FileError> {
        while let Some((line, text)) = self.lines.next()? {
            self.line = line;
            if !self.cells.split(text) {
                self.cells.split_on((line, text.to_owned()), &mut self.lines, [MAX_RECORD_LINES, usize::MAX])?;
            }
            if self.cells.iter().any(|cell| !cell.is_empty()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// What `test` first finds in the records to come, within so many lines and bytes. They are not used up.
    pub(super) fn look_ahead<T>(
        &mut self,
        [most_lines, most_bytes]: [usize; 2],
        mut test: impl FnMut(&Cells) -> Option<T>,
    ) -> Result<Option<T>, FileError> {
        let (mut cells, mut record, mut bytes) = (Cells::new(self.delimiter), String::new(), 0);
        for ahead in 0..most_lines {
            let Some(text) = self.lines.peek(ahead)?.filter(|_| bytes < most_bytes) else { break };
            bytes += text.len() + 64;
            record.push_str(text);
            if cells.split(&record) || record.matches('\n').count() >= MAX_RECORD_LINES {
                if let Some(found) = test(&cells) {
                    return Ok(Some(found));
                }
                record.clear();
            } else {
                record.push('\n');
            }
        }
        Ok(None)
    }

    fn fault(&self, cell: &str, name: &str, cause: &str) -> FileError {
        FileError::at(self.line, format!("{:?} in column {name:?} {cause}", &cell[..cell.floor_char_boundary(80)]))
    }

    /// The time in a column, or in two if `clock` has the time of day. `name` is the column's.
    pub(super) fn time(&mut self, column: usize, clock: Option<usize>, name: &str) -> Result<Time, FileError> {
        let clock = clock.map(|clock| self.cells.get(clock));
        let joined = clock
            .map(|clock| format!("{} {clock}{}", self.cells.get(column), if clock.contains(':') { "" } else { ":00" }));
        let mut parsed = self.times.parse(joined.as_deref().unwrap_or(self.cells.get(column)));
        if let Ok(time) = parsed {
            return Ok(time);
        }
        let cell = joined.unwrap_or_else(|| self.cells.get(column).into());
        if let Err(Ambiguity::Order(usual)) = parsed {
            let shown = |cells: &Cells| Times::order_of(cells.get(column));
            self.times.order = if usual.is_some() { usual } else { self.look_ahead([usize::MAX, DATE_BYTES], shown)? };
            parsed = self.times.parse(&cell);
        }
        parsed.map_err(|ambiguity| self.fault(&cell, name, &explain(&ambiguity, &cell, self.times.order)))
    }

    /// Goes by a column's `first` time. In one such as 26/03/14, the day is the number that moves.
    pub(super) fn settle_times(&mut self, column: usize, first: &str) -> Result<(), FileError> {
        if Times::is_day_number(first) {
            self.times.are_day_numbers = true;
            self.lines.note("the times are read as a spreadsheet's day numbers, counted from 1900".into());
        }
        let Some(ends) = Times::ends_of(first).filter(|_| self.times.order.is_none()) else { return Ok(()) };
        let date = |cell: &str| cell.split(' ').next().map(str::to_owned);
        let other =
            |cells: &Cells| date(cells.get(column)).filter(|own| !own.is_empty() && Some(own) != date(first).as_ref());
        let note = match self.look_ahead([usize::MAX, DATE_BYTES], other)?.map(|other| Times::ends_of(&other)) {
            Some(Some([start, end])) if start == ends[0] && end != ends[1] => {
                self.times.order = Some(DateOrder::Year);
                "the year first; if it is the day, give --dates day-first"
            }
            Some(_) => return Ok(()),
            None => "the day first; if it is the year, give --dates year-first",
        };
        self.lines.note(format!("{first:?} is read with {note}"));
        Ok(())
    }

    /// The number in a column. `peers` are all columns of numbers.
    pub(super) fn number(&mut self, column: usize, peers: &[usize], name: &str) -> Result<f64, FileError> {
        let cell = self.cells.get(column);
        let is_plain = self.units[column].as_ref().is_some_and(String::is_empty)
            && (self.decimal == Some('.') || !cell.contains('.'));
        if let Some(number) = parse_number(cell).filter(|number| is_plain || *number == 0.0 || !number.is_finite()) {
            return Ok(number);
        }
        let cell = cell.to_owned();
        let written = Written::new(&cell).map_err(|cause| self.fault(&cell, name, cause))?;
        if self.decimal.is_none() {
            self.decimal = match written.mark() {
                Mark::None => None,
                Mark::Is(mark) => Some(mark),
                Mark::Unclear(mark) => Some(self.settle_mark(mark, peers, &cell, name)?),
            };
        }
        let value = written.value(self.decimal.unwrap_or('.')).map_err(|cause| self.fault(&cell, name, cause))?;
        let (unit, factor) = units::base(&written.unit);
        match &self.units[column] {
            Some(known) if known != unit && value != 0.0 => {
                return Err(self.fault(
                    &cell,
                    name,
                    "has another unit than the numbers above it; give all the same one, or none",
                ));
            }
            None if value != 0.0 || !unit.is_empty() => self.units[column] = Some(unit.into()),
            _ => {}
        }
        if factor != 1.0 {
            let unit = if unit.is_empty() { "plain numbers" } else { unit };
            self.lines.note(format!("column {name:?} has rounded values with units, which are read as {unit}"));
        }
        // Dividing keeps 12.5 ms exactly 0.0125.
        Ok(if factor < 1.0 { value / (1.0 / factor).round() } else { value * factor })
    }

    /// The decimal mark, for a number such as `1,234` that has this one.
    fn settle_mark(&mut self, mark: char, peers: &[usize], cell: &str, name: &str) -> Result<char, FileError> {
        let shown = |cells: &Cells| {
            peers.iter().find_map(|&column| match Written::new(cells.get(column)).ok()?.mark() {
                Mark::Is(mark) => Some(mark),
                _ => None,
            })
        };
        // Commas between the cells go with decimal points, and semicolons with decimal commas.
        let is_usual = matches!((self.delimiter, mark), (b',', '.') | (b';', ','));
        let found = match shown(&self.cells) {
            None if !is_usual => self.look_ahead([NUMBER_LINES, usize::MAX], shown)?,
            found => found,
        };
        match (found, mark) {
            (Some(found), _) => Ok(found),
            _ if is_usual => Ok(mark),
            (_, '.') => {
                if self.delimiter == b';' {
                    self.lines.note(format!(
                        "{cell:?} is read with a decimal point; if the point parts thousands, give --decimal comma"
                    ));
                }
                Ok(mark)
            }
            _ => Err(self.fault(
                cell,
                name,
                "may have a decimal comma or a thousands separator; give --decimal comma or --decimal point",
            )),
        }
    }
}

/// What to do about a cell that gave no time.
pub(super) fn explain(ambiguity: &Ambiguity, cell: &str, order: Option<DateOrder>) -> String {
    match (ambiguity, Times::order_of(cell)) {
        (Ambiguity::Order(_), _) => {
            "may have the day or the month first, and no other date shows which; give --dates day-first, month-first or year-first".into()
        }
        (Ambiguity::Rounded, _) => "is a time that has lost its last digits; format the column as whole numbers, and save it again".into(),
        (_, Some(own)) if order.is_some_and(|order| order != own) => {
            "has its day and month in another order than the dates above it, or than --dates says".into()
        }
        _ => "is not a time; write times like 2026-01-31 14:05:00, with an offset for a zone's name, or as Unix time".into(),
    }
}

/// How many lines stand above the header, and the delimiter.
fn find_header(lines: &mut Lines, is_time: fn(&str) -> bool) -> Result<(usize, u8), FileError> {
    let mut first = None;
    for above in 0..TITLE_LINES {
        let Some(text) = lines.peek(above)? else { break };
        let splits = DELIMITERS.map(|delimiter| {
            let mut cells = Cells::new(delimiter);
            cells.split(text);
            let named = cells.iter().filter(|cell| !cell.is_empty()).count();
            // A title such as `Date,2026-03-10` has a value where a header has a name.
            let has_date =
                cells.iter().any(|cell| cell.len() >= 8 && super::parse_time(cell, &jiff::tz::TimeZone::UTC).is_some());
            (named > 1 && !has_date && cells.iter().any(is_time), cells.len(), delimiter)
        });
        let (has_time, width, delimiter) =
            splits.into_iter().max_by_key(|split| (split.0, split.1)).unwrap_or_default();
        if has_time {
            return Ok((above, delimiter));
        } else if width > 1 && !text.starts_with('#') && !text.starts_with("sep=") {
            first.get_or_insert((above, delimiter));
        }
    }
    Ok(first.unwrap_or((0, b',')))
}
