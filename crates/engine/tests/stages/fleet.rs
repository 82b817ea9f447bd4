//! A service is watched through pods that come and go.

use serde_json::{Value, json};
use watchfire_engine_core::{Output, Patterns, Rule, Settings};
use watchfire_types::{Observation, Resolution, build, metric};

use crate::cluster::Cluster;
use crate::retrieval::silence;
use crate::scenario::*;

/// A deployment that shares 300 requests a minute. A rolling update replaces a pod a minute.
pub(crate) struct Pods {
    count: i64,
    /// In minutes.
    deploy_every: i64,
    has_version_label: bool,
}

pub(crate) struct Pod {
    pub(crate) place: i64,
    pub(crate) version: i64,
}

impl Default for Pods {
    fn default() -> Self {
        Self { count: 4, deploy_every: 100, has_version_label: true }
    }
}

impl Pods {
    /// `slowness` gives how many times as slow as usual a pod is in a minute, or `None` if it is down.
    pub(crate) fn events(&self, minutes: i64, slowness: impl Fn(&Pod, i64) -> Option<f64>) -> Vec<Observation> {
        let mut events = Vec::new();
        for t in 0..minutes {
            let pods = (0..self.count).map(|place| Pod { place, version: (t - place).max(0) / self.deploy_every });
            let live = Vec::from_iter(pods.filter_map(|pod| Some((slowness(&pod, t)?, pod))));
            for (slowness, Pod { place, version }) in &live {
                let (name, age) = (format!("pod-{version}-{place}"), t - place - version * self.deploy_every);
                let warming = if *version > 0 && age < 3 { 2.0 } else { 1.0 };
                let metrics =
                    json!({"requests": 300.0 / live.len() as f64, "latency": calm(&name, t) * slowness * warming});
                let labels = if self.has_version_label { json!({"version": format!("v{version}")}) } else { json!({}) };
                let time = START + t * MINUTE;
                events.push(read(
                    &json!({"service": "cdn", "host": name, "timestamp": time, "metrics": metrics, "labels": labels}),
                ));
            }
        }
        events
    }
}

fn entity(pattern: &str) -> Rule {
    build!(Rule { entity: Patterns(vec![pattern.into()]) })
}

fn slow_service() -> Vec<Observation> {
    Pods::default().events(500, |_, t| Some(1.0 + during(t, 470..480, 2.0)))
}

#[test]
fn deploys_send_nothing_and_sums_are_right_while_pods_are_replaced() {
    let output = run(settings(vec![]), Pods::default().events(700, |_, _| Some(1.0)));
    assert_eq!(output.reports, []);
    assert_eq!(values(&output, "(all)", "requests"), [300.0; 700]);
    assert_eq!(values(&output, "(all)", "entities"), [4.0; 700]);
}

#[test]
fn a_bad_release_is_mailed_with_or_without_a_version_label_and_resolves_with_the_next() {
    for (has_version_label, why) in
        [(true, "version v5 are worse than those of v4"), (false, "have just started are worse")]
    {
        let pods = Pods { has_version_label, ..Pods::default() };
        let output = run(settings(vec![]), pods.events(700, |pod, _| Some(if pod.version == 5 { 1.35 } else { 1.0 })));
        assert_mails(&output, &[(500..510, "(all): latency rose")]);
        let (first, last) = (&output.reports[0], output.reports.last().unwrap());
        assert!(first.reasons.iter().any(|reason| reason.contains(why)), "{:?}", first.reasons);
        assert!(last.resolution == Some(Resolution::Recovered) && last.time.0 > START + 600 * MINUTE, "{last:?}");
    }
}

#[test]
fn a_pod_that_is_slow_from_birth_is_named_and_its_report_ends_with_it() {
    let slowness = |pod: &Pod, _| Some(if (pod.version, pod.place) == (5, 2) { 2.5 } else { 1.0 });
    let output = run(settings(vec![]), Pods::default().events(700, slowness));
    assert_mails(&output, &[(502..515, "pod-5-2: latency is")]);
    assert_eq!(output.reports.last().unwrap().resolution, Some(Resolution::Gone));
}

