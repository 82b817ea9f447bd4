//! `watchfire evaluate`.

use serde_json::{Value, json};

use crate::watchfire;

/// 600 minutes. It spikes at 300 for three steps and at 400 for one, and is labelled from 298 to 303 and at 500.
fn rows(line: impl Fn(i64, f64, u8) -> String) -> String {
    let row = |t: i64| {
        let value = if matches!(t, 300..303 | 400) { 90.0 } else { 20.0 + fastrand::Rng::with_seed(t as u64).f64() };
        line(1_767_225_600 + 60 * t, value, matches!(t, 298..304 | 500).into())
    };
    (0..600).map(row).collect()
}

fn labelled() -> String {
    format!("timestamp,value,label\n{}", rows(|time, value, label| format!("{time},{value},{label}\n")))
}

fn figures(files: &[(&str, &str)], arguments: &str) -> Value {
    let (ran, _) = watchfire(files, &format!("evaluate --format json {arguments}"));
    assert_eq!(ran.status, 0, "{}", ran.err);
    serde_json::from_str(&ran.out).unwrap()
}

fn counts(figures: &Value, measure: &str) -> [u64; 3] {
    ["hits", "false_alarms", "misses"].map(|count| figures[measure][count].as_u64().unwrap())
}

#[test]
fn every_measure_is_what_the_labels_and_flags_make_it() {
    let auto = &figures(&[("cpu.csv", &labelled())], "cpu.csv --delay 1 --interval 4 --beta 0.5")[0];
    let all = ["point", "adjusted", "delayed", "interval", "sequence"].map(|measure| counts(auto, measure));
    assert_eq!(all, [[3, 1, 4], [6, 1, 1], [0, 1, 7], [2, 1, 1], [1, 1, 1]]);
    assert_eq!((&auto["point"]["f"], &auto["time_to_alert_seconds"]["median"]), (&json!(3.75 / 5.75), &json!(120.0)));
    assert!(auto["roc_auc"].as_f64().unwrap() > 0.6);
    assert_eq!(counts(&figures(&[("cpu.csv", &labelled())], "cpu.csv --skip 0.6")[0], "sequence"), [0, 1, 1]);
}

#[test]
fn detectors_and_configs_stand_side_by_side_over_a_folder() {
    let (text, strict) = (labelled(), "[[rule]]\nin_a_row = 3");
    let files = [
        ("a.csv", &text[..]),
        ("b.csv", &text),
        ("plain.csv", "time,x\n1767225600,1"),
        ("s.toml", strict),
        ("e.toml", ""),
    ];
    let (ran, _) = watchfire(&files, "evaluate . --detector auto,mmd");
    assert!(
        ran.out.lines().next().unwrap().ends_with("auto       mmd") && ran.err.contains("plain.csv has no labels"),
        "{}",
        ran.out
    );
    assert!(ran.out.contains("2 files, 2 labelled series, 4 incidents"), "{}", ran.out);

    let both = figures(&files, "a.csv --config e.toml --config s.toml --on reports");
    assert_eq!([counts(&both[0], "point"), counts(&both[1], "point")], [[3, 1, 4], [1, 0, 6]]);
    assert_eq!((&both[1]["name"], &both[1]["time_to_alert_seconds"]["median"]), (&json!("s.toml"), &json!(240.0)));
}

#[test]
fn a_list_of_incidents_or_a_long_file_gives_the_same_figures() {
    let expected = figures(&[("cpu.csv", &labelled())], "cpu.csv");
    let event = |time: i64, value, _| {
        format!("{}\n", json!({"service": "s", "host": "h", "timestamp": 1000 * time, "metrics": {"cpu": value}}))
    };
    let incidents = "Start;End;Host\n2026-01-01 04:58;2026-01-01 05:03;h\n2026-01-01T08:20:00Z;2026-01-01T08:20:00Z;\n\
        2026-01-01 00:00;2026-01-02 00:00;other";
    assert_eq!(figures(&[("e.jsonl", &rows(event)), ("i.csv", incidents)], "e.jsonl --labels i.csv"), expected);

    // The other metric has no labels and no flags, and must not take on those of the first.
    let long = rows(|time, value, label| format!("{time},cpu,{value},{}\n{time},mem,1,false\n", label == 1));
    assert_eq!(figures(&[("l.csv", &format!("time,metric,value,is_anomaly\n{long}"))], "l.csv"), expected);
}

#[test]
fn missing_or_bad_labels_are_refused_with_the_cause() {
    let bad = labelled().replacen(",1\n", ",maybe\n", 1);
    let files = [
        ("bad.csv", &bad[..]),
        ("plain.csv", "time,x\n1767225600,1"),
        ("who.csv", "start,end,server"),
        ("i.csv", "start,end\n2026-01-02,2026-01-01"),
    ];
    for (arguments, cause) in [
        ("bad.csv", "bad.csv: line 300: \"maybe\" is no label"),
        ("plain.csv", "plain.csv has no `label` column"),
        ("plain.csv --labels i.csv", "i.csv: line 2: the incident ends before it starts"),
        ("plain.csv --labels plain.csv", "must name the columns start and end"),
        ("plain.csv --labels who.csv", "if the column \"server\" says whose"),
        ("plain.csv --skip 1", "from 0 to under 1"),
    ] {
        let (ran, _) = watchfire(&files, &format!("evaluate {arguments}"));
        assert!(ran.status == 2 && ran.out.is_empty() && ran.err.contains(cause), "{arguments}: {}", ran.err);
    }
}

#[test]
fn the_curve_scores_the_reports_at_each_sensitivity() {
    let text = labelled();
    let curve = figures(&[("cpu.csv", &text)], "cpu.csv --curve");
    let sensitivities =
        Vec::from_iter(curve.as_array().unwrap().iter().map(|one| one["sensitivity"].as_f64().unwrap()));
    assert_eq!(sensitivities, [0.5, 0.7, 1.0, 1.4, 2.0]);
    assert_eq!(curve[2]["point"], figures(&[("cpu.csv", &text)], "cpu.csv --on reports")[0]["point"]);
    let ends = figures(&[("cpu.csv", &text)], "cpu.csv --sensitivity 0.1,10");
    assert_eq!([counts(&ends[0], "sequence")[0], counts(&ends[1], "sequence")[0]], [0, 1]);
    let (ran, _) = watchfire(&[("cpu.csv", &text)], "evaluate cpu.csv --sensitivity 0");
    assert!(ran.status == 2 && ran.err.contains("from 0.1 to 10"), "{}", ran.err);
}
