//! Results do not depend on partitions, on the order in which they are read, or on restarts.

use std::collections::BTreeSet;

use serde_json::json;
use watchfire_engine_core::{Output, Route, Rule, Settings, Source};
use watchfire_types::ReportStatus::{Firing, Resolved};
use watchfire_types::{Filter, Observation, Reason, build};

use crate::cluster::Cluster;
use crate::diversity::{regions, rolled_up};
use crate::fleet::Pods;
use crate::joint::{restless, wide};
use crate::scenario::*;

/// Six hosts of two services with seeded spikes, shifts and absences, and an hour in which all are silent.
fn eventful(seed: u64) -> Vec<Observation> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut stretch = |most| {
        let start = random.i64(50..450);
        start..start + random.i64(1..most)
    };
    let hosts = ["a", "b", "c", "d", "e", "f"].map(|name| (name, stretch(5), stretch(90), stretch(30)));
    let step = |t| {
        let present = hosts.iter().filter(move |(.., absent)| !absent.contains(&t) && !(200..260).contains(&t));
        present.map(move |(name, spike, shift, _)| {
            let event =
                host(name, t, &[("cpu", during(t, spike.clone(), 7.0)), ("mem", during(t, shift.clone(), -30.0))]);
            build!(Observation { group: (if *name < "d" { "cdn" } else { "db" }).into(), ..event })
        })
    };
    (0..500).flat_map(step).collect()
}

#[track_caller]
fn assert_same(found: &Output, expected: &Output, seed: u64) {
    let [found, expected] = [found, expected].map(events);
    let only = |these: &[String], those: &[String]| these.iter().find(|event| !those.contains(event)).cloned();
    assert_eq!(
        (only(&found, &expected), only(&expected, &found), found.len()),
        (None, None, expected.len()),
        "seed {seed}"
    );
}

#[test]
fn a_backlog_gives_the_same_results_however_it_is_keyed_read_and_interrupted() {
    for seed in 0..12 {
        let (input, mut random) = (eventful(seed), fastrand::Rng::with_seed(seed));
        let mut settings = settings(vec![]);
        // Short enough that some absent hosts are forgotten before they return.
        settings.sources[0].forget_after = Some(15 * MINUTE);
        settings.routes.listed.push(build!(Route {
            budget: Some(2),
            digest_after: Some(MINUTE),
            ..route("other", "a")
        }));
        (settings.routes.default.budget, settings.routes.default.digest_after) = (Some(4), Some(10 * MINUTE));
        let mut expected = run(settings.clone(), input.clone());
        // The end of a file lets go what would else wait for later steps.
        expected.outbox.retain(|(_, message)| message.time.0 <= START + 501 * MINUTE);
        assert!(expected.reports.len() > 10 && !expected.held.is_empty());

        let mut cluster = Cluster::new(build!(Settings { partitions: 1 + seed as u32 % 4, ..settings }), 3, seed);
        for event in input {
            let partition = if seed % 2 == 0 { random.usize(..3) } else { usize::from(event.entity.as_bytes()[0]) % 3 };
            cluster.send(partition, event);
        }
        cluster.wait(3 * MINUTE);
        assert_eq!(cluster.output.dead_letters, [], "seed {seed}");
        assert_same(&cluster.output, &expected, seed);
    }
}

#[test]
fn pods_that_come_and_go_give_the_same_results_on_any_partitions_and_through_restarts() {
    let input = Pods::default().events(900, |pod, t| {
        let slow =
            if pod.version == 5 { 2.0 } else { 1.0 } + if pod.place == 1 { during(t, 320..350, 2.0) } else { 0.0 };
        (pod.place != 2 || !(730..760).contains(&t)).then_some(slow)
    });
    let expected = run(settings(vec![]), input.clone());
    assert!(notices(&expected).len() >= 6, "{:?}", statuses(&expected));
    for seed in 0..4 {
        let mut cluster = Cluster::new(build!(Settings { partitions: 1 + seed as u32, ..settings(vec![]) }), 3, seed);
        let mut random = fastrand::Rng::with_seed(seed);
        input.iter().for_each(|event| cluster.send(random.usize(..3), event.clone()));
        cluster.wait(3 * MINUTE);
        assert_same(&cluster.output, &expected, seed);
    }
}

