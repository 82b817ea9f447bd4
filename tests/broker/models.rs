//! Raw inferences on a topic: their statistics and performance against NumPy's and scikit-learn's, through SIGKILL, and
//! as Avro; a model's page; and training on feedback.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::input::{START, detect, json_lines, printed, publish};
use crate::peers;

const DAY: i64 = 86_400_000;
const SOURCE: &str = "[[source]]\ntopic = '@-in'\nidle_after = '10s'\nno_data_after = '3650d'\n";

/// The events, and the statistics of each day.
fn reference() -> [Vec<Value>; 2] {
    let printed = printed(&mut peers::python("inferences.py"));
    [0, 1].map(|at| printed[at].as_array().unwrap().clone())
}

/// An event that makes the days before that one due.
fn clock(day: i64) -> Value {
    json!({"product": "other", "model": "clock", "timestamp": START + day * DAY + DAY / 2, "features": {}})
}

fn by_metric(event: &Value) -> BTreeMap<String, f64> {
    let name = |stat: &Value| format!("{}.{}", stat["feature"].as_str().unwrap(), stat["statistic"].as_str().unwrap());
    event["stats"].as_array().unwrap().iter().map(|stat| (name(stat), stat["value"].as_f64().unwrap())).collect()
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn statistics_agree_with_numpy_and_are_the_same_to_the_bit_through_sigkill() {
    let (kafka, [events, expected]) = (Kafka::new(), reference());
    kafka.create("in", 4, 1 << 20);
    let mut service =
        Service::new(&kafka, &format!("statistics = '@-stats'\n{SOURCE}[state]\nsnapshot_interval = '0s'"));
    let computed = detect(&service, &events, "statistics");
    // The others revise the performance of an earlier day.
    let days = Vec::from_iter(computed.iter().filter(|event| event["traffic"] == 3000).map(by_metric));
    assert_eq!(days.len(), expected.len());
    let mut worst = BTreeMap::<&str, f64>::new();
    for (computed, expected) in days.iter().zip(&expected) {
        for (metric, expected) in expected.as_object().unwrap() {
            let (found, expected) = (computed[metric], expected.as_f64().unwrap());
            let (kind, scale, allowed) = match metric.rsplit_once('.').unwrap() {
                // A step's numbers are kept as a hundred.
                ("spend", "psi" | "js") => ("numeric drift, absolute", 1.0, 0.02),
                (_, name) if name.starts_with('p') && name != "psi" => ("quantiles", expected.abs(), 0.01),
                // NumPy's own mean is rounded, and so its deviation of values about 1.7e12 is less exact.
                _ => ("the others", expected.abs(), 1e-9),
            };
            let error = if found == expected { 0.0 } else { (found - expected).abs() / scale };
            assert!(error <= allowed, "{metric}: {found}, and {expected} by NumPy");
            worst.entry(kind).and_modify(|worst| *worst = worst.max(error)).or_insert(error);
        }
    }
    println!("{} events; the largest errors: {worst:?}", events.len());

    // No piece ends with a day, so each SIGKILL meets a day that is half summed up.
    for (number, piece) in events.chunks(events.len() / 4 + 99).enumerate() {
        service.start().await_ready();
        peers::client(&kafka, "in", &["produce-json", "unkeyed"], piece);
        service.await_metric("samples_total", "", 1.0);
        service.kill();
        if number % 2 == 1 {
            std::fs::remove_dir_all(service.path("state")).unwrap();
        }
    }
    kafka.send("in", (0..4).map(|partition| (partition, String::new(), clock(5).to_string())));
    service.start();
    let published = kafka.await_events("stats", computed.len());
    for (published, computed) in published.iter().map(by_metric).zip(computed.iter().map(by_metric)) {
        computed.iter().for_each(|(metric, value)| assert_eq!(published.get(metric), Some(value), "{metric}"));
    }
    assert_eq!(published, computed);
    assert_eq!(kafka.read("dead").len(), 0);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn performance_agrees_with_scikit_learn_though_labels_come_days_late_and_through_sigkill() {
    let (kafka, printed) = (Kafka::new(), printed(&mut peers::python("performance.py")));
    let [events, expected] = [0, 1].map(|at| printed[at].as_array().unwrap());
    kafka.create("in", 1, 1 << 20);
    let mut service =
        Service::new(&kafka, &format!("statistics = '@-stats'\n{SOURCE}[state]\nsnapshot_interval = '0s'"));
    let computed = detect(&service, events, "statistics");
    let day_of = |event: &Value| (event["timestamp"].as_i64().unwrap() - START) / DAY;
    for step in expected {
        // Later labels revise what was published of their inferences' step.
        let own = computed.iter().filter(|event| event["model"] == step["model"] && step["day"] == day_of(event));
        let last = BTreeMap::from_iter(own.flat_map(by_metric));
        for (name, expected) in step["figures"].as_object().unwrap() {
            let (found, expected) = (last[&format!("score.{name}")], expected.as_f64().unwrap());
            assert!((found - expected).abs() < 1e-9, "{name} of {step:?}: {found}");
            assert!(last[&format!("score.{name}_error")] > 0.0);
        }
    }

    for piece in events.chunks(events.len() / 3 + 99) {
        service.start().await_ready();
        peers::client(&kafka, "in", &["produce-json", "unkeyed"], piece);
        service.await_metric("samples_total", "", 1.0);
        service.kill();
    }
    kafka.send("in", [(0, String::new(), clock(8).to_string())]);
    service.start();
    let by_model = |mut events: Vec<Value>| {
        events.sort_by_key(|event| event["model"].to_string());
        events
    };
    assert_eq!(by_model(kafka.await_events("stats", computed.len())), by_model(computed));
    let (status, page) = service.get("/console/model?group=binary&entity=binary").unwrap();
    assert!(status == 200 && page.contains("AUC") && page.contains("log loss"), "{page}");
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn avro_inferences_give_avro_statistics_that_another_instance_can_watch() {
    let (kafka, [mut events, _]) = (Kafka::new(), reference());
    events.truncate(300);
    events.push(clock(1));
    let mut service =
        Service::new(&kafka, &format!("statistics = '@-stats'\nformat = 'avro'\n{SOURCE}format = 'avro'"));
    kafka.create("in", 1, 1 << 20);
    publish(&service, &events, &[]);
    service.start();
    let record = kafka.await_records("stats", 1).remove(0).value;
    let (schema, mut read) = (watchfire_formats::avro::MODEL_STATS, watchfire_types::Observation::default());
    watchfire_formats::avro::WriterSchema::parse(schema, &[]).unwrap().decode(&record[10..], &mut read).unwrap();
    let read: Value = serde_json::from_slice(&watchfire_formats::json::encode(&read)).unwrap();
    assert_eq!(read, detect(&service, &events, "statistics")[0]);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn feedback_on_a_report_labels_its_days_for_training() {
    let (kafka, mut random) = (Kafka::new(), fastrand::Rng::with_seed(1));
    let mut service = Service::new(&kafka, SOURCE);
    let day = |day: i64| {
        let value = random.f64() + if (40..43).contains(&day) || (70..72).contains(&day) { 30.0 } else { 0.0 };
        let stats = json!([{"feature": "age", "statistic": "mean", "value": value}]);
        json!({"product": "feed", "model": "m", "timestamp": START + day * DAY, "stats": stats})
    };
    let events: Vec<Value> = (0..100).map(day).collect();
    kafka.create("in", 1, 1 << 20);
    publish(&service, &events, &[]);
    service.start();
    let report = kafka.await_events("reports", 4).remove(0);
    std::fs::write(service.path("days.jsonl"), json_lines(&events)).unwrap();
    let run = |arguments: &str| {
        let mut command = service.command_with(&Vec::from_iter(arguments.split(' ')));
        let output = command.current_dir(service.folder.path()).output().unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    let train = "train days.jsonl --feedback --out tuned --epochs 1 --generated 5";
    assert!(run(train).contains("there is feedback on 0 reports"));
    run(&format!("feedback {} valid", report["id"].as_str().unwrap()));
    let said = run(train);
    assert!(said.contains("1 of yours, with 3 anomalous days"), "{said}");
}
