//! Files of predictions: tables, flat objects, Parquet, and what model servers log.

#![allow(clippy::unwrap_used)]

use std::io::Cursor;
use std::sync::Arc;

use parquet::data_type::{ByteArrayType, DoubleType, Int64Type};
use parquet::file::writer::SerializedFileWriter;
use serde_json::{Value, json};
use watchfire_formats::file::{Dialect, FileReader, Hints, Role};
use watchfire_formats::json;
use watchfire_types::{Observation, build};

/// The events as JSON, and the notes; or the error.
fn read_as(bytes: impl Into<Vec<u8>>, hints: Option<Hints>) -> Result<(Vec<Value>, String), String> {
    let dialect = Dialect { predictions: hints, ..Dialect::default() };
    let mut reader =
        FileReader::open(Box::new(Cursor::new(bytes.into())), "file", &dialect).map_err(|error| error.to_string())?;
    let (mut event, mut events) = (Observation::default(), Vec::new());
    while reader.read(&mut event).map_err(|error| error.to_string())?.is_some() {
        events.push(serde_json::from_slice(&json::encode(&event)).unwrap());
    }
    Ok((events, reader.notes().join("\n")))
}

/// Those members of each event.
#[track_caller]
fn read(bytes: impl Into<Vec<u8>>, members: &[&str]) -> Value {
    let (events, _) = read_as(bytes, Some(Hints::default())).unwrap();
    events.iter().map(|event| Value::from_iter(members.iter().map(|name| event[name].clone()))).collect()
}

fn lines(objects: &[Value]) -> String {
    objects.iter().map(|object| format!("{object}\n")).collect()
}

const ALL: [&str; 5] = ["timestamp", "request_id", "features", "score", "label"];
const TABLE: &str = "scored_at,prediction_id,age,plan,y_pred_proba,y_pred,y_true\n\
                     2026-01-01T00:00:00Z,a,34,pro,0.9,1,1\n2026-01-01T00:00:07Z,b,,basic,0.2,0,\n";

fn wanted() -> Value {
    json!([
        [1_767_225_600_000i64, "a", {"age": 34.0, "plan": "pro"}, 0.9, 1.0],
        [1_767_225_607_000i64, "b", {"age": null, "plan": "basic"}, 0.2, null]
    ])
}

fn parquet() -> Vec<u8> {
    let schema = "message rows { required int64 timestamp (TIMESTAMP(NANOS, true)); required binary request_id (STRING); \
                  optional double age; required binary plan (STRING); required double score; optional int64 label; }";
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    macro_rules! column {
        ($kind:ty, $values:expr, $presence:expr) => {
            let mut column = group.next_column().unwrap().unwrap();
            column.typed::<$kind>().write_batch(&$values, $presence, None).unwrap();
            column.close().unwrap();
        };
    }
    column!(Int64Type, [1_767_225_600_000_000_000, 1_767_225_607_000_000_000], None);
    column!(ByteArrayType, ["a".into(), "b".into()], None);
    column!(DoubleType, [34.0], Some(&[1, 0]));
    column!(ByteArrayType, ["pro".into(), "basic".into()], None);
    column!(DoubleType, [0.9, 0.2], None);
    column!(Int64Type, [1], Some(&[1, 0]));
    group.close().unwrap();
    file.into_inner().unwrap()
}

#[test]
fn csv_parquet_and_flat_objects_read_the_same() {
    let flat = lines(&[
        json!({"timestamp": 1_767_225_600, "request_id": "a", "age": 34, "plan": "pro", "score": 0.9, "label": true}),
        json!({"timestamp": 1_767_225_607, "request_id": "b", "age": null, "plan": "basic", "score": 0.2}),
    ]);
    for bytes in [TABLE.into(), parquet(), flat.into_bytes()] {
        assert_eq!(read(bytes, &ALL), wanted());
    }
}

