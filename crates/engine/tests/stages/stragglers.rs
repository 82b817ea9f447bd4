//! A partition or source that stays an hour behind holds nobody up, and is judged all the same.

use serde_json::json;
use watchfire_engine_core::{Settings, Source};
use watchfire_types::{Pattern, Step, build};

use crate::cluster::Cluster;
use crate::scenario::*;

const HOUR: i64 = 60 * MINUTE;

/// Hosts `a` and `b` are on time from second `from` on, and `slow` is on the last partition. They send every `period`
/// seconds, and all have a fault in the sixth minute. Gives each report's host, and the second in which it fired.
fn reports(sources: &[&str], partitions: u32, period: i64, from: i64) -> Vec<(String, i64)> {
    let source = |name: &&str| build!(Source { name: name.to_string(), step: Step::from_millis(10_000) });
    let settings =
        build!(Settings { sources: sources.iter().map(source).collect(), partitions: 2, ..settings(vec![]) });
    let (last, mut cluster, mut fired) =
        (sources.len() * partitions as usize - 1, Cluster::new(settings, partitions, 1), Vec::new());
    for second in 0..440 {
        let now = START + 2 * HOUR + 1000 * second;
        let hosts = [("a", 0, 0), ("b", last - 1, 0), ("slow", last, HOUR)];
        let sending = hosts.into_iter().filter(|it| second % period == 0 && (it.2 > 0 || second >= from));
        let event = |(name, partition, behind): (&str, usize, i64)| {
            let metrics = json!({format!("queue_{name}"): calm(name, second) + during(second, 300..360, 900.0)});
            (partition, read(&json!({"service": name, "host": name, "timestamp": now - behind, "metrics": metrics})))
        };
        cluster.live(now, &Vec::from_iter(sending.map(event)));
        let new = cluster.output.reports.drain(..).filter(|report| report.revision == 1);
        fired.extend(new.map(|report| (report.entity, second)));
    }
    let silences = Vec::from_iter(cluster.output.anomalies.iter().filter(|it| it.pattern == Pattern::NoData));
    assert!(silences.is_empty() && cluster.output.dead_letters.is_empty(), "{silences:?}");
    fired.sort();
    fired
}

#[track_caller]
fn assert_all_in_time(fired: &[(String, i64)]) {
    let names = Vec::from_iter(fired.iter().map(|(name, _)| &name[..]));
    assert!(names == ["a", "b", "slow"] && fired.iter().all(|(_, second)| (330..400).contains(second)), "{fired:?}");
}

#[test]
fn a_slow_clock_alone_on_a_partition_delays_nothing_and_is_no_silence() {
    for (period, from) in [(1, 0), (10, 0), (2, 80)] {
        assert_all_in_time(&reports(&["metrics"], 3, period, from));
    }
}

#[test]
fn a_slow_source_delays_no_other() {
    for period in [1, 10] {
        assert_all_in_time(&reports(&["metrics", "slow"], 1, period, 0));
    }
}
