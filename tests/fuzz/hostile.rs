//! Inputs that are made to do harm, and those that fuzzing has found. Each must be refused.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::parsers::{field, snappy};

/// What each is, its parser, and its bytes.
pub(crate) fn all() -> Vec<(&'static str, &'static str, Vec<u8>)> {
    let many = |count: usize, each: &dyn Fn(usize) -> String| Vec::from_iter((0..count).map(each)).join(",");
    let server = |rest: String| format!(r#"{{"service":"s","host":"h","timestamp":1,{rest}}}"#).into_bytes();
    let (nested, pairs) = ("[".repeat(400_000) + &"]".repeat(400_000), many(60_000, &|n| format!("\"l{n}\":\"1\"")));
    let avro = |rest: &[u8]| [b"\0\0\0\0\x01\x02s\x02h\x02", rest].concat();
    let mut zeros = GzEncoder::new(Vec::new(), Compression::fast());
    zeros.write_all(&vec![b'0'; 6 << 20]).unwrap();
    let name = field(1, &[&field(1, &[b"__name__"]), &field(2, &[b"a"])]);
    let attribute = (0..3000).fold(Vec::new(), |inner, _| field(5, &[&field(1, &[&inner])]));
    vec![
        (
            "deep nesting",
            "json",
            format!(r#"{{"product":"p","model":"m","timestamp":1,"features":{{"a":{nested}}}}}"#).into(),
        ),
        ("a flood of labels", "json", server(format!(r#""metrics":{{"a":1}},"labels":{{{pairs}}}"#))),
        ("a flood of metrics", "json", server(format!(r#""metrics":{{{pairs}}}"#))),
        ("a long name", "json", server(format!(r#""metrics":{{"{}":1}}"#, "a".repeat(1 << 20)))),
        ("a huge string", "avro", b"\0\0\0\0\x01\xfe\xff\xff\xff\xff\xff\xff\x7f".into()),
        ("a huge map", "avro", avro(b"\xfe\xff\xff\xff\xff\x7f")),
        ("a large map with nothing in it", "avro", avro(b"\x80\x80\x40")),
        ("deep nesting", "avro schema", nested.clone().into()),
        ("a gzip bomb", "file", zeros.finish().unwrap().repeat(400)),
        ("deep nesting", "file", nested.clone().into()),
        (
            "a flood of columns",
            "file",
            format!("time,{}\n1,{}\n", many(100_000, &|n| format!("c{n}")), many(100_000, &|_| "1".into())).into(),
        ),
        ("a flood of tags", "influx", format!("cpu,{} a=1", many(60_000, &|n| format!("t{n}=1"))).into()),
        ("a flood of lines", "influx", "c a=1\n".repeat(250_000).into()),
        ("deep nesting", "telegraf-json", nested.clone().into()),
        ("a flood of labels", "prometheus-json", format!(r#"{{"value":"1","name":"a","labels":{{{pairs}}}}}"#).into()),
        ("deep nesting", "fields", ("{\"m\":".repeat(100_000) + &"}".repeat(100_000)).into()),
        (
            "long paths",
            "fields",
            format!(r#"{{"{}":{{{}}}}}"#, "m".repeat(400_000), many(40_000, &|n| format!("\"{n}\":1"))).into(),
        ),
        ("a huge declared size", "remote-write", b"\xff\xff\xff\xff\x0f\0".into()),
        ("a Snappy bomb of empty series", "remote-write", snappy(&b"\x0a\0".repeat(8_000_000))),
        ("a Snappy bomb of empty labels", "remote-write", snappy(&field(1, &[&b"\x0a\0".repeat(7_000_000)]))),
        (
            "a Snappy bomb of empty histograms",
            "remote-write",
            snappy(&field(1, &[&name, &b"\x22\0".repeat(7_000_000)])),
        ),
        ("a huge declared length", "otlp", b"\x0a\xff\xff\xff\xff\xff\x7f".into()),
        (
            "deep nesting",
            "otlp",
            [field(1, &[&field(1, &[&field(1, &[&field(2, &[&attribute])])])]), vec![0xff]].concat(),
        ),
        (
            "a flood of empty points",
            "otlp",
            field(1, &[&field(2, &[&field(2, &[&field(1, &[b"e"]), &field(10, &[&b"\x0a\0".repeat(2_000_000)])])])]),
        ),
        ("a time that overflows", "samples", b"\x01\x02in\0\x01\x02\x01a\x19\0\x04\x01s\x01h\xfe\xff\xff\xff\xff\xff\xff\xff\xff\x01\x09\0\0\0\0\0\0\0\0\0".into()),
        ("four billion partitions", "samples", b"\x01\x02in\0\0\0\x01\xff\xff\xff\xff\x0f\0\0\0\0".into()),
        ("deep nesting", "rollout", "{\"monitors\":[{\"members\":[".repeat(2000).into()),
    ]
}
