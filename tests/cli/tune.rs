//! `watchfire tune`, and the rules that it writes.

use std::fmt::Write;
use std::process::Stdio;

use serde_json::Value;

use crate::{command, watchfire};

/// A threshold so high that the spike in the last hours passes.
const DULL: &str = "kafka.brokers = 'b:9092'\n[[source]]\ntopic = 'm'\nstep = '1h'\n\
                    [[rule]]\ndetector = 'auto'\nthreshold = 30\n";

/// A daily wave with that many hours, and a spike ten before the last.
fn hours(name: &str, count: i32) -> String {
    let (mut text, mut random) = (format!("timestamp,{name}\n"), fastrand::Rng::with_seed(1));
    for hour in 0..count {
        let (wave, spike) = ((f64::from(hour) * std::f64::consts::TAU / 24.0).sin(), f64::from(hour == count - 10));
        writeln!(text, "{},{}", 1_767_225_600 + 3600 * hour, 50.0 + 9.0 * wave + 15.0 * spike + random.f64()).unwrap();
    }
    text
}

#[test]
fn the_written_config_is_valid_and_finds_what_the_old_one_missed() {
    let whole = hours("cpu", 600);
    let earlier = Vec::from_iter(whole.lines().take(580)).join("\n");
    let files = [("m.csv", &whole[..]), ("earlier.csv", &earlier), ("c.toml", DULL)];
    let (ran, folder) = watchfire(&files, "tune earlier.csv --config c.toml --write new.toml --trials 2");
    assert!(ran.status == 0 && ran.out.contains("with a period of 1 day. 2 trials"), "{}{}", ran.out, ran.err);
    assert!(ran.out.contains("Change to auto") && ran.out.contains("\ncurrent "), "{}", ran.out);
    let run = |arguments: &str| command(folder.path(), arguments).output().unwrap();
    assert!(run("check-config new.toml").status.success());
    let finds = |config: &str| {
        let anomalies = run(&format!("detect m.csv --config {config} --format anomalies")).stdout;
        String::from_utf8(anomalies).unwrap().contains("2026-01-25T14:00:00")
    };
    assert_eq!([finds("c.toml"), finds("new.toml")], [false, true]);
}

#[test]
fn every_candidate_is_tried_and_its_config_is_accepted() {
    for name in ["auto", "mmd", "holt-winters", "arima", "lstm", "donut"] {
        let arguments =
            format!("tune m.csv --detector {name} --objective mse-nf --trials 1 --budget 9m --write c.toml");
        let (ran, folder) = watchfire(&[("m.csv", &hours("cpu", 720))], &arguments);
        assert!(ran.status == 0 && ran.out.contains(&format!("Change to {name}")), "{}{}", ran.out, ran.err);
        assert!(command(folder.path(), "check-config c.toml").output().unwrap().status.success(), "{name}");
    }
}

#[test]
fn a_series_name_stays_text_in_the_page_and_the_config() {
    let csv = hours("<script>a'b\\", 420);
    let (ran, folder) = watchfire(&[("m.csv", &csv)], "tune m.csv --trials 1 --html p.html --write c.toml");
    let [page, config] = ["p.html", "c.toml"].map(|name| std::fs::read_to_string(folder.path().join(name)).unwrap());
    assert!(ran.status == 0 && !page.contains("<script") && page.contains("script") && page.contains("<img"));
    assert_eq!(toml::from_str::<Value>(&config).unwrap()["rule"][0]["metric"].as_str(), Some("<script>a'b\\"));
}

#[test]
fn a_series_that_ended_long_before_the_others_is_named() {
    let files = [("a.csv", &hours("cpu", 700)[..]), ("b.csv", &hours("disk", 420))];
    let (ran, _) = watchfire(&files, "tune a.csv b.csv --trials 1");
    assert!(ran.status == 0 && ran.err.contains("1 series fell silent") && ran.err.contains("disk"), "{}", ran.err);
}

#[test]
fn stored_knowledge_gives_a_warm_start() {
    let arguments = "tune m.csv --trials 1 --knowledge k --format json";
    let (ran, folder) = watchfire(&[("m.csv", &hours("cpu", 420))], arguments);
    let again = command(folder.path(), arguments).output().unwrap().stdout;
    let starts =
        [ran.out.as_bytes(), &again].map(|json| serde_json::from_slice::<Value>(json).unwrap()["start"].take());
    assert_eq!(starts, ["cold", "warm"]);
}

#[test]
fn ctrl_c_gives_the_best_so_far() {
    let (_, folder) = watchfire(&[("m.csv", &hours("cpu", 3000))], "--version");
    let mut tune = command(folder.path(), "tune m.csv --trials 2000 --budget 1h --detector auto --write c.toml");
    let child = tune.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // It has a second thread once it listens for the signal, and a third once it searches.
    while std::fs::read_dir(format!("/proc/{}/task", child.id())).unwrap().count() < 3 {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    crate::interrupt(&child);
    let output = child.wait_with_output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success() && err.contains("the best so far") && out.contains("\n1"), "{out}{err}");
    assert!(folder.path().join("c.toml").exists());
}

#[test]
fn what_cannot_be_done_is_refused_with_its_cause_and_no_file_is_harmed() {
    let files = [("m.csv", &hours("cpu", 420)[..]), ("short.csv", &hours("cpu", 50)), ("c.toml", DULL)];
    for (arguments, cause) in [
        ("short.csv", "it has 50 values, and tuning takes 400"),
        ("m.csv --series disk", "no series has such a name; one is called \"cpu\""),
        ("m.csv --write c.toml", "c.toml exists, and `tune` did not write it"),
        ("m.csv --knowledge c.toml", "--knowledge: c.toml"),
        ("m.csv --html no/p.html", "there is no folder no"),
    ] {
        let (ran, folder) = watchfire(&files, &format!("tune {arguments}"));
        assert!(ran.status != 0 && ran.err.contains(cause), "{arguments}: {}", ran.err);
        assert_eq!(std::fs::read_to_string(folder.path().join("c.toml")).unwrap(), DULL);
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 3);
    }
}

#[test]
fn faults_in_a_rules_tuning_are_named() {
    for (keys, fault) in [
        ("settings = { floor = 99 }", "rule[1].settings.floor"),
        ("settings = { flour = 1 }", "rule[1].settings.flour"),
        ("tune = 'speed'", "rule[1].tune: expected true, false"),
        ("[[rule]]\nthreshold = 2", "rule[2].threshold: it needs a `detector`"),
        ("[[rule]]\ndetector = 'mmd'\nthreshold = 0", "rule[2].threshold: it must be from"),
        ("[[rule]]\ndetector = 'ensemble'\ntune = true", "rule[2].tune: only a detector that is one model"),
        ("[tuning]\ncpu = 2", "tuning.cpu: it is a share of one core"),
    ] {
        let (ran, _) = watchfire(&[("c.toml", &format!("{DULL}{keys}"))], "check-config c.toml");
        assert!(ran.status == 2 && ran.err.contains(fault), "{keys}: {}", ran.err);
    }
}
