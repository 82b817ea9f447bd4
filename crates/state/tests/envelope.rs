//! The envelope, tagged records, and a chain of migrations.

#![allow(clippy::unwrap_used)]

use serde::{Deserialize, Serialize};
use watchfire_state::{Kind, Migrate, StateError, decode_all, encode, is_own, read, v2, write};
use watchfire_types::{Anomaly, Report, build};

fn position() -> Vec<u8> {
    let mut bytes = Vec::new();
    write(&v2::Position { offset: 5, note: "1".into() }, &mut bytes).unwrap();
    bytes
}

#[test]
fn an_envelope_has_the_format_the_kind_the_version_and_the_length() {
    assert_eq!(position(), b"\x02\x11\x02\x10\0\0\0\x82\xa6offset\x05\xa4note\xa11");
    assert!(
        is_own(&position())
            && [&b""[..], b"{}", b"\n{}", b"\0avro", b"\x1f\x8b"].into_iter().all(|bytes| !is_own(bytes))
    );
}

#[test]
fn a_later_format_or_version_another_kind_and_any_cut_are_errors() {
    let with = |at: usize, byte: u8| {
        let mut bytes = position();
        bytes[at] = byte;
        read::<v2::Position>(&bytes).err().unwrap()
    };
    assert_eq!([with(0, 3), with(2, 4)], [3, 4].map(StateError::Version));
    assert!(matches!([with(1, 99), with(7, 0xc1)], [StateError::Unsupported(_), StateError::Damaged(_)]));
    let bytes = position();
    assert!((0..bytes.len()).all(|end| matches!(read::<v2::Position>(&bytes[..end]), Err(StateError::Incomplete(_)))));
}

#[test]
fn several_values_follow_each_other_and_keep_numbers_that_json_cannot() {
    let anomaly = build!(Anomaly { severity: f64::INFINITY, value: Some(-1e-300) });
    let reports = [build!(Report { anomalies: vec![anomaly] }), build!(Report { id: "second".into() })];
    let bytes = reports.each_ref().map(|report| encode(report).unwrap()).concat();
    assert_eq!(decode_all::<Report>(&bytes).unwrap(), reports);
    assert!(decode_all::<Report>(&bytes[..bytes.len() - 1]).is_err() && decode_all::<Report>(b"").is_err());
}

/// `Position` as a later release may have it, at the same version.
#[derive(Serialize, Deserialize)]
struct Wider {
    epoch: Option<u32>,
    offset: i64,
    note: String,
}

impl Migrate for Wider {
    const KIND: Kind = Kind::Position;
    const VERSION: u8 = 2;
    type Previous = <v2::Position as Migrate>::Previous;

    fn migrate(previous: Self::Previous) -> Result<Self, StateError> {
        v2::Position::migrate(previous).map(|v2::Position { offset, note }| Self { epoch: None, offset, note })
    }
}

#[test]
fn an_optional_field_needs_no_migration_in_either_direction() {
    let (wider, mut bytes) = (read::<Wider>(&position()).unwrap(), Vec::new());
    assert_eq!((wider.epoch, wider.offset), (None, 5));
    write(&Wider { epoch: Some(7), ..wider }, &mut bytes).unwrap();
    assert_eq!(read::<v2::Position>(&bytes).unwrap().offset, 5);
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Third {
    last: i64,
}

impl Migrate for Third {
    const KIND: Kind = Kind::Position;
    const VERSION: u8 = 3;
    type Previous = v2::Position;

    fn migrate(previous: v2::Position) -> Result<Self, StateError> {
        Ok(Self { last: previous.offset - 1 })
    }
}

#[test]
fn a_new_version_reads_all_before_it_and_is_refused_by_them() {
    let mut bytes = Vec::new();
    write(&Third { last: 4 }, &mut bytes).unwrap();
    for stored in [&b"\x01\x0a\x011"[..], &position(), &bytes] {
        assert_eq!(read(stored), Ok(Third { last: 4 }));
    }
    assert_eq!(read::<v2::Position>(&bytes).err(), Some(StateError::Version(3)));
}
