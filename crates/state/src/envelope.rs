//! The frame around each record.
//!
//! | Bytes | Hold |
//! |---|---|
//! | 1 | The format, 2 |
//! | 1 | The record's [`Kind`] |
//! | 1 | The version of that kind |
//! | 4 | The length of the body, little-endian |
//! | length | The body, in MessagePack |
//!
//! Format 1 had the byte 1 and then postcard, with no kind or length.

use crate::{Migrate, Persist, Readable, StateError};

const FORMAT: u8 = 2;
const HEADER_BYTES: usize = 7;

/// What an envelope holds. A number is never given to another kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Batch = 1,
    Signal = 2,
    RoutedNotice = 3,
    DetectHead = 4,
    Entity = 5,
    AlertHead = 6,
    Group = 7,
    DispatchHead = 8,
    RouteState = 9,
    HistoryPage = 10,
    Anomaly = 11,
    Filtered = 12,
    Report = 13,
    Notice = 14,
    OutboxMessage = 15,
    Features = 16,
    Position = 17,
    JournalLine = 18,
    QueryMessage = 19,
    Update = 20,
    CorrelateHead = 21,
    OpenIncident = 22,
    GroupEvidence = 23,
}

/// Whether some release of Watchfire may have written these bytes, going by the first.
///
/// Text, Avro, gzip and protobuf start with other bytes. So a record that a stranger sent to an internal topic can be
/// told from one that must not be lost.
pub fn is_own(bytes: &[u8]) -> bool {
    matches!(bytes.first(), Some(1..8))
}

/// Adds a record to `bytes`, in its envelope.
pub fn write<R: Migrate>(record: &R, bytes: &mut Vec<u8>) -> Result<(), StateError> {
    bytes.extend([FORMAT, R::KIND as u8, R::VERSION, 0, 0, 0, 0]);
    let start = bytes.len();
    rmp_serde::encode::write_named(bytes, record).map_err(StateError::damaged)?;
    let length = u32::try_from(bytes.len() - start).map_err(|_| StateError::damaged("it has more than 4 GiB"))?;
    bytes[start - 4..start].copy_from_slice(&length.to_le_bytes());
    Ok(())
}

/// Adds a value's record to `bytes`, in its envelope.
pub fn append<T: Persist<Record: Migrate>>(value: &T, bytes: &mut Vec<u8>) -> Result<(), StateError> {
    write(&value.to_record(), bytes)
}

/// A value's record, in its envelope.
pub fn encode<T: Persist<Record: Migrate>>(value: &T) -> Result<Vec<u8>, StateError> {
    let mut bytes = Vec::new();
    append(value, &mut bytes).map(|()| bytes)
}

/// The first record in `bytes`, of any version up to this release's.
pub fn read<R: Migrate>(mut bytes: &[u8]) -> Result<R, StateError> {
    match bytes.strip_prefix(&[1]) {
        Some(mut body) => R::read(1, &mut body),
        None => take(&mut bytes),
    }
}

/// The value that [`encode`] was given, in this release or an earlier one.
pub fn decode<T: Persist<Record: Migrate>>(bytes: &[u8]) -> Result<T, StateError> {
    T::from_record(read(bytes)?)
}

/// All the values that [`append`] was given.
pub fn decode_all<T: Persist<Record: Migrate>>(bytes: &[u8]) -> Result<Vec<T>, StateError> {
    let format_1 = bytes.strip_prefix(&[1]);
    let (mut rest, mut values) = (format_1.unwrap_or(bytes), Vec::new());
    while !rest.is_empty() || bytes.is_empty() {
        let record = if format_1.is_some() { T::Record::read(1, &mut rest) } else { take(&mut rest) };
        values.push(T::from_record(record?)?);
    }
    Ok(values)
}

fn take<R: Migrate>(rest: &mut &[u8]) -> Result<R, StateError> {
    match rest.first() {
        Some(&FORMAT) => {}
        Some(&other) => return Err(StateError::Version(other)),
        None => return Err(StateError::Incomplete("it has no bytes")),
    }
    let cut_short = StateError::Incomplete("it is cut short");
    let (&[_, kind, version, length @ ..], after) =
        rest.split_first_chunk::<HEADER_BYTES>().ok_or(cut_short.clone())?;
    let mut body;
    (body, *rest) = after.split_at_checked(u32::from_le_bytes(length) as usize).ok_or(cut_short)?;
    if kind != R::KIND as u8 {
        return Err(StateError::Unsupported(format!("it is of kind {kind}, where a {:?} belongs", R::KIND)));
    }
    R::read(version, &mut body)
}
