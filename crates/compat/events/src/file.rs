//! Events in files.

use std::io::Read;
use std::sync::Arc;

use jiff::tz::TimeZone;
use watchfire_adapt::{Mirror, mirror};
use watchfire_formats::file as living;
pub use watchfire_formats::file::{CodePage, DEFAULT_GROUP, DateOrder, FileError, Incident, parse_time, read_text};

use crate::Observation;
use crate::collect::Collector;

mirror! {
    #[derive(Clone, Debug)]
    struct Dialect = living::Dialect, [default] {
        zone: TimeZone, encoding: Option<CodePage>, dates: Option<DateOrder>, decimal: Option<char>,
        collector: Option<Arc<Collector>> => convert,
    }
}

impl From<TimeZone> for Dialect {
    fn from(zone: TimeZone) -> Self {
        Self { zone, encoding: None, dates: None, decimal: None, collector: None }
    }
}

pub fn read_incidents(input: Box<dyn Read>, dialect: &Dialect) -> Result<(Vec<Incident>, Vec<String>), FileError> {
    living::read_incidents(input, &dialect.living())
}

pub struct FileReader(living::FileReader);

impl FileReader {
    pub fn open(input: Box<dyn Read>, entity: &str, dialect: &Dialect) -> Result<Self, FileError> {
        living::FileReader::open(input, entity, &dialect.living()).map(Self)
    }

    pub fn has_labels(&self) -> bool {
        self.0.has_labels()
    }

    pub fn is_labelled(&self) -> Result<bool, FileError> {
        self.0.is_labelled()
    }

    pub fn notes(&mut self) -> &[String] {
        self.0.notes()
    }

    pub fn read(&mut self, into: &mut Observation) -> Result<Option<u64>, FileError> {
        into.fill(|into| self.0.read(into))
    }
}