#[test]
fn a_primary_that_has_always_differed_is_no_fault() {
    let step =
        |t| [("db-0", 200.0), ("db-1", 0.0), ("db-2", 0.0)].map(|(name, more)| host(name, t, &[("latency", more)]));
    assert_eq!(run(settings(vec![]), (0..500).flat_map(step)).reports, []);
}

#[test]
fn a_pod_that_is_not_replaced_is_mailed_and_does_not_hide_the_death_of_its_service() {
    let is_up = |pod: &Pod, t| t < 450 || (pod.place != 3 && t < 650);
    let mut events = Pods::default().events(700, |pod, t| is_up(pod, t).then_some(1.0));
    events.extend((0..700).map(|t| build!(Observation { group: "other".into(), ..host("h", t, &[("cpu", 0.0)]) })));
    events.sort_by_key(|event| event.time);
    let output = run(settings(vec![]), events);
    assert_mails(&output, &[(450..460, "pod-4-3 has stopped"), (650..660, "All of cdn has stopped")]);
    assert!(output.reports.iter().all(|report| report.resolution.is_none()));
}

#[test]
fn scaling_up_and_back_down_sends_nothing() {
    let pods = Pods { count: 6, deploy_every: 10_000, ..Pods::default() };
    let mut events = pods.events(4400, |pod, t| (pod.place < 4 || (600..900).contains(&(t % 1440))).then_some(1.0));
    for event in events.iter_mut().filter(|event| event.entity.as_str() > "pod-0-3") {
        event.entity += &format!("-{}", (event.time.0 - START) / DAY);
    }
    assert_eq!(mails(&run(settings(vec![]), events)), []);
}

#[test]
fn dead_pods_give_way_at_the_limit_on_series() {
    let pods = Pods { deploy_every: 30, ..Pods::default() };
    let output = run(build!(Settings { max_series: 24, ..settings(vec![]) }), pods.events(700, |_, _| Some(1.0)));
    assert_eq!((output.refused_samples, values(&output, "pod-22-0", "latency").len()), (0, 30));
}

#[test]
fn a_stale_marker_retires_a_host_that_would_else_be_missed() {
    for (is_marked, series, reports) in [(true, 1, 0), (false, 2, 1)] {
        let mut cluster = Cluster::new(settings(vec![]), 1, 1);
        for t in 0..130 {
            cluster.send(0, host("a", t, &[("cpu", 0.0)]));
            let mut event = host("b", t, &[("cpu", 0.0)]);
            if t == 100 {
                event.values[0] = f64::from_bits(metric::STALE);
            }
            if t < 100 + i64::from(is_marked) {
                cluster.send(0, event);
            }
        }
        cluster.drain();
        assert_eq!((cluster.series().1, cluster.output.reports.len()), (series, reports));
    }
}

#[test]
fn what_covers_every_member_covers_the_groups_series() {
    assert_mails(&run(settings(vec![]), slow_service()), &[(470..473, "(all): latency rose")]);

    let mut routed = settings(vec![]);
    routed.routes.listed.push(route("team", "pod-*"));
    let output = run(routed, slow_service());
    assert_eq!(Vec::from_iter(output.outbox.iter().map(|(_, message)| &message.route[..])), ["team"; 2]);

    let silenced = build!(Settings { silences: vec![silence(&["entity=pod-*"], 0..500)], ..settings(vec![]) });
    assert_eq!(run(silenced, slow_service()).reports, []);
}

#[test]
fn ignored_pods_have_no_group_series_unless_a_later_rule_asks_for_them() {
    let ignored = build!(Rule { ignore: Some(true), ..entity("pod-*") });
    assert_eq!(run(settings(vec![ignored.clone()]), slow_service()).points.unwrap().len(), 0);

    let output = run(settings(vec![ignored, build!(Rule { ignore: Some(false), ..entity("(all)") })]), slow_service());
    assert_mails(&output, &[(470..473, "(all): latency rose")]);
    assert!(output.points.unwrap().iter().all(|point| point.series.entity == "(all)"));
}

