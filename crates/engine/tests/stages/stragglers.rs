//! A partition or source that stays an hour behind holds nobody up, and is judged all the same.

use serde_json::json;
use watchfire_engine_core::{Settings, Source};
use watchfire_types::{Pattern, ReportStatus, Step, build};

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

/// One service's hosts `a`, `b` and `slow` send each second, but for those that have `died` at second 100.
/// Gives the reports' entities and statuses after five minutes.
fn after_deaths(died: &[&str], behind: i64) -> Vec<(String, ReportStatus)> {
    let mut settings = with_step(10_000, settings(vec![]));
    settings.sources[0].no_data_after = Some(50_000);
    let mut cluster = Cluster::new(settings, 3, 1);
    for second in 0..300 {
        let now = START + HOUR + 1000 * second;
        let alive = ["a", "b", "slow"].into_iter().enumerate().filter(|(_, name)| second < 100 || !died.contains(name));
        let event = |(at, name): (usize, &str)| {
            let time = if name == "slow" { now - behind } else { now };
            (at, host_at(name, time, json!({"cpu": calm(name, second)})))
        };
        cluster.live(now, &Vec::from_iter(alive.map(event)));
    }
    assert_eq!(cluster.output.dead_letters.first().map(|letter| &letter.reject), None);
    cluster.output.reports.into_iter().map(|report| (report.entity, report.status)).collect()
}

#[test]
fn a_slow_clock_neither_resolves_a_dead_host_nor_hides_that_all_others_have_stopped() {
    assert_eq!(after_deaths(&["a"], 2 * MINUTE), [("a".into(), ReportStatus::Firing)]);
    assert_eq!(after_deaths(&["a", "b"], HOUR), [("metrics".into(), ReportStatus::Firing)]);
}
