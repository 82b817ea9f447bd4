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
    // The report was sent for f462, which was found a day before the others.
    assert_eq!(report["summary"], "m: f462, <script> and 498 more features are not as expected");
    assert_eq!(report["model"]["features"].as_array().unwrap().len(), 8);
    let page = std::fs::read_to_string(folder.path().join("p")).unwrap();
    let letter = page.split("article>").nth(1).unwrap();
    assert!(letter.matches("<img").count() == 8 && letter.contains("lists 462 more") && !page.contains("<script>"));
}
