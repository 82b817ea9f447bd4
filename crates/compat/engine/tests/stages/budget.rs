//! Each route's daily budget goes to the highest ranks, and the rest to a digest.

use watchfire_engine::{Output, Rule, Settings};
use watchfire_events::ReportStatus::{Firing, Resolved};
use watchfire_events::{Content, Digest, Hold, Priority, Time};

use crate::scenario::*;

/// Each host has a metric of its own name, which spikes at that minute by that size.
fn spiking(settings: Settings, spikes: &[(&str, i64, f64)]) -> Output {
    let end = spikes.iter().map(|spike| spike.1).max().unwrap() + 100;
    let step = |t| spikes.iter().map(move |&(name, at, size)| host(name, t, &[(name, during(t, at..at + 3, size))]));
    run_in_batches(settings, (0..end).flat_map(step), 50)
}

fn with_budget(budget: u32, rules: Vec<Rule>) -> Settings {
    let mut settings = settings(rules);
    settings.routes.default.budget = Some(budget);
    settings
}

fn sent(output: &Output, status: watchfire_events::ReportStatus) -> Vec<&str> {
    notices(output).into_iter().filter(|report| report.status == status).map(|report| &report.entity[..]).collect()
}

fn digests(output: &Output) -> Vec<(i64, &Digest)> {
    let parcels = output.parcels.iter().map(|(_, parcel)| ((parcel.time.0 - START) / MINUTE, &parcel.content));
    parcels
        .filter_map(|(t, content)| if let Content::Digest(digest) = content { Some((t, digest)) } else { None })
        .collect()
}

fn listed(digest: &Digest) -> Vec<&str> {
    digest.reports.iter().map(|held| &held.entity[..]).collect()
}

#[test]
fn the_budget_goes_to_the_highest_ranks_of_the_wait_and_is_new_each_day() {
    let spikes = [("a", 300, 20.0), ("b", 300, 60.0), ("c", 301, 200.0), ("d", 900, 500.0), ("e", 1500, 20.0)];
    let output = spiking(with_budget(2, vec![]), &spikes);
    assert_eq!(sent(&output, Firing), ["c", "b", "e"]);
    assert_eq!(sent(&output, Resolved), ["b", "c", "e"]);
    let [(1440, digest)] = digests(&output)[..] else { panic!("{:?}", digests(&output)) };
    assert_eq!(
        (listed(digest), digest.reports[1].resolved, digest.reports[1].reason),
        (vec!["d", "a"], true, Hold::Budget)
    );
    assert_eq!(statuses(&output).len(), 10);
}

#[test]
fn p1_neither_waits_nor_spends() {
    let urgent = vec![Rule { priority: Some(Priority::P1), ..metric(&["p*"]) }];
    let output =
        spiking(with_budget(1, urgent), &[("p", 300, 20.0), ("a", 350, 20.0), ("b", 400, 20.0), ("pp", 450, 20.0)]);
    assert_eq!(sent(&output, Firing), ["p", "a", "pp"]);
    assert_eq!(output.parcels[0].1.time, Time(START + 301 * MINUTE));
}

#[test]
fn each_route_has_its_own_budget_least_rank_and_digest() {
    let mut settings = with_budget(1, vec![]);
    let picky = watchfire_engine::Route { min_rank: Some(3.0), digest_after: Some(30 * MINUTE), ..route("dba", "db*") };
    settings.routes.listed.push(picky);
    let output = spiking(settings, &[("a", 300, 20.0), ("db1", 320, 20.0), ("db2", 330, 500.0), ("db3", 340, 500.0)]);
    assert_eq!(sent(&output, Firing), ["a", "db2", "db3"]);
    let [(352, digest)] = digests(&output)[..] else { panic!("{:?}", digests(&output)) };
    assert_eq!((listed(digest), digest.reports[0].reason), (vec!["db1"], Hold::MinRank));
}

#[test]
fn a_flood_is_ten_mails_and_a_digest_that_counts_all_the_rest() {
    let names: Vec<String> = (0..150).map(|index| format!("h{index}")).collect();
    let spikes: Vec<_> = (0..).zip(&names).map(|(index, name)| (&name[..], 100 + index % 3, 50.0)).collect();
    let output = spiking(settings(vec![]), &spikes);
    let (_, digest) = digests(&output)[0];
    assert_eq!((sent(&output, Firing).len(), digest.reports.len(), digest.more), (10, 100, 40));
}

#[test]
fn the_day_is_the_local_one() {
    let settings = Settings { time_zone: "Asia/Tokyo".into(), ..with_budget(1, vec![]) };
    let output = spiking(settings, &[("a", 300, 20.0), ("b", 850, 20.0), ("c", 950, 20.0)]);
    assert_eq!((sent(&output, Firing), digests(&output)[0].0), (vec!["a", "c"], 900));
}

#[test]
fn a_route_that_is_often_over_its_budget_saves_it_for_high_ranks() {
    let names: Vec<String> =
        (0..9).map(|index| format!("{}{}", ["small", "middling", "large"][index % 3], index / 3)).collect();
    let spike = |(index, name): (usize, &'_ String)| {
        (name.clone(), 1440 * (index / 3) + 200 + 100 * (index % 3), [20.0, 60.0, 300.0][index % 3])
    };
    let spikes: Vec<_> = names.iter().enumerate().map(spike).collect();
    let spikes: Vec<_> = spikes
        .iter()
        .filter(|spike| spike.0 != "middling2")
        .map(|(name, at, size)| (&name[..], *at as i64, *size))
        .collect();
    assert_eq!(sent(&spiking(with_budget(1, vec![]), &spikes), Firing), ["small0", "small1", "large2"]);
}
