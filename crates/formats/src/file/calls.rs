//! A call graph, as CSV with the columns `caller` and `callee`.

use std::io::Read;

use super::lines::Lines;
use super::sheet::Sheet;
use super::{Dialect, FileError};

const MAX_CALLS: usize = 50_000;

/// Reads each call's caller and callee.
pub fn read_calls(input: Box<dyn Read>, dialect: &Dialect) -> Result<Vec<(String, String)>, FileError> {
    let is_caller = |name: &str| name.eq_ignore_ascii_case("caller");
    let mut sheet = Sheet::open(Lines::new(input, dialect.encoding)?, is_caller, dialect)?;
    let column = |name: &str| sheet.cells.iter().position(|cell| cell.eq_ignore_ascii_case(name));
    let (Some(caller), Some(callee)) = (column("caller"), column("callee")) else {
        return Err(FileError::at(sheet.line, "the header must name the columns caller and callee"));
    };
    let mut calls = Vec::new();
    while sheet.next()? {
        let cell = |column: usize| sheet.cells.iter().nth(column).filter(|cell| !cell.is_empty()).map(String::from);
        let call = cell(caller).zip(cell(callee));
        calls.push(call.ok_or_else(|| FileError::at(sheet.line, "a call needs both a caller and a callee"))?);
        if calls.len() > MAX_CALLS {
            return Err(FileError::at(sheet.line, format!("there can be {MAX_CALLS} calls at most")));
        }
    }
    Ok(calls)
}
