//! `--format points`: a CSV row for each series and step.

use std::io::{Result, Write};

use watchfire_engine::Point;

use super::naming::Naming;

pub(super) const HEADER: &str = "series,timestamp,value,expected,lower,upper,score,anomaly\n";

pub(super) fn write(point: &Point, naming: &Naming, out: &mut impl Write) -> Result<()> {
    write!(out, "{},{},{:?}", cell(naming.name(&point.series)), point.time, point.value)?;
    match point.verdict {
        Some(v) => {
            writeln!(out, ",{:?},{:?},{:?},{:?},{}", v.expected, v.lower, v.upper, v.score, u8::from(v.is_anomaly()))
        }
        None => writeln!(out, ",,,,,0"),
    }
}

/// Quotes where CSV needs it, and keeps a spreadsheet from taking a name for a formula.
fn cell(mut text: String) -> String {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) {
        text.insert(0, '\'');
    }
    if text.contains([',', ';', '"', '\n', '\r']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
