//! Models from files: `train`, the files that rules name, and the page.

use serde_json::{Value, json};

use crate::{command, watchfire};

const DAY: i64 = 86_400_000;

/// Daily series in which one day stands 6 deviations higher, with a label that says whether that matters.
fn bumpy(is_labelled: bool) -> String {
    let (mut random, mut text) = (fastrand::Rng::with_seed(1), String::from("timestamp,series,value,label\n"));
    for (day, series) in (0..60).flat_map(|day| (0..8).map(move |series| (day, series))) {
        let is_bump = day == 35 + series;
        let value = 2.0 * (random.f64() + random.f64() + random.f64()) + if is_bump { 6.0 } else { 0.0 };
        text += &format!("{},s{series},{value},{}\n", 1_767_225_600 + day * 86_400, u8::from(is_bump && is_labelled));
    }
    text
}

#[test]
fn fine_tuning_is_seeded_follows_the_labels_and_loads_from_a_rule() {
    let config = "[[rule]]\ndetector = 'alertiger'\nnetwork = 'tuned'";
    let train = "train calm.csv --out tuned --epochs 2 --generated 0";
    let (ran, folder) = watchfire(&[("calm.csv", &bumpy(false)), ("c.toml", config)], train);
    assert!(ran.status == 0 && ran.out.contains("8 of yours, with 0 anomalous days"), "{}{}", ran.out, ran.err);
    let run = |arguments: &str| String::from_utf8(command(folder.path(), arguments).output().unwrap().stdout).unwrap();
    let flags = |more: &str| {
        run(&format!("detect calm.csv --format points {more}")).lines().filter(|row| row.ends_with(",1")).count()
    };
    let [shipped, tuned] = ["--detector alertiger", "--config c.toml"].map(flags);
    assert!(shipped >= 8 && tuned < shipped, "{shipped} and {tuned}");

    run(&train.replace("tuned", "again"));
    let [first, again] = ["tuned", "again"].map(|name| std::fs::read(folder.path().join(name)).unwrap());
    assert!(first == again);
}

#[test]
fn too_little_to_train_on_and_bad_model_files_are_refused_with_the_cause() {
    let (short, bumpy) = ("timestamp,value,label\n2026-01-01,1,0\n2026-01-02,2,1\n", bumpy(true));
    let rules = "[[rule]]\nnetwork = 'short.csv'\nprofile = 'short.csv'\nmetric = 'age.*'\nexamples = false";
    let files = [("short.csv", short), ("bumpy.csv", &bumpy), ("c.toml", rules)];
    let cases = [
        ("train short.csv --out w", "the longest series has 2 days"),
        ("train --generated 0 --out w", "only 0 normal values"),
        ("train --out nowhere/w", "cannot write nowhere/w"),
        ("train --from short.csv --out w", "not a file that `watchfire train` wrote"),
        ("detect bumpy.csv --config c.toml", "rule[1].network: short.csv: it is not a file that"),
        ("detect bumpy.csv --config c.toml", "rule[1].profile: short.csv: line 2: not an event of model statistics"),
        ("detect bumpy.csv --config c.toml", "rule[1].examples: it holds for a whole model"),
    ];
    for (arguments, cause) in cases {
        let (ran, folder) = watchfire(&files, arguments);
        assert!(ran.status == 2 && ran.err.contains(cause), "{arguments}: {}", ran.err);
        assert_eq!(folder.path().read_dir().unwrap().count(), files.len());
    }
}

#[test]
fn a_page_on_500_broken_features_shows_the_most_important_and_keeps_names_as_text() {
    let mut random = fastrand::Rng::with_seed(2);
    let name = |at: u32| if at == 499 { "<script>".into() } else { format!("f{at}") };
    let day = |day: i64| {
        let stat = |at| {
            let value = random.f64() + if day >= 16 { 50.0 } else { 0.0 };
            json!({"feature": name(at), "statistic": "mean", "value": value, "importance": at})
        };
        let stats: Vec<Value> = (0..500).map(stat).collect();
        json!({"product": "p", "model": "m", "timestamp": 1_767_225_600_000 + day * DAY, "stats": stats}).to_string()
            + "\n"
    };
    let (ran, folder) =
        watchfire(&[("m.jsonl", &(0..18).map(day).collect::<String>())], "detect m.jsonl --format reports --html p");
    let report: Value = serde_json::from_str(ran.out.lines().last().unwrap()).unwrap();
    assert_eq!(report["summary"], "m: <script>, f498 and 498 more features are not as expected");
    assert_eq!(report["model"]["features"].as_array().unwrap().len(), 8);
    let page = std::fs::read_to_string(folder.path().join("p")).unwrap();
    let letter = page.split("<article").nth(1).unwrap().split("</article").next().unwrap();
    assert!(letter.matches("<img").count() == 8 && letter.contains("lists 462 more") && !page.contains("<script>"));
}

/// A warehouse's table of that many days, 100 rows each. `metres` is a distance in that unit.
fn predictions(days: i64, metres: f64) -> String {
    let (mut random, mut text) = (fastrand::Rng::with_seed(3), String::from("ts,request_id,distance,p_late,late\n"));
    for at in 0..days * 100 {
        let (time, chance) = (1_767_225_600 + at * 864, random.f64());
        text += &format!("{time},r{at},{},{chance},{}\n", (1.0 + chance) * metres, u8::from(random.f64() < chance));
    }
    text
}

#[test]
fn a_table_of_predictions_is_one_model_and_is_held_against_a_reference_table() {
    let training = predictions(10, 1.0).replacen("p_late,late", "score,label", 1);
    let files =
        [("log.csv", &predictions(2, 1609.0)[..]), ("t.csv", &training), ("c.toml", "[[rule]]\nreference = 't.csv'")];
    let flags = "--column score=p_late --column label=late --model late-v1";
    let (ran, _) = watchfire(&files, &format!("detect log.csv --config c.toml --format reports {flags}"));
    assert!(ran.err.contains(r#"score is "p_late"; label is "late"; features are "distance""#), "{}", ran.err);
    let report: Value = serde_json::from_str(ran.out.lines().next().unwrap()).unwrap();
    let found = json!([report["entity"], report["time"], report["anomalies"][0]["metric"]]);
    assert_eq!(found, json!(["late-v1", "2026-01-02T00:00:00Z", "distance.mean"]));
}

#[test]
fn labels_that_find_no_inference_are_warned_of() {
    let labels = "timestamp,request_id,label\n1767225700,r0,1\n1767225800,nobody,0\n";
    let log = predictions(1, 1.0).replacen("p_late,late", "score,other", 1);
    let (ran, _) = watchfire(&[("log.csv", &log), ("labels.csv", labels)], "detect log.csv labels.csv --model m");
    assert!(ran.status == 0 && ran.err.contains("1 of 2 labels found no inference"), "{}", ran.err);
}

#[test]
fn a_statistic_that_does_not_exist_and_a_reference_that_is_too_short_are_refused() {
    let head = "[kafka]\nbrokers = '127.0.0.1:9'\n[[source]]\ntopic = 'in'\n[[rule]]\n";
    let cases = [
        ("statistics = ['mean', 'acu']", "rule[1].statistics: there is no statistic \"acu\""),
        ("reference = 't.csv'", "rule[1].reference: t.csv: it has fewer than 120 rows"),
    ];
    for (rule, cause) in cases {
        let (ran, _) =
            watchfire(&[("c.toml", &format!("{head}{rule}")), ("t.csv", &predictions(1, 1.0))], "check-config c.toml");
        assert!(ran.status == 2 && ran.err.contains(cause), "{}", ran.err);
    }
}
