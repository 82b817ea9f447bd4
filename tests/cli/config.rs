//! `watchfire check-config`.

use crate::watchfire;

#[test]
fn the_shipped_configs_and_the_smallest_one_are_valid() {
    let smallest = "\u{feff}kafka.brokers = '127.0.0.1:9092'\r\n[[source]]\r\ntopic = 'm'\r\n";
    for text in [include_str!("../../config/watchfire.toml"), include_str!("../../config/compose.toml"), smallest] {
        let (ran, _) = watchfire(&[("c.toml", text)], "check-config c.toml");
        assert_eq!((ran.status, &ran.err[..]), (0, ""));
    }
}

#[test]
fn the_kubernetes_examples_config_is_valid_with_the_environment_that_it_is_given() {
    let (manifest, folder) = (include_str!("../../config/kubernetes.yaml"), tempfile::tempdir().unwrap());
    let text = manifest.split_once("watchfire.toml: |").unwrap().1.split_once("---").unwrap().0;
    std::fs::write(folder.path().join("c.toml"), text).unwrap();
    let given = manifest.lines().filter_map(|line| line.trim().strip_prefix("- {name: ")?.split_once(", valueFrom"));
    let output = crate::command(folder.path(), "check-config c.toml")
        .envs(given.map(|(name, _)| (name, format!("the-value-of-{name}"))))
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[test]
fn every_fault_is_named_with_its_key_and_line() {
    let text = "\
time_zone = 'Mars/Olympus'
[kafka]
brokerz = 'b:9092'
properties = { 'group.id' = 'x', 'sasl.pasword' = 's3cret', 'security.protocol' = 's3cret' }
[[source]]
topic = 'anomalies'
step = 5
[[source]]
format = 'xml'
[[rule]]
traffic_ratio = 3.0
detector = 'magic'
[email]
smtp = 'http://me:s3cret@mail'
from = 'nobody'
to = ['a@example.com']
password = { env = 'WATCHFIRE_NOT_SET' }
username = 'me'
";
    let wanted = [
        "line 1: time_zone: \"Mars/Olympus\" is not",
        "line 2: kafka.brokers: this key is required",
        "line 3: kafka.brokerz: unknown key",
        "line 4: kafka.properties.group.id: Watchfire sets",
        "line 4: kafka.properties.sasl.pasword: No such configuration property",
        "line 4: kafka.properties.security.protocol: Invalid value",
        "line 6: source[1].topic: Watchfire has another use for anomalies",
        "line 7: source[1].step: write a duration",
        "line 8: source[2].topic: every source needs a topic",
        "line 9: source[2].format: unknown value `xml`",
        "line 11: rule[1].traffic_ratio: it must be from 0 to 1",
        "line 12: rule[1].detector: unknown detector \"magic\"; choose one of auto, mmd",
        "line 14: email.smtp: unknown scheme",
        "line 15: email.from: \"nobody\" is not a mail address",
        "line 17: email.password: the environment variable WATCHFIRE_NOT_SET is not set",
    ];
    for arguments in ["check-config c.toml", "run --config c.toml"] {
        let (ran, _) = watchfire(&[("c.toml", text)], arguments);
        assert_eq!((ran.status, ran.err.lines().count()), (2, wanted.len()), "{}", ran.err);
        for (line, wanted) in ran.err.lines().zip(wanted) {
            assert!(line.starts_with(&format!("error: c.toml: {wanted}")), "{line}");
        }
        assert!(!ran.err.contains("s3cret"));
    }
}

#[test]
fn broken_toml_is_placed_and_not_quoted() {
    let (ran, _) = watchfire(&[("c.toml", "[email]\npassword = \"s3cret\n")], "check-config c.toml");
    assert!(
        ran.status == 2 && ran.err.starts_with("error: c.toml: line 2: not valid TOML") && !ran.err.contains("s3cret")
    );
}

#[test]
fn a_value_in_place_of_a_table_is_not_quoted() {
    let (ran, _) = watchfire(&[("c.toml", "email = 'smtps://me:s3cret@mail'")], "check-config c.toml");
    assert!(ran.err.contains("line 1: email: expected a table") && !ran.err.contains("s3cret"), "{}", ran.err);
}

#[test]
fn keys_for_fleets_that_would_do_nothing_or_harm_are_refused() {
    let twice = "[[derived]]\nname = 'x'\nexpression = 'a + b'\n".repeat(2);
    for (text, wanted) in [
        (&twice[..], "derived[2].name: an earlier derived series has the same name"),
        ("[[derived]]\nname = 'entities'\nexpression = 'a'", "derived[1].name: that is the name of a group's count"),
        ("[delivery]\nmax_age = '0s'", "delivery.max_age: it must be at least 1s"),
        ("[[rule]]\nmax = '90%'", "rule[1].max: expected a number"),
        ("[[rule]]\nduration = 'long'", "rule[1].duration: expected a whole number"),
    ] {
        let text = format!("[kafka]\nbrokers = 'b:9092'\n[[source]]\ntopic = 't'\n{text}");
        let (ran, _) = watchfire(&[("c.toml", &text)], "check-config c.toml");
        assert!(ran.status == 2 && ran.err.lines().count() == 1 && ran.err.contains(wanted), "{}", ran.err);
    }
}

#[test]
fn holidays_are_dates_or_calendars_beside_the_config() {
    let calendar = "BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART;VALUE=DATE:20261226\nEND:VEVENT\nEND:VCALENDAR\n";
    let check = |holidays: &str| {
        let text = format!("holidays = {holidays}\n[kafka]\nbrokers = 'b:9092'\n[[source]]\ntopic = 't'");
        watchfire(&[("c.toml", &text), ("h.ics", calendar), ("page.ics", "<html>")], "check-config c.toml").0
    };
    assert_eq!(check("['2026-12-25', 2026-12-31, 'h.ics']").status, 0);
    for (holidays, wanted) in
        [("'25.12.2026'", "is neither a date"), ("'page.ics'", "page.ics: it is no iCalendar file")]
    {
        let ran = check(holidays);
        assert!(ran.status == 2 && ran.err.contains("line 1: holidays: ") && ran.err.contains(wanted), "{}", ran.err);
    }
}
