//! Anomalies that are alike share a report, and roll-ups speak for their hosts.

use serde_json::json;
use watchfire_engine::{Aggregate, Output, Patterns, Rule};
use watchfire_events::ReportStatus::{Firing, Resolved, Updated};
use watchfire_events::{Filter, Observation, Priority};

use crate::scenario::*;

/// Hosts `h0`, `h1` and so on, whose metrics `cpu` and `load` are raised by `offset(host, minute)`.
fn fleet(count: i64, offset: impl Fn(i64, i64) -> f64) -> Vec<Observation> {
    let event = |t, index| host(&format!("h{index}"), t, &[("cpu", offset(index, t)), ("load", offset(index, t))]);
    (0..400).flat_map(|t| (0..count).map(move |index| (t, index))).map(|(t, index)| event(t, index)).collect()
}

fn firing(output: &Output) -> Vec<&str> {
    statuses(output).into_iter().filter(|(_, status)| *status == Firing).map(|(entity, _)| entity).collect()
}

#[test]
fn forty_hosts_that_fail_together_are_one_mail_that_lists_them() {
    // Half of them fail a step later, and they recover one by one.
    let offset = |host, t| during(t, 300 + host % 2..303 + host / 10, 30.0 + host as f64 / 10.0);
    let output = run(settings(vec![]), fleet(40, offset));
    let [mail, resolved] = notices(&output)[..] else { panic!("{:?}", statuses(&output)) };
    assert_eq!((mail.status, mail.other_entities, mail.stands_for.len()), (Firing, 39, 78));
    assert!(mail.summary.ends_with("(and 39 others)") && mail.stands_for.iter().all(|p| p.correlation >= Some(0.9)));
    let listed = output.filtered.iter().filter(|it| it.explanation.starts_with("it is listed in the report on h"));
    assert_eq!(Vec::from_iter(listed.map(|filtered| filtered.reason)), [Filter::Diversity; 80]);
    assert_eq!(opened(&output, MINUTE).len(), 82);
    let last_end = output.anomalies.iter().filter_map(|anomaly| anomaly.end).max();
    assert!(resolved.status == Resolved && Some(resolved.time) > last_end);

    let apart = run(settings(vec![Rule { diversity: Some(false), ..Rule::default() }]), fleet(40, offset));
    assert_eq!(firing(&apart).len(), 40);
}

#[test]
fn a_mirror_image_is_alike_and_the_higher_rank_leads() {
    let output = run(settings(vec![]), fleet(2, |host, t| during(t, 300..303, [-30.0, 60.0][host as usize])));
    assert_eq!(statuses(&output), [("h1", Firing), ("h1", Resolved)]);
    assert!(output.reports[0].stands_for.iter().all(|peer| peer.entity == "h0" && peer.correlation < Some(-0.9)));
}

#[test]
fn two_reports_are_kept_for_a_metric_unless_a_third_ranks_far_higher() {
    // Too few of the hosts for the whole group to have an anomaly.
    let size = |host, last| *[30.0, 30.0, last].get(host as usize).unwrap_or(&0.0);
    let staggered = |last| fleet(24, move |host, t| during(t, 300 + 6 * host..320, size(host, last)));
    let output = run(settings(vec![]), staggered(30.0));
    assert_eq!(firing(&output), ["h0", "h1"]);
    let update = output.reports.iter().find(|report| report.status == Updated).unwrap();
    assert_eq!((&update.stands_for[0].entity[..], update.stands_for[0].correlation), ("h2", None));
    assert_eq!(firing(&run(settings(vec![]), staggered(300.0))), ["h0", "h1", "h2"]);
}

#[test]
fn nobody_is_hidden_behind_a_report_that_goes_to_other_people_or_matters_less() {
    let together = || fleet(3, |host, t| during(t, 300..303, [900.0, 30.0, 30.0][host as usize]));
    let mut routed = settings(vec![]);
    routed.routes.listed.push(route("dba", "h2"));
    assert_eq!(firing(&run(routed, together())), ["(all)", "h2"]);

    let urgent = Rule { entity: Patterns(vec!["h1".into()]), priority: Some(Priority::P2), ..Rule::default() };
    assert_eq!(firing(&run(settings(vec![urgent]), together())), ["(all)", "h1"]);
}

#[test]
fn hosts_that_fall_silent_together_are_one_report() {
    let mut events = fleet(5, |_, _| 0.0);
    events.retain(|event| event.entity == "h0" || !(300..330).contains(&((event.time.0 - START) / MINUTE)));
    let output = run(settings(vec![]), events);
    assert_eq!((statuses(&output), output.reports[0].other_entities), (vec![("h1", Firing), ("h1", Resolved)], 3));
}