#[test]
fn a_host_that_is_judged_as_a_whole_gives_the_same_results_through_restarts() {
    let input = wide("latency", 20, 900, |series, t| restless(series, t) + during(t, 800..812, 6.0));
    let settings = with_step(5 * MINUTE, settings(vec![]));
    let expected = run(settings.clone(), input.clone());
    assert!(!notices(&expected).is_empty() && reasons(&expected).contains(&Filter::Concurrency));
    let mut cluster = Cluster::new(build!(Settings { partitions: 2, ..settings }), 1, 7);
    input.into_iter().for_each(|event| cluster.send(0, event));
    cluster.wait(10 * MINUTE);
    assert_same(&cluster.output, &expected, 7);
}

#[test]
fn roll_ups_count_the_hosts_of_all_partitions() {
    let (input, settings) = (regions(30.0), settings(rolled_up()));
    let mut cluster = Cluster::new(build!(Settings { partitions: 4, ..settings.clone() }), 3, 0);
    input.iter().cloned().enumerate().for_each(|(index, event)| cluster.send(index % 3, event));
    cluster.wait(3 * MINUTE);
    assert_same(&cluster.output, &run(settings, input), 0);
}

#[test]
fn the_traffic_ratio_counts_models_in_other_partitions_and_topics() {
    for seed in 0..8 {
        let sources = ["stats-a", "stats-b"].map(|name| build!(Source { name: name.into() })).into();
        let mut cluster = Cluster::new(build!(Settings { sources, partitions: 4, ..settings(vec![]) }), 2, seed);
        for t in 0..70 {
            let age = [("age", during(t, 50..53, 30.0))];
            cluster.send(0, model("tiny", t, 10, &age));
            cluster.send(1, model("fair", t, 90, &age));
            cluster.send(2, model("large", t, 400, &[("age", 0.0)]));
            cluster.send(3, model("largest", t, 500, &[("age", 0.0)]));
        }
        cluster.drain();
        let output = &cluster.output;
        let small = output.filtered.iter().filter(|filtered| filtered.reason == Filter::TrafficRatio);
        assert_eq!(statuses(output), [("fair", Firing), ("fair", Resolved)]);
        assert_eq!(Vec::from_iter(small.map(|filtered| &filtered.anomaly.entity[..])), ["tiny"]);
        assert_eq!(output.reports[0].traffic_ratio, Some(0.09));
    }
}

#[test]
fn an_idle_partition_holds_the_others_for_seconds_only() {
    let mut cluster = Cluster::new(settings(vec![]), 2, 0);
    (0..400).for_each(|t| cluster.send(0, host("h", t, &[("cpu", during(t, 300..301, 90.0))])));
    cluster.drain();
    cluster.idle(1..2, 4000);
    assert_eq!(cluster.output.anomalies, []);
    cluster.idle(1..2, 1000);
    assert_eq!(opened(&cluster.output, MINUTE), [("h", "cpu", 300)]);

    // What it brings when it wakes is in time for itself, and late for the host.
    cluster.send(1, host("h", 10, &[("cpu", 0.0)]));
    cluster.drain();
    let letter = &cluster.output.dead_letters[0];
    assert_eq!((letter.reject.reason, letter.partition, &letter.bytes[..]), (Reason::Late, 1, &b"original"[..]));
}

