//! Events as Avro.

#![allow(clippy::unwrap_used, deprecated)]

use apache_avro::Schema;
use apache_avro::types::Value;
use apache_avro::writer::datum::GenericDatumWriter;
use watchfire_events::avro::{Encoder, Frame, Framing, INPUTS, SchemaId, WriterSchema, input_of};
use watchfire_events::{Kind, Observation, Time, json};

const SERVER: &str =
    r#"{"service": "cdn", "host": "h", "timestamp": 5, "metrics": {"a": 1.5, "b": 2}, "labels": {"k": "v"}}"#;
const MODEL: &str = r#"{"product": "feed", "model": "m", "timestamp": 5, "traffic": 7,
    "stats": [{"feature": "score", "kind": "score", "statistic": "mean", "value": 0.12, "importance": 0.5}]}"#;
const INFERENCE: &str = r#"{"product": "feed", "model": "m", "timestamp": 5, "request_id": "r", "score": 0.5, "label": 1,
    "features": {"a": 34, "b": "DE", "c": [0.1, null], "d": null, "e": ["x"], "f": []}, "importance": {"a": 0.3}}"#;
const LABEL: &str = r#"{"product": "feed", "model": "m", "timestamp": 5, "request_id": 7, "item_id": "i", "label": 0}"#;

fn event(text: &str) -> Observation {
    let mut event = Observation::default();
    json::decode(text.as_bytes(), &mut event).unwrap();
    event
}

#[test]
fn all_events_come_back_through_every_framing() {
    for sent in [SERVER, MODEL, INFERENCE, LABEL].map(event) {
        let text = INPUTS[input_of(&sent)];
        let schema = WriterSchema::parse(text, &[]).unwrap();
        let framings = [
            (Encoder::bare(text), Frame::Bare),
            (Encoder::single_object(text), Frame::SingleObject(schema.fingerprint())),
            (Encoder::confluent(text, 258), Frame::Confluent(SchemaId::Number(258))),
        ];
        for (encoder, wanted) in framings {
            let bytes = encoder.unwrap().observation(&sent).unwrap();
            let (frame, datum) = Frame::split(&bytes, None, None).unwrap();
            let mut read = Observation::default();
            schema.decode(datum, &mut read).unwrap();
            assert_eq!((frame, &read), (wanted, &sent));
        }
    }
}

#[test]
fn fingerprints_are_those_of_the_reference_implementation() {
    // From fastavro.schema.fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO").
    let hex = |kind| {
        WriterSchema::parse(INPUTS[kind as usize], &[])
            .unwrap()
            .fingerprint()
            .map(|byte| format!("{byte:02x}"))
            .concat()
    };
    assert_eq!(Kind::ALL.map(hex), ["8dc3f3e4837c77e9", "c08a19a832f7aec8"]);
}

#[test]
fn a_guid_may_stand_before_the_datum_or_in_a_header() {
    let guid = [&[1][..], &7u128.to_be_bytes()].concat();
    let wanted = Ok((Frame::Confluent(SchemaId::Guid(7)), &b"datum"[..]));
    assert_eq!(Frame::split(&[&guid[..], b"datum"].concat(), None, None), wanted);
    assert_eq!(Frame::split(b"datum", Some(&guid), None), wanted);
    assert_eq!(SchemaId::Guid(7).to_string(), "00000000-0000-0000-0000-000000000007");
}

#[test]
fn framed_bytes_read_as_bare_give_an_error_that_names_the_framing() {
    let text = INPUTS[0];
    for (encoder, name) in
        [(Encoder::confluent(text, 1), "Confluent-framed"), (Encoder::single_object(text), "single-object")]
    {
        let bytes = encoder.unwrap().observation(&event(SERVER)).unwrap();
        let (_, datum) = Frame::split(&bytes, None, Some(Framing::Bare)).unwrap();
        let reject =
            WriterSchema::parse(text, &[]).unwrap().decode_bare(datum, &mut Observation::default()).unwrap_err();
        assert!(reject.detail.contains(name), "{reject}");
    }
}

#[test]
fn logical_types_and_nullable_unions_in_either_order_are_decoded() {
    let text = r#"{"type": "record", "name": "Evolved", "fields": [
        {"name": "timestamp", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "host", "type": ["string", "null"]},
        {"name": "team", "aliases": ["service"], "type": ["null", {"type": "enum", "name": "T", "symbols": ["cdn"]}]},
        {"name": "metrics", "type": {"type": "record", "name": "M", "fields": [
            {"name": "a", "type": ["null", {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}]},
            {"name": "b", "type": ["float", "null"]},
            {"name": "c", "type": ["int", "null"]}]}}]}"#;
    let record = |fields: Vec<(&str, Value)>| {
        Value::Record(fields.into_iter().map(|(name, value)| (name.into(), value)).collect())
    };
    let union = |index, value| Value::Union(index, Box::new(value));
    let decimal = Value::Decimal(apache_avro::Decimal::new((-1234i16).to_be_bytes()).unwrap());
    let value = record(vec![
        ("timestamp", Value::TimestampMicros(5_000_999)),
        ("host", union(0, "h".into())),
        ("team", union(1, Value::Enum(0, "cdn".into()))),
        (
            "metrics",
            record(vec![("a", union(1, decimal)), ("b", union(0, Value::Float(0.5))), ("c", union(1, Value::Null))]),
        ),
    ]);
    let writer = WriterSchema::parse(text, &[]).unwrap();
    let schema = Schema::parse_str(text).unwrap();
    let bytes = GenericDatumWriter::builder(&schema).build().unwrap().write_value_to_vec(value).unwrap();
    let mut read = Observation::default();
    writer.decode(&bytes, &mut read).unwrap();
    assert_eq!(
        (&read.group[..], &read.entity[..], read.time, &read.values[..2]),
        ("cdn", "h", Time(5000), &[-12.34, 0.5][..])
    );
    assert!(read.values[2].is_nan());
}

#[test]
fn cut_and_hostile_bytes_are_refused() {
    for sent in [SERVER, MODEL, INFERENCE, LABEL].map(event) {
        let schema = WriterSchema::parse(INPUTS[input_of(&sent)], &[]).unwrap();
        let bytes = Encoder::bare(INPUTS[input_of(&sent)]).unwrap().observation(&sent).unwrap();
        for length in 0..bytes.len() {
            assert!(schema.decode(&bytes[..length], &mut Observation::default()).is_err(), "cut to {length}");
        }
        // A string that claims a gigabyte.
        assert!(schema.decode(&[0x80, 0x80, 0x80, 0x80, 0x08], &mut Observation::default()).is_err());
    }
    let nested = r#"{"type": "record", "name": "N", "fields": [{"name": "n", "type": ["null", "N"]}]}"#;
    assert!(WriterSchema::parse(nested, &[]).unwrap().decode(&vec![2; 900_000], &mut Observation::default()).is_err());
}
