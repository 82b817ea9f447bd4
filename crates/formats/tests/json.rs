//! Input events as JSON.

use watchfire_formats::json;
use watchfire_types::{Kind, Observation, Reason, Reject, Time};

fn decode(text: impl AsRef<[u8]>) -> Result<Observation, Reject> {
    let mut event = Observation::default();
    json::decode(text.as_ref(), &mut event).map(|()| event)
}

fn server(rest: &str) -> String {
    format!(r#"{{"service": "cdn", "host": "edge-1", {rest}}}"#)
}

#[test]
fn server_metrics_are_read_with_unknown_fields_ignored() {
    let rest = r#""timestamp": "2026-01-01T01:00:00+01:00", "model": {"make": [1]}, "metrics": {"c\u0070u": 0.41, "up": true},
        "labels": {"zone": 2, "region": "eu"}"#;
    let event = decode(server(rest)).unwrap();
    assert_eq!((event.kind, &event.group[..], &event.entity[..]), (Kind::Server, "cdn", "edge-1"));
    assert_eq!((event.time, &event.values[..]), (Time(1_767_225_600_000), &[0.41, 1.0][..]));
    assert_eq!(event.metrics.iter().collect::<Vec<_>>(), ["cpu", "up"]);
    assert_eq!(event.labels.pairs().collect::<Vec<_>>(), [("region", "eu"), ("zone", "2")]);
    assert_eq!(decode(json::encode(&event)).unwrap(), event);
}

#[test]
fn model_statistics_are_named_feature_dot_statistic() {
    let text = r#"{"product": "feed", "model": "v7", "host": "trainer-3", "timestamp": 5, "traffic": 120000, "stats": [
        {"feature": "age", "statistic": "mean", "value": 31.2, "importance": 0.3},
        {"feature": "score", "kind": "score", "statistic": "mean", "value": 0.12}]}"#;
    let event = decode(text).unwrap();
    assert_eq!((event.kind, &event.entity[..], event.traffic), (Kind::Model, "v7", Some(120_000.0)));
    assert_eq!(event.metrics.iter().collect::<Vec<_>>(), ["age.mean", "score.mean"]);
    assert_eq!((event.statistics[0].importance, event.statistics[1].is_score), (Some(0.3), true));
    assert_eq!(decode(json::encode(&event)).unwrap(), event);
}

#[test]
fn every_spelling_of_no_value_is_missing_and_spares_the_rest() {
    let rest = r#""timestamp": 5, "metrics": {"a": null, "b": NaN, "c": -Infinity, "d": "+Inf", "say \"NaN\"": "2.5"}"#;
    let event = decode(server(rest)).unwrap();
    assert!(event.values[..4].iter().all(|value| value.is_nan()));
    assert_eq!((event.metrics.iter().last(), event.values[4]), (Some("say \"NaN\""), 2.5));
}

#[test]
fn a_fault_has_its_reason_and_names_its_cause() {
    let many: Vec<String> = (0..10_001).map(|index| format!("\"m{index}\": 1")).collect();
    let cases = [
        ("".into(), Reason::Unreadable, "EOF"),
        ("[1]".into(), Reason::Unreadable, "expected an object"),
        ("\0\0\0\0\x07abc".into(), Reason::Unreadable, "Confluent-framed"),
        (server(r#""metrics": {}"#), Reason::Unreadable, "`timestamp` is missing"),
        (server(r#""timestamp": 5"#), Reason::Unreadable, "has no `metrics`"),
        (server(r#""timestamp": "2026-01-01 10:00", "metrics": {}"#), Reason::Unreadable, "RFC 3339"),
        (server(r#""timestamp": 1767225600, "metrics": {}"#), Reason::Unreadable, "looks like seconds"),
        (server(r#""timestamp": -1, "metrics": {}"#), Reason::Unreadable, "before 1970"),
        (server(r#""timestamp": 1767225600000000, "metrics": {}"#), Reason::FarFuture, "milliseconds"),
        (server(r#""timestamp": 5, "metrics": {"a": "high"}"#), Reason::Unreadable, "\"high\""),
        (r#"{"service": "cdn", "timestamp": 5, "metrics": {}}"#.into(), Reason::Unreadable, "`host`"),
        (
            server(&format!(r#""timestamp": 5, "metrics": {{"{}": 1}}"#, "é".repeat(128))),
            Reason::Oversized,
            "255 bytes",
        ),
        (server(&format!(r#""timestamp": 5, "metrics": {{{}}}"#, many.join(","))), Reason::Oversized, "10000 metrics"),
        (server(&format!(r#""timestamp": 5, "metrics": {{"a": {}"#, "[".repeat(500_000))), Reason::Unreadable, "JSON"),
    ];
    for (text, reason, cause) in cases {
        let reject = decode(&text).unwrap_err();
        assert!(reject.reason == reason && reject.detail.contains(cause), "{reject:?} lacks {cause}");
    }
}
