//! A Parquet file as CSV text, so that its columns get their roles as any table's do.

use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use ::parquet::basic::LogicalType;
use ::parquet::file::reader::{FileReader, SerializedFileReader};
use ::parquet::record::Field;
use ::parquet::record::reader::RowIter;
use ::parquet::schema::types::Type;
use jiff::Timestamp;
use serde_json::Value;

use super::cells::write_line;

pub(super) const MAGIC: &[u8] = b"PAR1";
/// Its index is at its end, so it is read into memory as it is stored.
const MAX_BYTES: u64 = 2 << 30;

pub(super) struct Parquet {
    rows: RowIter<'static>,
    /// For each column, whether it is a time with no zone; and whether that is in nanoseconds.
    times: Vec<Option<(bool, bool)>>,
    /// The names of the columns of text.
    pub(super) texts: Vec<String>,
    line: Vec<u8>,
    at: usize,
}

/// The library panics at some damage, and at types that it does not know.
fn guarded<T>(read: impl FnOnce() -> ::parquet::errors::Result<T>) -> Result<T, String> {
    let cause = match catch_unwind(AssertUnwindSafe(read)) {
        Ok(Ok(read)) => return Ok(read),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "it is damaged, or has a type that is not supported".into(),
    };
    Err(format!("cannot read it as Parquet: {cause}"))
}

impl Parquet {
    pub(super) fn open(input: impl Read) -> Result<Self, String> {
        let mut bytes = Vec::new();
        if input.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())? as u64 > MAX_BYTES {
            return Err(format!("a Parquet file can have {} GiB at most; split it", MAX_BYTES >> 30));
        }
        let reader = guarded(|| SerializedFileReader::new(bytes::Bytes::from(bytes)))?;
        let fields = reader.metadata().file_metadata().schema().get_fields().to_vec();
        let kind = |field: &Type| field.get_basic_info().logical_type_ref().cloned();
        let times = fields.iter().map(|field| match kind(field) {
            Some(LogicalType::Timestamp(it)) => {
                Some((!it.is_adjusted_to_u_t_c, it.unit == ::parquet::basic::TimeUnit::NANOS))
            }
            _ => None,
        });
        let texts =
            fields.iter().filter(|field| kind(field) == Some(LogicalType::String)).map(|field| field.name().into());
        let (times, texts, rows) = (times.collect(), texts.collect(), RowIter::from_file_into(Box::new(reader)));
        let mut parquet = Self { rows, times, texts, line: Vec::new(), at: 0 };
        // pandas writes its row numbers under this name.
        write_line(fields.iter().map(|field| field.name().replace("__index_level_0__", "")), &mut parquet.line);
        Ok(parquet)
    }
}

impl Read for Parquet {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.at == self.line.len() {
            let Some(row) = guarded(|| self.rows.next().transpose()).map_err(io::Error::other)? else { return Ok(0) };
            self.line.clear();
            self.at = 0;
            write_line(
                row.get_column_iter().zip(&self.times).map(|((_, field), time)| cell(field, *time)),
                &mut self.line,
            );
        }
        let count = (&self.line[self.at..]).read(buffer)?;
        self.at += count;
        Ok(count)
    }
}

fn cell(field: &Field, time: Option<(bool, bool)>) -> String {
    let field = match (field, time) {
        (Field::Long(nanos), Some((_, true))) => &Field::TimestampMicros(nanos / 1000),
        _ => field,
    };
    match value(field) {
        Value::Null => String::new(),
        Value::String(text) if time.is_some_and(|(is_local, _)| is_local) => text.trim_end_matches('Z').into(),
        Value::String(text) => text,
        Value::Bool(flag) => u8::from(flag).to_string(),
        other => other.to_string(),
    }
}

fn value(field: &Field) -> Value {
    let moment =
        |micros: i64| Timestamp::from_microsecond(micros).map_or(Value::from(micros), |time| time.to_string().into());
    match field {
        Field::Null => Value::Null,
        Field::Bool(flag) => (*flag).into(),
        Field::Double(number) => (*number).into(),
        Field::Long(number) => (*number).into(),
        Field::Str(text) => text.as_str().into(),
        Field::Bytes(bytes) => String::from_utf8_lossy(bytes.data()).into(),
        Field::Date(days) => moment(i64::from(*days).saturating_mul(86_400_000_000))
            .as_str()
            .and_then(|text| text.split('T').next())
            .into(),
        Field::TimestampMillis(millis) => moment(millis.saturating_mul(1000)),
        Field::TimestampMicros(micros) => moment(*micros),
        Field::Group(row) => row.get_column_iter().map(|(name, field)| (name.clone(), value(field))).collect(),
        Field::ListInternal(list) => list.elements().iter().map(value).collect(),
        Field::MapInternal(map) => map.entries().iter().map(|(key, field)| (cell(key, None), value(field))).collect(),
        // Other numbers, with the digits that they were written with.
        other => {
            let text = other.to_string();
            let whole = text.parse::<i64>().map(Value::from);
            whole.or_else(|_| text.parse::<f64>().map(Value::from)).unwrap_or(text.into())
        }
    }
}
