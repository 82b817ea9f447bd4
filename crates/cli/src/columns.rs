//! Rows of text in columns, for a terminal or as CSV.

use std::io::{Result, Write};

use watchfire_types::words;

pub(crate) fn write(headings: &[&str], mut rows: Vec<Vec<String>>, out: &mut impl Write) -> Result<()> {
    rows.insert(0, headings.iter().map(|heading| heading.to_uppercase()).collect());
    align(&rows, out)
}

/// All rows have the same number of cells.
pub(crate) fn align(rows: &[Vec<String>], out: &mut impl Write) -> Result<()> {
    let width = |at: usize| rows.iter().map(|cells| cells[at].chars().count()).fold(0, usize::max);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    for cells in rows {
        let padded: Vec<String> = cells.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        writeln!(out, "{}", words::one_line(padded.join("  ").trim_end()))?;
    }
    Ok(())
}

/// Quotes where CSV needs it, and keeps a spreadsheet from taking a name for a formula, and a terminal for a command.
pub(crate) fn cell(mut text: String) -> String {
    let is_command = |c: char| c.is_control() && !matches!(c, '\t' | '\n');
    if text.contains(is_command) {
        text = text.chars().map(|c| if is_command(c) { c.escape_unicode().to_string() } else { c.into() }).collect();
    }
    if text.starts_with(['=', '+', '-', '@', '\t']) {
        text.insert(0, '\'');
    }
    if text.contains([',', ';', '"', '\n']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_cell_is_no_formula_and_no_command() {
        let cells = ["=a,b", "\x1b[2J\u{9b}a\r"].map(|text| super::cell(text.into()));
        assert_eq!(cells, ["\"'=a,b\"", r"\u{1b}[2J\u{9b}a\u{d}"]);
    }
}