/// `count` pods that are all replaced every 100 minutes. Each has the metrics for its version, age and the minute.
fn replaced(count: i64, minutes: i64, metrics: impl Fn(i64, i64, i64) -> Value) -> Output {
    let pod = |t: i64, place: i64| {
        let since = (t - 2 * place).max(0);
        host_at(
            &format!("pod-{}-{place}", since / 100),
            START + t * MINUTE,
            metrics(since / 100, since % 100, t + place),
        )
    };
    run(settings(vec![]), (0..minutes).flat_map(|t| Vec::from_iter((0..count).map(|place| pod(t, place)))))
}

#[test]
fn a_failed_last_scrape_and_a_new_uptime_send_nothing_but_a_release_that_stays_down_does() {
    // The first pods end well, since until then nothing says that they are pods.
    let metrics = |version, age, _| json!({"up": u8::from((age != 99 || version == 0) && version != 5), "uptime_seconds": 60 * age});
    assert_eq!(mails(&replaced(3, 490, metrics)), []);
    let output = replaced(3, 590, metrics);
    assert_eq!(mails(&output)[0], (503, "pod-5-0: up fell to 0, where about 1 was expected"));
    assert!(output.reports.iter().all(|report| report.resolution.is_none()));
}

#[test]
fn the_first_release_of_a_service_of_one_pod_is_judged_by_the_pod_before() {
    let output =
        replaced(1, 150, |version, _, t| json!({"latency": calm("l", t) * if version == 1 { 10.0 } else { 1.0 }}));
    assert_mails(&output, &[(100..104, "(all): latency rose")]);
    let output = replaced(1, 150, |version, _, _| json!({"success_rate": if version == 1 { 0.0 } else { 0.99 }}));
    assert_mails(&output, &[(100..104, "(all): success_rate fell")]);
}

#[test]
fn a_metric_that_a_release_no_longer_sends_is_mailed() {
    let output =
        replaced(3, 350, |version, _, t| json!({"cpu": calm("c", t), "requests": (version < 3).then_some(100)}));
    assert_mails(&output, &[(304..312, "(all): requests is no longer sent")]);
}

#[test]
fn hosts_that_were_never_alike_are_not_held_against_each_other() {
    let is_odd = |more: f64| {
        // Its own detector soon takes the bursts of `c` for a habit.
        let step = |t: i64| {
            [("a", more), ("b", 0.0), ("c", during(t.max(49) % 50, 0..6, 150.0))]
                .map(|(name, more)| host(name, t, &[("level", more)]))
        };
        let output = run(settings(vec![]), (0..900).flat_map(step));
        output.anomalies.iter().any(|anomaly| anomaly.detector == "peers")
    };
    assert_eq!([0.0, -90.0].map(is_odd), [true, false]);
}

#[test]
fn no_value_is_lost_to_the_group_when_members_come_back() {
    // Members that are away are swept once in 16 steps, so one of these pauses ends just then.
    for (start, away) in (60..76).flat_map(|start| [(start, "a"), (start, "abc")]) {
        let heard =
            move |t| "abc".chars().filter(move |&name| !(away.contains(name) && (start..start + 20).contains(&t)));
        let event = |t, name: char| host_at(&name.to_string(), START + t * MINUTE, json!({"requests": 100}));
        let events = (0..140).flat_map(|t| heard(t).map(move |name| event(t, name)));
        let sums = values(&run(settings(vec![]), events), "(all)", "requests");
        assert_eq!(sums.len(), if away == "a" { 140 } else { 120 }, "{away} from {start}");
        assert!(sums.iter().rev().take(120 - start as usize).all(|&sum| sum == 300.0), "{away} from {start}");
    }
}
