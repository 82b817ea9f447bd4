//! Buckets become quantiles, however they are spread over records and partitions.

use serde_json::{Value, json};
use watchfire_engine_core::Output;
use watchfire_types::{Observation, build};

use crate::cluster::Cluster;
use crate::scenario::{MINUTE, START, events, host_at, opened, run, settings, with_step};

const BOUNDS: [&str; 4] = ["1", "2", "4", "+Inf"];

fn buckets(label: &str, time: i64, counts: &[u32]) -> Observation {
    let metrics =
        BOUNDS.iter().zip(counts).map(|(bound, count)| (format!("wait_bucket{{a=b,{label}={bound}}}"), json!(count)));
    host_at("a", START + time, Value::Object(metrics.collect()))
}

fn values(output: &Output, metric: &str) -> Vec<f64> {
    let points = output.points.as_ref().unwrap().iter();
    points.filter(|point| point.series.metric == metric).map(|point| (point.value * 1e6).round() / 1e6).collect()
}

#[test]
fn totals_give_the_quantiles_of_what_came_in_each_step() {
    let totals: [&[u32]; 8] = [
        &[500, 500, 500, 500],
        &[510, 540, 600, 600],
        // Nothing came; then a reset; then all above the highest bound.
        &[510, 540, 600, 600],
        &[1, 1, 1, 1],
        &[1, 1, 1, 9],
        // A sample without its last bucket counts with the next.
        &[5, 5],
        &[11, 11, 11, 19],
        &[11, 21, 21, 29],
    ];
    let output = run(settings(vec![]), (0..).zip(totals).map(|(t, counts)| buckets("le", t * MINUTE, counts)));
    assert_eq!(values(&output, "wait_p50{a=b}"), [2.333333, 4.0, 0.5, 1.5]);
    assert_eq!(values(&output, "wait_p99{a=b}"), [3.966667, 4.0, 0.99, 1.99]);
    assert!(output.points.unwrap().iter().all(|point| !point.series.metric.contains("bucket")));
}

#[test]
fn the_deltas_of_a_step_add_up_and_a_repeated_one_counts_once() {
    let deltas = [(0, [10, 10, 10, 10]), (20_000, [0, 0, 30, 30]), (20_000, [0, 0, 30, 30])];
    let output = run(settings(vec![]), deltas.map(|(time, counts)| buckets("delta_le", time, &counts)));
    assert_eq!(values(&output, "wait_p50{a=b}"), [2.666667]);
}

#[test]
fn buckets_in_records_of_their_own_give_the_same_on_any_partitions_and_through_crashes() {
    let (mut totals, mut all) = ([0; 4], Vec::new());
    for t in 0..120 {
        let gains = if (80..84).contains(&t) { [0, 5, 100, 100] } else { [90 + t * 7 % 3, 100, 100, 100] };
        for (index, bound) in BOUNDS.iter().enumerate() {
            totals[index] += gains[index];
            all.push(host_at("a", START + t * MINUTE, json!({format!("wait_bucket{{le={bound}}}"): totals[index]})));
        }
    }
    let settings = with_step(MINUTE, settings(vec![]));
    let expected = run(settings.clone(), all.clone());
    assert!(opened(&expected, MINUTE).contains(&("a", "wait_p50", 80)), "{:?}", opened(&expected, MINUTE));
    for seed in 0..4 {
        let mut cluster =
            Cluster::new(build!(watchfire_engine_core::Settings { partitions: 2, ..settings.clone() }), 3, seed);
        (0..).zip(all.clone()).for_each(|(number, event)| cluster.send(number % 3, event));
        cluster.drain();
        assert_eq!(events(&cluster.output), events(&expected), "seed {seed}");
    }
}
