//! `--format points`: a CSV row for each series and step.

use std::io::{Result, Write};

use watchfire_engine_core::Point;

use crate::columns::cell;
use crate::input::Naming;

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
