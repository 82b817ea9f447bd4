//! `watchfire detect`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::Value;

use crate::{command, watchfire};

/// Five-minute rows from 2026-01-01, with a spike at 16:40.
fn rows(prefix: &str) -> Vec<String> {
    (0..300)
        .map(|t| format!("{prefix}{},{}\n", 1_767_225_600 + 300 * t, if t == 200 { 95 } else { 20 + t * 7 % 3 }))
        .collect()
}

fn csv() -> String {
    format!("timestamp,cpu\n{}", rows("").concat())
}

fn printed(text: &str, arguments: &str) -> String {
    let (ran, _) = watchfire(&[("web.csv", text)], format!("detect web.csv {arguments}").trim());
    assert_eq!(ran.status, 0, "{}", ran.err);
    ran.out
}

#[test]
fn the_table_lists_each_anomaly_with_its_outcome() {
    let table = printed(&csv(), "");
    let cells: Vec<&str> =
        table.lines().nth(1).unwrap().split("  ").map(str::trim).filter(|cell| !cell.is_empty()).collect();
    assert_eq!(
        (&cells[..6], cells[8]),
        (&["cpu", "2026-01-01 16:40", "2026-01-01 16:40", "spike", "outlier", "95"][..], "reported")
    );
    assert!(table.contains("1 anomaly and 1 report in 300 steps of 1 series."));
}

#[test]
fn events_have_the_promised_fields() {
    let anomaly = "id status group entity metric start end pattern severity value expected lower upper detector";
    let report = "id status group entity start summary rank traffic_ratio concurrency anomalies";
    for (format, fields, statuses) in
        [("anomalies", anomaly, ["open", "closed"]), ("reports", report, ["firing", "resolved"])]
    {
        let lines = printed(&csv(), &format!("--format {format} --detector mmd"));
        let events: Vec<Value> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert_eq!(events.iter().map(|event| event["status"].as_str().unwrap()).collect::<Vec<_>>(), statuses);
        assert!(
            fields.split(' ').all(|field| events[0].get(field).is_some()) && lines.contains("\"detector\":\"mmd\"")
        );
        assert_eq!(events[0]["start"], "2026-01-01T16:40:00Z");
    }
}

#[test]
fn points_have_a_row_a_step_that_later_rows_do_not_change() {
    let points = printed(&csv(), "--format points");
    let lines: Vec<&str> = points.lines().collect();
    assert_eq!(
        lines[..2],
        ["series,timestamp,value,expected,lower,upper,score,anomaly", "cpu,2026-01-01T00:00:00Z,20.0,,,,,0"]
    );
    assert_eq!((lines.len(), lines.iter().position(|line| line.ends_with(",1"))), (301, Some(201)));
    assert!(points.starts_with(&printed(&format!("timestamp,cpu\n{}", rows("")[..202].concat()), "--format points")));
}

#[test]
fn rows_ordered_by_series_or_newest_first_give_the_same_as_in_order() {
    let (a, b) = (rows("a,"), rows("b,"));
    let table = |rows: Vec<String>| printed(&format!("series,timestamp,value\n{}", rows.concat()), "");
    let in_order: Vec<String> = a.iter().zip(&b).flat_map(|(a, b)| [a.clone(), b.clone()]).collect();
    let expected = table(in_order.clone());
    assert!(expected.contains("3 anomalies and 1 report in 600 steps of 2 series"), "{expected}");
    assert_eq!(table([a, b].concat()), expected);
    assert_eq!(table(in_order.into_iter().rev().collect()), expected);
}

#[test]
fn a_config_of_rules_alone_is_enough_and_the_filtered_are_explained() {
    let files = [("web.csv", &csv()[..]), ("c.toml", "[[rule]]\nmetric = 'c*'\ndirection = 'down'")];
    assert!(watchfire(&files, "detect web.csv --config c.toml").0.out.contains("filtered: 1 by direction"));
    assert!(
        watchfire(&files, "detect web.csv --config c.toml --format filtered")
            .0
            .out
            .contains("it went up, and its rule watches only down")
    );
}

#[test]
fn standard_input_is_judged_as_it_comes_and_a_closed_pipe_is_a_quiet_exit() {
    let mut detect = command(&std::env::temp_dir(), "detect - --format reports --step 1m");
    let mut process = detect.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut input, mut line) = (process.stdin.take().unwrap(), String::new());
    write!(input, "timestamp,cpu\n{}", rows("")[..203].concat()).unwrap();
    BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
    assert!(line.contains("\"status\":\"firing\""));

    // One write, since the process may end as soon as it has something to print.
    input.write_all(rows("")[203..].concat().as_bytes()).unwrap();
    let ended = process.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), vec![]));
}

#[test]
fn names_stay_text_in_the_page_the_table_and_csv() {
    let text = format!("timestamp,\"=1+1,<script>\u{1b}[2J\"\n{}", rows("").concat());
    let (ran, folder) = watchfire(&[("web.csv", &text)], "detect web.csv --html page.html");
    let page = std::fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(
        page.contains("data:image/png;base64,iVBOR") && page.contains("2026-01-01 16:40") && !page.contains("<script")
    );
    assert!(ran.out.contains("<script>") && !ran.out.contains('\u{1b}'));
    assert!(printed(&text, "--format points").lines().nth(1).unwrap().starts_with("\"'=1+1,<script>"));
}

#[test]
fn bad_input_ends_with_status_two_and_its_cause_before_any_result() {
    let bad_row = csv() + "1767400000,high\n";
    let cases = [
        ("detect web.csv --format points", "error: web.csv: line 302: \"high\" in column \"cpu\" is not a number"),
        ("detect absent.csv", "error: cannot open absent.csv: No such file"),
        ("detect .", "error: . is a folder"),
        ("detect web.csv --detector magic", "choose one of auto, mmd"),
        ("detect web.csv --step 5", "write a duration like"),
    ];
    for (arguments, cause) in cases {
        let (ran, _) = watchfire(&[("web.csv", &bad_row)], arguments);
        assert!((ran.status, &ran.out[..]) == (2, "") && ran.err.contains(cause), "{arguments}: {}", ran.err);
    }
}

#[test]
fn a_late_row_is_skipped_with_a_warning() {
    let (ran, _) = watchfire(&[("web.csv", &(csv() + "1767225600,20\n"))], "detect web.csv");
    assert!(ran.status == 0 && ran.err.starts_with("warning: web.csv: line 302: skipped as late"), "{}", ran.err);
}

#[test]
fn rows_that_are_averaged_are_warned_of() {
    let (ran, _) = watchfire(&[("web.csv", "time,k,v\n60,1,5\n60,2,9\n120,1,5\n120,1,5\n")], "detect web.csv");
    assert!(ran.err.starts_with("warning: web.csv: a row has the series and the time of an earlier"), "{}", ran.err);
}

#[test]
fn a_collectors_file_is_read_by_the_only_source_and_a_keep_that_leaves_nothing_is_named() {
    let detect = |keep: &str| {
        let config = format!("[[source]]\ntopic = 't'\nformat = 'influx'\nkeep = '{keep}'");
        watchfire(
            &[("t.lp", "cpu,host=a idle=7 1767225600\n"), ("c.toml", &config)],
            "detect t.lp --config c.toml --format points",
        )
        .0
    };
    assert!(detect("cpu_*").out.contains("cpu_idle,2026-01-01T00:00:00Z,7.0,"));
    assert!(detect("cpu.*").err.contains("`keep`"));
}
