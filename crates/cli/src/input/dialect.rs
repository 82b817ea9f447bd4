//! The flags that settle what a file leaves open.

use clap::ValueEnum;
use jiff::tz::TimeZone;
use watchfire_formats::file::{CodePage, DateOrder, Dialect};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading files")]
pub(crate) struct DialectArgs {
    /// The order of a date such as 01/02/2026 [default: what other rows show]
    #[arg(long, value_enum, value_name = "ORDER")]
    dates: Option<Dates>,
    /// The decimal mark of a number such as 1,234 [default: what other rows show]
    #[arg(long, value_enum, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// The text's encoding, such as windows-1252 [default: UTF-8 or UTF-16, or else a guess]
    #[arg(long, value_name = "NAME")]
    encoding: Option<CodePage>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Dates {
    #[value(name = "day-first")]
    Day,
    #[value(name = "month-first")]
    Month,
    #[value(name = "year-first")]
    Year,
}

#[derive(Clone, Copy, ValueEnum)]
enum Decimal {
    Point,
    Comma,
}

impl DialectArgs {
    pub(crate) fn in_zone(&self, zone: TimeZone) -> Dialect {
        Dialect {
            encoding: self.encoding,
            dates: self.dates.map(|dates| [DateOrder::Day, DateOrder::Month, DateOrder::Year][dates as usize]),
            decimal: self.decimal.map(|mark| ['.', ','][mark as usize]),
            ..zone.into()
        }
    }
}
