//! History that comes into a source that is already being watched.

use watchfire_engine_core::Settings;
use watchfire_types::{Observation, Reason, build};

use crate::cluster::Cluster;
use crate::scenario::*;

fn taking_history() -> Settings {
    let mut settings = with_step(MINUTE, settings(vec![]));
    settings.sources[0].takes_history = true;
    settings
}

/// Watched from minute 2000 on, with a fault in its first half hour. The history comes at minute 2003.
fn with_history(history: impl IntoIterator<Item = Observation>) -> Vec<Observation> {
    let live = |t| host("a", t, &[("cpu", during(t, 2012..2016, 60.0)), ("mem", 0.0)]);
    (2000..2004).map(live).chain(history).chain((2004..2030).map(live)).collect()
}

/// It has a fault of its own.
fn past(t: i64, metrics: &[&str]) -> Observation {
    host("a", t, &Vec::from_iter(metrics.iter().map(|&metric| (metric, during(t, 1200..1203, 30.0)))))
}

#[test]
fn history_warms_a_young_series_up_and_is_itself_reported_to_nobody() {
    assert!(!opened(&run(taking_history(), with_history([])), MINUTE).contains(&("a", "cpu", 2012)));
    let by_time = Vec::from_iter((1000..2000).map(|t| past(t, &["cpu", "mem"])));
    let by_series = ["mem", "cpu"].into_iter().flat_map(|metric| (1000..2000).map(move |t| past(t, &[metric])));
    for history in [by_time, by_series.collect()] {
        let output = run(taking_history(), with_history(history));
        assert_eq!((opened(&output, MINUTE), output.dead_letters.len()), (vec![("a", "cpu", 2012)], 0));
    }
}

#[test]
fn history_that_teaches_nothing_new_is_one_dead_letter() {
    let live = |t| host("a", t, &[("cpu", 0.0)]);
    let all = (2000..2300).map(live).chain((1000..1050).map(|t| past(t, &["cpu"]))).chain((2300..2310).map(live));
    let letters = run(taking_history(), all).dead_letters;
    assert!(matches!(&letters[..], [one] if one.reject.reason == Reason::Late && one.offset == 300), "{letters:?}");
}

#[test]
fn history_is_learned_through_crashes() {
    for seed in 0..4 {
        let mut cluster = Cluster::new(build!(Settings { partitions: 2, ..taking_history() }), 1, seed);
        with_history((1000..2000).map(|t| past(t, &["cpu", "mem"]))).into_iter().for_each(|it| cluster.send(0, it));
        cluster.drain();
        let output = &cluster.output;
        assert_eq!((opened(output, MINUTE), output.dead_letters.len()), (vec![("a", "cpu", 2012)], 0), "seed {seed}");
    }
}
