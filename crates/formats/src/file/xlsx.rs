//! A workbook's first sheet with a table, as CSV text. So its columns get their roles as any table's do.

use std::io::{Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{DataRef, Reader, Xlsx, XlsxError};
use watchfire_types::MAX_METRICS;

use super::cells::write_line;

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";
/// Of the file, of all that it unpacks to, and of the text.
const MAX_BYTES: usize = 1 << 30;

/// The text, and a note if other sheets are left out.
pub(super) fn read(input: impl Read) -> Result<(Vec<u8>, Option<String>), String> {
    let mut bytes = Vec::new();
    input.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    let read = catch_unwind(AssertUnwindSafe(|| check_size(&bytes).and_then(|()| first_table(&bytes))));
    read.unwrap_or_else(|_| Err("it is damaged".into()))
        .map_err(|cause| format!("it is a zip file, and cannot be read as an xlsx workbook: {cause}"))
}

fn too_large() -> String {
    format!("it unpacks to over {} GiB; save it as CSV", MAX_BYTES >> 30)
}

/// By unpacking, since the sizes that an archive states may be wrong.
fn check_size(bytes: &[u8]) -> Result<(), String> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(|error| error.to_string())?;
    (0..archive.len()).try_fold(MAX_BYTES as u64, |left, index| {
        let mut part = archive.by_index(index).map_err(|error| error.to_string())?.take(left + 1);
        let size = std::io::copy(&mut part, &mut std::io::sink()).map_err(|error| error.to_string())?;
        left.checked_sub(size).ok_or_else(too_large)
    })?;
    Ok(())
}

fn first_table(bytes: &[u8]) -> Result<(Vec<u8>, Option<String>), String> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(|error| error.to_string())?;
    let names = workbook.sheet_names();
    for name in &names {
        let rows = match rows(&mut workbook, name) {
            Err(XlsxError::NotAWorksheet(_)) => continue,
            rows => rows.map_err(|error| error.to_string())?.ok_or_else(too_large)?,
        };
        // A cover sheet has a title, and no more.
        if rows.iter().filter(|row| row.iter().filter(|cell| !cell.is_empty()).count() > 1).count() > 1 {
            let note = (names.len() > 1).then(|| format!("of its {} sheets, only {name:?} is read", names.len()));
            return Ok((text(rows).ok_or_else(too_large)?, note));
        }
    }
    Err("no sheet has a table".into())
}

/// With empty rows, so that a line of the text is a row of the sheet. `None` if there is too much.
fn rows(workbook: &mut Xlsx<Cursor<&[u8]>>, sheet: &str) -> Result<Option<Vec<Vec<String>>>, XlsxError> {
    let (mut cells, mut rows, mut size) = (workbook.worksheet_cells_reader(sheet)?, Vec::<Vec<String>>::new(), 0);
    while let Some(cell) = cells.next_cell()? {
        let ((row, column), text) = (cell.get_position(), cell_text(cell.get_value()));
        let (row, column) = (row as usize, column as usize);
        if text.is_empty() {
            continue;
        }
        let added =
            (row + 1).saturating_sub(rows.len()) + (column + 1).saturating_sub(rows.get(row).map_or(0, Vec::len));
        size += text.len() + added * size_of::<String>();
        if size > MAX_BYTES || column > MAX_METRICS {
            return Ok(None);
        }
        rows.resize_with(rows.len().max(row + 1), Vec::new);
        let own = &mut rows[row];
        own.resize(own.len().max(column + 1), String::new());
        own[column] = text;
    }
    Ok(Some(rows))
}

fn text(rows: Vec<Vec<String>>) -> Option<Vec<u8>> {
    let first = rows.iter().filter_map(|row| row.iter().position(|cell| !cell.is_empty())).min().unwrap_or(0);
    let (width, mut text) = (rows.iter().map(Vec::len).max().unwrap_or(0), Vec::new());
    for row in rows {
        if row.is_empty() {
            text.push(b'\n');
        } else {
            write_line(row.into_iter().chain(std::iter::repeat(String::new())).take(width).skip(first), &mut text);
        }
        if text.len() > MAX_BYTES {
            return None;
        }
    }
    Some(text)
}

fn cell_text(cell: &DataRef<'_>) -> String {
    match cell {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Bool(flag) => u8::from(*flag).to_string(),
        DataRef::DateTime(time) if time.is_duration() => ((time.as_f64() * 86_400_000.0).round() / 1000.0).to_string(),
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            let (date, clock) = (format!("{year}-{month:02}-{day:02}"), format!("{hour:02}:{minute:02}:{second:02}"));
            match time.as_f64() {
                ..1.0 => clock,
                days if days.fract() == 0.0 => date,
                _ => format!("{date} {clock}.{milli:03}"),
            }
        }
        DataRef::Error(_) | DataRef::Empty => String::new(),
    }
}