#[test]
fn new_rules_keep_what_was_learned_and_leave_no_anomaly_open() {
    let mut cluster = Cluster::new(settings(vec![]), 1, 0);
    let step = |t| host("h", t, &[("cpu", during(t, 295..299, 30.0)), ("mem", during(t, 303..304, 30.0))]);
    (0..300).for_each(|t| cluster.send(0, step(t)));
    cluster.drain();
    cluster.configure(settings(vec![build!(Rule { ignore: Some(true), ..metric(&["cpu"]) })]));
    assert_eq!(statuses(&cluster.output), [("h", Firing), ("h", Resolved)]);

    (300..306).for_each(|t| cluster.send(0, step(t)));
    cluster.drain();
    assert_eq!(opened(&cluster.output, MINUTE), [("h", "cpu", 295), ("h", "mem", 303)]);
    cluster.configure(with_step(5 * MINUTE, settings(vec![])));
    assert_eq!(statuses(&cluster.output)[2..], [("h", Firing), ("h", Resolved)]);
    assert_eq!((cluster.series(), cluster.stored_values()), ((0, 0), 1));
}

#[test]
fn days_that_are_filled_in_after_a_quiet_spell_are_put_in_order_again() {
    for seed in 0..8 {
        let mut cluster = Cluster::new(build!(Settings { partitions: 4, ..settings(vec![]) }), 1, seed);
        for days in [0..45, 45..60] {
            for t in days {
                cluster.send(0, model("tiny", t, 10, &[("age", during(t, 50..53, 30.0))]));
                ["a", "b", "c"].into_iter().for_each(|name| cluster.send(0, model(name, t, 330, &[("age", 0.0)])));
            }
            cluster.wait(20 * DAY);
        }
        assert_eq!(reasons(&cluster.output), [Filter::TrafficRatio], "seed {seed}");
        // The source's own silence is all that is reported.
        let entities = BTreeSet::from_iter(cluster.output.reports.iter().map(|report| report.entity.as_str()));
        assert_eq!(entities, BTreeSet::from(["metrics"]), "seed {seed}");
    }
}

#[test]
fn time_in_which_all_partitions_were_empty_makes_none_idle() {
    let mut cluster = Cluster::new(settings(vec![]), 2, 0);
    let send = |cluster: &mut Cluster, partition: usize, minutes: std::ops::Range<i64>| {
        minutes.for_each(|t| cluster.send(partition, host(["a", "b"][partition], t, &[("cpu", 0.0)])));
        cluster.drain();
    };
    (0..2).for_each(|partition| send(&mut cluster, partition, 0..100));
    // One partition has been empty for long enough to be idle, and the other not quite.
    cluster.idle(1..2, 1000);
    cluster.wait(4000);
    (0..2).for_each(|partition| send(&mut cluster, partition, 100..200));
    assert_eq!((cluster.output.samples, opened(&cluster.output, MINUTE)), (400, vec![]));
}

#[test]
fn a_route_that_was_told_of_a_report_hears_of_its_end_though_the_routes_have_changed() {
    let mut cluster = Cluster::new(settings(vec![]), 1, 0);
    let step = |t| host("h", t, &[("cpu", during(t, 295..303, 30.0))]);
    (0..302).for_each(|t| cluster.send(0, step(t)));
    cluster.drain();
    let mut rerouted = settings(vec![]);
    rerouted.routes.listed.push(route("new", "h"));
    cluster.configure(rerouted);
    (302..320).for_each(|t| cluster.send(0, step(t)));
    cluster.drain();
    let routes: Vec<&str> = cluster.output.outbox.iter().map(|(_, message)| &message.route[..]).collect();
    assert_eq!((routes, notices(&cluster.output)[1].status), (vec!["default"; 2], Resolved));
}

#[test]
fn a_restore_keeps_who_is_first_in_line_for_room() {
    let hosts = ["z", "a", "m"];
    let mut cluster = Cluster::new(with_step(MINUTE, settings(vec![])), 1, 1);
    for t in 0..40 {
        hosts.iter().for_each(|name| {
            cluster.send(0, host_at(name, START + t * MINUTE, json!({"up": if t == 30 { 99 } else { 1 }})))
        });
        cluster.drain();
    }
    // Steps close in that order, and so anomalies come in it.
    assert_eq!(opened(&cluster.output, MINUTE)[..3], hosts.map(|name| (name, "up", 30)));
}
