//! What a file does not say of itself.

use std::str::FromStr;
use std::sync::Arc;

use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use super::predictions::roles::Hints;
use crate::collect::{Collector, Mapping};

/// How to read a file. What is `None` is found from the file, or asked for if the file could mean either.
#[derive(Clone, Debug)]
pub struct Dialect {
    /// For times with no offset.
    pub zone: TimeZone,
    pub encoding: Option<CodePage>,
    pub dates: Option<DateOrder>,
    /// The decimal mark: `.` or `,`.
    pub decimal: Option<char>,
    /// If given, each line is a record for it.
    pub collector: Option<Arc<Collector>>,
    /// How the labelled series of another tool's export are named.
    pub mapping: Mapping,
    /// The columns that are labels, whatever they hold. With any, so is every other column of text.
    pub labels: Vec<String>,
    /// With none, a table is always metrics, and JSON is always events.
    pub predictions: Option<Hints>,
}

impl Default for Dialect {
    fn default() -> Self {
        TimeZone::UTC.into()
    }
}

impl From<TimeZone> for Dialect {
    fn from(zone: TimeZone) -> Self {
        Self {
            zone,
            encoding: None,
            dates: None,
            decimal: None,
            collector: None,
            mapping: Mapping::default(),
            labels: Vec::new(),
            predictions: None,
        }
    }
}

/// The order of a date's numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DateOrder {
    Day,
    Month,
    Year,
}

/// A text encoding. Parses from a name such as `windows-1252`.
#[derive(Clone, Copy, Debug)]
pub struct CodePage(pub(super) &'static Encoding);

impl FromStr for CodePage {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let name = match &name.to_ascii_lowercase()[..] {
            "cp932" => "shift_jis".into(),
            "cp936" => "gbk".into(),
            "cp949" => "euc-kr".into(),
            "cp950" => "big5".into(),
            other => other.replace("latin-", "latin"),
        };
        let known = Encoding::for_label_no_replacement(name.as_bytes());
        known.map(Self).ok_or("name one such as utf-8, utf-16le, windows-1252, windows-1251, shift_jis, gbk or euc-kr")
    }
}