#[test]
fn the_guess_is_said_and_hints_settle_it() {
    let (_, notes) = read_as(TABLE, Some(Hints::default())).unwrap();
    assert!(notes.contains("score is \"y_pred_proba\"") && notes.contains("left out are \"y_pred\""), "{notes}");

    let columns = |name: &str| vec![(Role::Score, name.into()), (Role::Ignore, "plan".into())];
    let hints = |name| Some(build!(Hints { is_certain: true, columns: columns(name), model: Some("m".into()) }));
    let (events, _) = read_as(TABLE, hints("y_pred")).unwrap();
    assert_eq!(
        json!([events[0]["model"], events[0]["score"], events[0]["features"].get("plan")]),
        json!(["m", 1.0, null])
    );
    assert!(read_as(TABLE, hints("p")).unwrap_err().contains("it has no column \"p\""));
}

#[test]
fn a_metric_named_score_stays_a_metric() {
    let rows = (0..30).map(|minute| format!("2026-01-01T00:{minute:02}:00Z,{minute},0.5,0\n"));
    let text = String::from("timestamp,cpu,score,label\n") + &String::from_iter(rows);
    assert_eq!(read(text, &["metrics"])[1], json!([{"cpu": 1.0, "score": 0.5}]));
}

#[test]
fn a_column_for_each_class_is_a_score() {
    let text = "timestamp,request_id,x,prob_cat,prob_dog,target\n1767225600,a,1,0.25,0.75,cat\n";
    assert_eq!(read(text, &["score", "label"]), json!([[{"cat": 0.25, "dog": 0.75}, "cat"]]));
}

#[test]
fn an_event_keeps_its_top_level_features() {
    let event = json!({"product": "p", "model": "m", "timestamp": 1_767_225_600_000i64, "age": 3, "score": 0.5});
    assert_eq!(read(lines(&[event]), &["features"]), json!([[{"age": 3.0}]]));
}

#[test]
fn a_captured_batch_is_an_inference_for_each_row() {
    let capture = |output: &str| {
        let data = json!({
            "endpointInput": {"data": "MSwyCjMsNA==", "encoding": "BASE64"},
            "endpointOutput": {"data": output, "encoding": "CSV"}
        });
        lines(&[
            json!({"captureData": data, "eventMetadata": {"eventId": "e", "inferenceTime": "2026-01-01T00:00:00Z"}}),
        ])
    };
    assert_eq!(
        read(capture("0.25\n0.75\n"), &["request_id", "item_id", "features", "score"]),
        json!([["e", "0", {"f0": 1.0, "f1": 2.0}, 0.25], ["e", "1", {"f0": 3.0, "f1": 4.0}, 0.75]])
    );
    let error = read_as(capture("0.1\n0.2\n0.3"), Some(Hints::default())).unwrap_err();
    assert!(error.contains("the request has 2 rows, and its response has 3"), "{error}");
}

#[test]
fn a_logged_request_is_joined_to_its_response_whichever_comes_first() {
    let event = |id: &str, part: &str, data: Value| {
        let kind = format!("org.kubeflow.serving.inference.{part}");
        json!({"id": id, "type": kind, "time": "2026-01-01T00:00:00Z", "inferenceservicename": "churn", "data": data})
    };
    let tensor = |data: Value| json!([{"name": "x", "shape": [1, 2], "datatype": "FP32", "data": data}]);
    let text = lines(&[
        event("a", "request", json!({"instances": [[1, 2]]})),
        event("b", "response", json!({"outputs": tensor(json!([0.25, 0.75]))})),
        event("a", "response", json!({"predictions": [0.5]})),
        event("b", "request", json!({"inputs": tensor(json!([3, 4]))})),
    ]);
    assert_eq!(
        read(text, &["model", "request_id", "features", "score"]),
        json!([["churn", "a", {"f0": 1.0, "f1": 2.0}, 0.5], ["churn", "b", {"f0": 3.0, "f1": 4.0}, 0.75]])
    );
}

#[test]
fn damaged_parquet_is_refused_and_never_panics() {
    let (whole, mut random) = (parquet(), fastrand::Rng::with_seed(1));
    let error = read_as(&whole[..whole.len() - 9], None).unwrap_err();
    assert!(error.contains("cannot read it as Parquet"), "{error}");
    let refused = (0..500).filter(|_| {
        let mut bytes = whole.clone();
        bytes[random.usize(4..whole.len())] = random.u8(..);
        read_as(bytes, Some(Hints::default())).is_err()
    });
    assert!(refused.count() > 50);
}
