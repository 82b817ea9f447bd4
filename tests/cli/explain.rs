//! `watchfire explain`.

use serde_json::{Value, json};

use crate::watchfire;

const AT: i64 = 1_767_229_200;

/// `web` calls `db`, and both slow down at `AT`. `batch` has a larger move, which begins later.
fn services(minutes: std::ops::Range<i64>) -> String {
    let row = |minute: i64| {
        let (noise, db) = (1.0 + 0.01 * (minute * 7 % 5) as f64, if minute >= 0 { 40.0 } else { 10.0 });
        let all = [("web", 3.0 * db), ("db", db + 15.0), ("<batch>", if minute == 2 { 900.0 } else { 9.0 })];
        all.map(|(name, latency)| format!("{},{name},{name},{}\n", AT + 60 * minute, latency * noise)).concat()
    };
    format!("timestamp,service,host,latency_ms\n{}", String::from_iter(minutes.map(row)))
}

fn json_of(files: &[(&str, &str)], arguments: &str) -> Value {
    let (ran, _) = watchfire(files, &format!("explain in.csv --format json {arguments}"));
    assert_eq!((ran.status, &ran.err[..]), (0, ""));
    serde_json::from_str(&ran.out).unwrap()
}

#[test]
fn calls_and_a_symptom_lead_to_the_callee_even_with_few_rows_or_a_late_time() {
    for (minutes, late) in [(-60..6, 0), (-60..6, 60), (-3..4, 0)] {
        let files = [("in.csv", &services(minutes)[..]), ("calls.csv", "caller,callee\nweb,db\n")];
        let found = json_of(&files, &format!("--at {} --calls calls.csv --symptom group=web metric=lat*", AT + late));
        let groups = Vec::from_iter(found["causes"].as_array().unwrap().iter().map(|cause| &cause["group"]));
        assert_eq!((groups.len(), groups[0], &found["slices"]), (3, &json!("db"), &json!([])), "{found}");
    }
}

#[test]
fn the_table_and_the_page_name_the_change_and_keep_names_as_text() {
    let change = json!({"time": AT - 120, "summary": "<b>pool</b> size 5", "group": "db"}).to_string();
    let files =
        [("in.csv", &services(-60..6)[..]), ("calls.csv", "caller,callee\nweb,db\n"), ("changes.jsonl", &change)];
    let arguments = format!("explain in.csv --at {AT} --calls calls.csv --changes changes.jsonl --html out.html");
    let (ran, folder) = watchfire(&files, &arguments);
    let first = ran.out.lines().next().unwrap();
    assert!(first.starts_with("The likely cause is in db: latency_ms is 2.3 times as high (5"), "{}", ran.out);
    assert!(first.contains("2 minutes after the change \"<b>pool</b> size 5\""), "{first}");
    let page = std::fs::read_to_string(folder.path().join("out.html")).unwrap();
    assert!(page.contains("data:image/png") && !page.contains("<b>") && !page.contains("<batch>"), "{page}");
}

#[test]
fn changes_may_be_a_list_and_a_misspelt_caller_gets_a_note() {
    let changes = format!("{:#}", json!([{"time": AT - 120, "summary": "flag on", "group": "db"}]));
    let files = [("in.csv", &services(-60..6)[..]), ("calls.csv", "caller,callee\nWeb,db\n"), ("all.json", &changes)];
    let (ran, _) = watchfire(&files, &format!("explain in.csv --at {AT} --calls calls.csv --changes all.json"));
    assert_eq!(ran.err, "note: the calls name 1 group with no rows, such as \"Web\"\n");
    assert!(ran.out.contains("after the change \"flag on\""), "{}", ran.out);
}

#[test]
fn calm_series_are_ranked_and_nothing_is_said_to_stand_out() {
    let found = json_of(&[("in.csv", &services(-90..0))], &format!("--at {}", AT - 1800));
    assert_eq!(found["causes"].as_array().unwrap().len(), 3);
    assert!(found["conclusion"].as_str().unwrap().starts_with("Nothing stands out"), "{found}");
}

#[test]
fn a_measure_is_traced_to_its_slice_and_numbered_columns_are_labels() {
    let mut text = String::from("timestamp,cdn,device,isp,stalled,viewers\n");
    for (minute, number) in (-10..1).flat_map(|minute| (0..12).map(move |number| (minute, number))) {
        let (cdn, device, isp) = (number % 3, ["tv", "phone"][number / 3 % 2], ["x", "y"][number / 6]);
        let stalled = if minute == 0 && cdn == 2 && device == "tv" { 300 } else { 20 + (minute + 10) % 3 };
        text += &format!("{},{cdn},{device},{isp},{stalled},1000\n", AT + 60 * minute);
    }
    for measure in ["stalled/viewers", "stalled"] {
        let found = json_of(&[("in.csv", &text)], &format!("--at {AT} --measure {measure} --by cdn,device"));
        let [slice] = &found["slices"].as_array().unwrap()[..] else { panic!("{measure}: {found}") };
        assert_eq!(slice["labels"], json!({"cdn": "2", "device": "tv"}), "{measure}");
        assert!(slice["share"].as_f64().unwrap() > 0.99, "{found}");
    }
}

#[test]
fn a_question_that_cannot_be_answered_says_why() {
    let files =
        [("in.csv", &services(-9..3)[..]), ("bad.csv", "from,to\na,b\n"), ("bad.jsonl", "\n{\"summary\": \"x\"}")];
    let cases = [
        ("--at noon".into(), "--at: \"noon\" is not a time"),
        (format!("--at {}", AT + 86_400), "the rows run from 2026-01-01T00:51:00Z to 2026-01-01T01:02:00Z"),
        (format!("--at {AT} --until {AT}"), "the stretch must end after it begins"),
        (format!("--at {AT} --symptom group=wbe"), "the symptom group=wbe matches no series"),
        (format!("--at {AT} --measure errors --by host"), "the measure names errors, which no row has"),
        (format!("--at {AT} --measure latency_ms --by zone"), "no row of the measure has the label zone"),
        (format!("--at {AT} --calls bad.csv"), "bad.csv: line 1: the header must name the columns caller and callee"),
        (format!("--at {AT} --changes bad.jsonl"), "bad.jsonl: line 2: time: give one"),
    ];
    for (arguments, cause) in cases {
        let (ran, _) = watchfire(&files, &format!("explain in.csv {arguments}"));
        assert!(ran.status == 2 && ran.err.contains(cause), "{arguments}: {}", ran.err);
    }
}