/// 64 hosts in two regions with two kinds of disk. `eu` is lowered by `drop` for ten minutes.
pub(crate) fn regions(drop: f64) -> Vec<Observation> {
    let event = |t: i64, index: usize| {
        let (name, region, disk) = (format!("h{index}"), ["eu", "us"][index % 2], ["ssd", "hdd"][index / 2 % 2]);
        let value = calm(&name, t * 7919) - if region == "eu" { during(t, 300..310, drop) } else { 0.0 };
        let labels = json!({"region": region, "disk": disk});
        read(
            &json!({"service": "cdn", "host": name, "timestamp": START + t * MINUTE, "metrics": {"rps": value}, "labels": labels}),
        )
    };
    // One host skips a step now and then, which must not show in a sum.
    let all = (0..340).flat_map(|t| (0..64).map(move |index| (t, index)));
    all.filter(|&(t, index)| index != 5 || t % 50 != 49).map(|(t, index)| event(t, index)).collect()
}

pub(crate) fn rolled_up() -> Vec<Rule> {
    vec![Rule {
        roll_up: Some(vec!["disk".into(), "region".into()]),
        aggregate: Some(Aggregate::Sum),
        ..Rule::default()
    }]
}

#[test]
fn a_roll_up_shows_what_no_single_host_does() {
    assert_eq!(run(settings(vec![]), regions(1.0)).reports, []);
    let output = run(settings(rolled_up()), regions(1.0));
    let eu = output.anomalies.iter().find(|anomaly| anomaly.entity == "(region=eu)").unwrap();
    assert_eq!((eu.granularity, (eu.start.0 - START) / MINUTE), (1, 300));
    assert!((eu.expected.unwrap() - 3200.0).abs() < 10.0 && (eu.value.unwrap() - 3168.0).abs() < 15.0, "{eu:?}");
    assert!(output.anomalies.iter().all(|anomaly| !anomaly.entity.contains("region=us")));
    let series: std::collections::BTreeSet<_> = output.points.iter().flatten().map(|point| &point.series).collect();
    assert_eq!(series.len(), 64 + 1 + 2 + 2 + 4);
}

#[test]
fn a_roll_up_outranks_its_hosts_and_stands_for_them() {
    let output = run(settings(rolled_up()), regions(30.0));
    let [report, _] = notices(&output)[..] else { panic!("{:?}", statuses(&output)) };
    assert!(["(all)", "(region=eu)"].contains(&&report.entity[..]), "{}", report.entity);
    assert_eq!(report.stands_for.iter().filter(|peer| peer.entity.starts_with('h')).count(), 32);
    assert!(output.anomalies.iter().filter(|a| a.entity.starts_with('h')).all(|anomaly| anomaly.granularity == 3));
}

#[test]
fn a_host_that_fails_again_while_its_report_fires_for_another_is_told_of() {
    let mut events = fleet(3, |_, _| 0.0);
    let is_down = |host: &str, t| matches!((host, t), ("h1", 200..220 | 300..) | ("h2", 200..));
    events.retain(|event| !is_down(&event.entity, (event.time.0 - START) / MINUTE));
    let output = run(settings(vec![]), events);
    let told: Vec<_> = notices(&output).iter().map(|report| (report.status, report.anomalies[0].start.0)).collect();
    assert_eq!(told, [(Firing, START + 200 * MINUTE), (Firing, START + 300 * MINUTE)]);
}

#[test]
fn a_roll_up_has_no_dip_for_one_missing_value_and_closes_when_its_metric_is_no_longer_sent() {
    let rule = Rule { roll_up: Some(Vec::new()), aggregate: Some(Aggregate::Sum), ..metric(&["req", "rx"]) };
    let event = |t, name| {
        let offsets = [("req", during(t, 300..303, 30.0)), ("rx", 0.0), ("cpu", 0.0)];
        host(name, t, &offsets[if t > 302 { 2 } else { usize::from(t == 200 && name == "a") }..])
    };
    let output = run(settings(vec![rule]), (0..330).flat_map(|t| [event(t, "a"), event(t, "b")]));
    assert_eq!(statuses(&output), [("(all)", Firing), ("(all)", Resolved), ("a", Firing)]);
    assert_eq!(output.reports[2].summary, "a: req and rx are no longer sent (and 1 other)");
    assert_eq!(output.reports[0].start.0, START + 300 * MINUTE);
}
