//! `watchfire rollout check`.

use serde_json::Value;

use crate::{command, watchfire};

/// Minutes from the start of 2026. The change is at the 300th, 05:00.
fn file(minutes: i64, regression: f64) -> String {
    let (mut random, mut text) = (fastrand::Rng::with_seed(1), String::from("timestamp,Requests,cpu,<b>\n"));
    for minute in 0..minutes {
        let requests = 500.0 + 300.0 * (minute as f64 / 20.0).sin();
        let cpu = (10.0 + 0.05 * requests + random.f64()) * if minute >= 300 { regression } else { 1.0 };
        text += &format!("{},{requests},{cpu},\n", 1_767_225_600 + 60 * minute);
    }
    text
}

const CHECK: &str = "rollout check m.csv --change-at 2026-01-01T05:00:00Z";

#[test]
fn the_exit_status_is_the_verdict_and_the_page_keeps_names_as_text() {
    let cases = [
        (file(400, 1.0), "--target cpu --context requests", 0, "cpu stayed as expected given Requests for 100 steps"),
        (file(400, 1.06), "--target cpu", 1, "was expected given Requests"),
        (file(400, 0.9), "--target cpu --direction up", 0, "as expected"),
        (file(400, 1.06), "--target cpu --set min_effect=0.1", 0, "as expected"),
        (file(304, 1.0), "--target cpu", 3, "cpu has data for 4 steps of 1 minute after the change; it takes 10"),
        (file(200, 1.0), "--target cpu", 3, "has data for 0 steps"),
        (file(400, 1.0), "", 3, "<b> has data for 0 steps of 1 minute before the change; it takes 30"),
    ];
    for (text, more, status, words) in cases {
        let (ran, folder) = watchfire(&[("m.csv", &text)], format!("{CHECK} --format json --html p {more}").trim_end());
        let (verdict, name): (Value, _) =
            (serde_json::from_str(&ran.out).unwrap(), ["healthy", "unhealthy", "", "inconclusive"][status as usize]);
        assert!(
            ran.status == status && verdict["verdict"] == name && verdict["summary"].as_str().unwrap().contains(words),
            "{more}: {}",
            ran.out
        );
        let page = std::fs::read_to_string(folder.path().join("p")).unwrap();
        assert!(page.matches("<img").count() == 2 && page.contains(name) && !page.contains("<b>"));
    }
}

#[test]
fn a_bad_request_names_its_cause() {
    let cases = [
        ("--target gpu", "--target: the file has no numbers named \"gpu\"; it has <b>, Requests, cpu"),
        ("--target cpu --context CPU", "cpu is both"),
        ("--monitor magic", "--monitor: unknown monitor \"magic\"; choose one of auto"),
        ("--set z=-1", "z: it must be from 0.1 to 100"),
        ("--set colour=red", "unknown field `colour`"),
        ("--end soon", "--end: \"soon\" is not a time"),
        ("--step 1ms", "step: there would be"),
        ("--host other", "--host: the file has no such host"),
        ("--models m.csv", "--models: m.csv: it is not a file that"),
    ];
    for (more, cause) in cases {
        let (ran, _) = watchfire(&[("m.csv", &file(400, 1.0))], &format!("{CHECK} {more}"));
        assert!(ran.status == 2 && ran.out.is_empty() && ran.err.contains(cause), "{more}: {}", ran.err);
    }
}

#[test]
fn a_saved_network_gives_the_same_points_again() {
    let check = format!(
        "{CHECK} --target cpu --monitor conv-vae --set window=4 --set epochs=1 --set units=[2] --models kept --format points"
    );
    let (ran, folder) = watchfire(&[("m.csv", &file(320, 1.0))], &check);
    let kept = std::fs::read(folder.path().join("kept")).unwrap();
    let again = command(folder.path(), &check).output().unwrap();
    assert!(ran.out.lines().count() == 41 && again.stdout == ran.out.as_bytes(), "{}", ran.err);
    assert!(kept.len() > 1000 && kept == std::fs::read(folder.path().join("kept")).unwrap());
}

#[test]
fn a_canary_is_chosen_by_label_or_by_pattern_and_needs_no_past() {
    let (mut random, mut text) =
        (fastrand::Rng::with_seed(1), String::from("timestamp,host,version,requests,latency_ms\n"));
    for minute in 300..340 {
        for (host, version, factor) in
            [("a", "v1", 1.0), ("b", "v1", 1.01), ("good-1", "v2", 0.8), ("bad-1", "<b>", 1.3)]
        {
            let latency = factor * (80.0 + f64::from(minute % 7) * 9.0 + 4.0 * random.f64());
            text += &format!("{},{host},{version},{},{latency}\n", 1_767_225_600 + 60 * minute, random.u32(900..1100));
        }
    }
    let cases = [
        ("--canary version=v2 --baseline version=v1", 0, "latency_ms is 21% lower on the canary"),
        ("--canary version=<b> --baseline version=v1", 1, "latency_ms is 28% higher on the canary"),
        ("--canary host=*bad-*", 1, "higher on the canary"),
        ("--canary version=<b> --baseline version=v1 --set tolerance=0.5", 0, "a harm of 50% is ruled out"),
        ("--canary version=v3", 3, "no host of the canary has sent data"),
        ("--canary version", 2, "--canary: \"version\" is no matcher"),
        ("--canary version=v2 --monitor arima", 2, "a canary is judged by auto"),
    ];
    for (more, status, words) in cases {
        let (ran, folder) = watchfire(&[("m.csv", &text)], &format!("{CHECK} --html p {more}"));
        assert!(
            ran.status == status && (ran.out.contains(words) || ran.err.contains(words)),
            "{more}: {}{}",
            ran.out,
            ran.err
        );
        if status < 2 {
            let page = std::fs::read_to_string(folder.path().join("p")).unwrap();
            assert!(page.contains("<th>Canary</th>") && !page.contains("<b>"));
        }
    }
}
