//! Hosts and sources that stop.

use watchfire_engine::{Rule, Settings};
use watchfire_events::ReportStatus::{Firing, Resolved};
use watchfire_events::{Observation, Pattern};

use crate::cluster::Cluster;
use crate::scenario::*;

fn fleet(range: std::ops::Range<i64>, sends: impl Fn(&str, i64) -> bool) -> Vec<Observation> {
    let all = range.flat_map(|t| ["a", "b", "c", "d"].map(|name| (name, t)));
    let event = |(name, t)| host(name, t, &[("cpu", if name == "a" { during(t, 297..363, 30.0) } else { 0.0 })]);
    all.filter(|&(name, t)| sends(name, t)).map(event).collect()
}

#[test]
fn one_host_of_many_that_stops_gets_a_no_data_report() {
    let output = run(settings(vec![]), fleet(0..200, |name, t| name != "c" || !(100..150).contains(&t)));
    assert_eq!(
        (opened(&output, MINUTE), statuses(&output)),
        (vec![("c", "*", 100)], vec![("c", Firing), ("c", Resolved)])
    );
    assert_eq!(
        (output.reports[0].time.0, &output.reports[0].summary[..]),
        (START + 105 * MINUTE, "c has stopped sending data")
    );
    let closed = &output.anomalies[1];
    assert_eq!(
        (closed.pattern, closed.steps, closed.end.map(|end| end.0)),
        (Pattern::NoData, 50, Some(START + 150 * MINUTE))
    );
}

#[test]
fn a_short_gap_a_sparse_host_and_a_rule_keep_quiet() {
    let sends = |name: &str, t| match name {
        "b" => !(100..104).contains(&t),
        "c" => t % 12 == 0,
        _ => true,
    };
    assert_eq!(opened(&run(settings(vec![]), fleet(0..200, sends)), MINUTE), []);
    let off = vec![Rule { no_data: Some(false), ..Rule::default() }];
    assert_eq!(opened(&run(settings(off), fleet(0..200, |name, t| name != "c" || t < 100)), MINUTE), []);
}

#[test]
fn a_whole_source_that_stops_is_one_report_and_firing_ones_do_not_notify_again() {
    let mut lived = Cluster::new(Settings { partitions: 3, ..settings(vec![]) }, 2, 1);
    let send = |cluster: &mut Cluster, range| {
        fleet(range, |_, _| true).into_iter().enumerate().for_each(|(index, event)| cluster.send(index % 2, event));
        cluster.wait(3 * MINUTE);
    };
    send(&mut lived, 0..300);
    lived.wait(57 * MINUTE);
    assert_eq!(statuses(&lived.output), [("a", Firing), ("metrics", Firing)]);
    send(&mut lived, 360..400);

    let replayed = run(settings(vec![]), fleet(0..400, |_, t| !(300..360).contains(&t)));
    assert_eq!(statuses(&replayed), [("a", Firing), ("metrics", Firing), ("metrics", Resolved), ("a", Resolved)]);
    assert_eq!(events(&lived.output), events(&replayed));
}

#[test]
fn what_a_collector_buffered_through_an_outage_is_not_late() {
    let mut cluster = Cluster::new(Settings { partitions: 2, ..settings(vec![]) }, 3, 2);
    for range in [0..200, 200..400] {
        fleet(range, |_, _| true).into_iter().enumerate().for_each(|(index, event)| cluster.send(index % 3, event));
        cluster.wait(if cluster.output.samples == 0 { 200 * MINUTE } else { 3 * MINUTE });
    }
    assert_eq!((cluster.output.samples, cluster.output.dead_letters.len()), (1600, 0));
    assert_eq!(opened(&cluster.output, MINUTE), [("metrics", "*", 200), ("a", "cpu", 297)]);
}

#[test]
fn a_host_or_a_metric_that_stays_away_is_forgotten() {
    let mut settings = settings(vec![]);
    settings.sources[0].forget_after = Some(30 * MINUTE);
    let mut cluster = Cluster::new(settings, 1, 3);
    let step = |t| [host("a", t, &[("gone", 0.0), ("cpu", 0.0)]), host("b", t, &[("cpu", 0.0)])];
    (0..10).flat_map(step).for_each(|event| cluster.send(0, event));
    cluster.drain();
    assert_eq!((cluster.series(), cluster.stored_values()), ((3, 0), 3));

    (10..200).for_each(|t| cluster.send(0, host("a", t, &[("cpu", during(t, 150..151, 90.0))])));
    cluster.drain();
    assert_eq!((cluster.series(), cluster.stored_values()), ((0, 1), 2));
    assert_eq!(statuses(&cluster.output), [("b", Firing), ("b", Resolved), ("a", Firing), ("a", Resolved)]);
}

#[test]
fn a_host_that_returns_with_its_buffered_samples_resolves_its_report() {
    let mut events = fleet(0..130, |name, t| name != "c" || t < 100);
    events.extend(fleet(100..130, |name, _| name == "c"));
    events.extend(fleet(130..160, |_, _| true));
    // Another source of the same step that is slow to move keeps both signals in the queue.
    let mut settings = settings(vec![]);
    settings.sources.push(watchfire_engine::Source { name: "other".into(), ..Default::default() });
    let mut pipeline = watchfire_engine::Pipeline::new(settings);
    pipeline.push(1, &host("z", 0, &[("cpu", 0.0)]), 0, None).unwrap();
    events.iter().for_each(|event| pipeline.push(0, event, 0, None).and_then(|()| pipeline.flush()).unwrap());
    pipeline.finish().unwrap();
    assert_eq!(
        (statuses(&pipeline.output), pipeline.output.dead_letters.len()),
        (vec![("c", Firing), ("c", Resolved)], 0)
    );
}
