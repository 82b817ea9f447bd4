//! Reports that share a cause become one incident, which names that cause.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use watchfire_engine_core::{
    Controls, Explainer, Output, Patterns, Pipeline, Question, Route, Rule, Settings, Silence,
};
use watchfire_types::{Change, Channel, Content, Incident, Notice, Observation, Priority, ReportStatus, Time, build};

use crate::cluster::Cluster;
use crate::scenario::{MINUTE, START, calm, events, metric, read, route, run, run_under, settings};

const ONSET: i64 = 300;

/// What one member has in a minute.
struct Pod<'a> {
    service: &'a str,
    place: usize,
    t: i64,
}

impl Pod<'_> {
    /// `factor` in that service for 20 minutes from `onset` on, and else 1.
    fn times(&self, service: &str, onset: i64, factor: f64) -> f64 {
        if self.service == service && (onset..onset + 20).contains(&self.t) { factor } else { 1.0 }
    }

    fn level(&self, metric: &str, usual: f64) -> f64 {
        usual * calm(&format!("{}{}{metric}", self.service, self.place), self.t) / 100.0
    }
}

/// Four pods of each service in two zones. `fill` gives the metrics, and may change the rest of the event.
fn fleet(services: &[&str], fill: impl Fn(&Pod<'_>, &mut Value)) -> Vec<Observation> {
    let mut all = Vec::new();
    for (t, &service) in (0..ONSET + 60).flat_map(|t| services.iter().map(move |service| (t, service))) {
        for place in 0..4 {
            let (host, labels) =
                (format!("{service}-{place}"), json!({"zone": (["a", "b"][place % 2]), "env": "prod"}));
            let mut event =
                json!({"service": service, "host": host, "timestamp": START + t * MINUTE, "labels": labels});
            fill(&Pod { service, place, t }, &mut event);
            all.push(read(&event));
        }
    }
    all
}

/// `web` waits for `cart`, which waits for `db`. That is five times as slow for a while.
fn cascade() -> Vec<Observation> {
    fleet(&["web", "cart", "db", "mail"], |pod, event| {
        let db = 10.0 * Pod { service: "db", ..*pod }.times("db", ONSET, 5.0);
        let latency = BTreeMap::from([("db", db), ("cart", 20.0 + db), ("web", 50.0 + db), ("mail", 30.0)]);
        event["metrics"] = json!({"latency_ms": pod.level("latency", latency[pod.service])});
    })
}

fn sent(output: &Output) -> Vec<(&str, &Notice)> {
    let notices = output.outbox.iter().filter_map(|(_, message)| match &message.content {
        Content::Notice(notice) => Some((&message.route[..], &**notice)),
        _ => None,
    });
    notices.filter(|(_, notice)| notice.status() != ReportStatus::Resolved).collect()
}

fn headlines(output: &Output) -> Vec<&str> {
    sent(output).into_iter().map(|(_, notice)| &notice.headline[..]).collect()
}

/// Each as of its last event.
fn incidents(output: &Output) -> Vec<&Incident> {
    BTreeMap::from_iter(output.incidents.iter().map(|incident| (&incident.id, incident))).into_values().collect()
}

fn groups(output: &Output) -> Vec<String> {
    let mut all = Vec::from_iter(incidents(output).iter().map(|incident| incident.groups.join("+")));
    all.sort();
    all
}

fn with_calls(calls: &[(&str, &str)]) -> Settings {
    let calls = calls.iter().map(|&(caller, callee)| (caller.into(), callee.into())).collect();
    build!(Settings { calls, ..settings(vec![]) })
}

fn of_group(name: &str) -> Route {
    build!(Route { group: Patterns(vec![name.into()]), ..route(name, "*") })
}

#[test]
fn a_cascade_is_one_mail_that_names_its_cause_as_explain_does() {
    let (settings, input) = (settings(vec![]), cascade());
    let output = run(settings.clone(), input.clone());
    assert_eq!(headlines(&output), ["db: latency_ms 5 times as high since 05:00; 2 other services affected"]);
    let ([incident], (_, notice)) = (&incidents(&output)[..], sent(&output)[0]) else {
        panic!("{:?}", groups(&output))
    };
    assert_eq!((incident.status, incident.reports.len(), &notice.report.group[..]), (ReportStatus::Resolved, 3, "db"));
    assert!(
        incident.conclusion.starts_with("The likely cause is in db: latency_ms is 5 times as high (50"),
        "{incident:?}"
    );
    assert_eq!(Vec::from_iter(notice.exhibits.iter().map(|it| &it.group)), ["cart", "web"]);
    // Joining has delayed nothing but for the route's own minute of gathering.
    assert_eq!(output.outbox[0].1.time.0, output.reports[0].time.0 + MINUTE);

    let mut explainer = Explainer::new(&settings, build!(Question { at: Time(START + ONSET * MINUTE) })).unwrap();
    input.iter().for_each(|event| explainer.push(event).unwrap());
    let explained = explainer.finish().unwrap().0;
    let whole = explained.causes.iter().filter(|cause| cause.entity == "(all)").take(3);
    assert!(whole.map(|cause| cause.place()).eq(incident.causes.iter().map(|cause| cause.place())));
    assert_eq!((explained.causes[0].place(), explained.causes.len()), ("db".into(), 20));
}

/// Two services, each with a fault: its metric, and its onset.
fn two_faults(faults: [(&'static str, i64); 2], alter: impl Fn(&Pod<'_>, &mut Value)) -> Vec<Observation> {
    fleet(&["a", "b"], |pod, event| {
        let factor = |name| {
            ["a", "b"]
                .iter()
                .zip(faults)
                .filter(|(_, it)| it.0 == name)
                .map(|(of, it)| pod.times(of, it.1, 3.0))
                .product::<f64>()
        };
        event["metrics"] = ["latency", "error_rate", "memory"]
            .map(|name| (name, pod.level(name, 10.0 * factor(name))))
            .into_iter()
            .collect();
        alter(pod, event);
    })
}

#[test]
fn unrelated_faults_at_the_same_time_stay_two_incidents() {
    let (alike, plain) = ([("latency", ONSET); 2], |_: &Pod<'_>, _: &mut Value| ());
    let by_service =
        |label: &'static str| move |pod: &Pod<'_>, event: &mut Value| event["labels"][label] = pod.service.into();
    let scoped = build!(Settings { scope_label: Some("team".into()), ..settings(vec![]) });
    let cases = [
        (settings(vec![]), two_faults([("latency", ONSET), ("error_rate", ONSET)], plain)),
        (settings(vec![]), two_faults([("latency", ONSET), ("memory", ONSET)], plain)),
        (settings(vec![]), two_faults([("latency", ONSET), ("latency", ONSET + 8)], plain)),
        (settings(vec![]), two_faults(alike, by_service("env"))),
        (scoped, two_faults(alike, by_service("team"))),
        (with_calls(&[("a", "x"), ("b", "y")]), two_faults(alike, plain)),
    ];
    for (number, (settings, input)) in cases.into_iter().enumerate() {
        let output = run(settings, input);
        assert_eq!((groups(&output), sent(&output).len()), (vec!["a".into(), "b".into()], 2), "case {number}");
    }
    assert_eq!(groups(&run(settings(vec![]), two_faults(alike, plain))), ["a+b"]);
}

#[test]
fn a_call_or_a_shared_node_joins_troubles_of_different_kinds() {
    let faults = [("error_rate", ONSET), ("latency", ONSET)];
    let learned = |pod: &Pod<'_>, event: &mut Value| {
        event["metrics"]["traces_service_graph_request_total{client=a,server=b}"] = pod.t.into();
    };
    let configured = run(with_calls(&[("a", "b")]), two_faults(faults, |_, _| ()));
    for output in [configured, run(settings(vec![]), two_faults(faults, learned))] {
        assert_eq!(groups(&output), ["a+b"]);
        let cause = &incidents(&output)[0].causes[0];
        assert!(cause.group == "b" && cause.reason.contains("a calls it"), "{cause:?}");
    }
    let on_one_node = |_: &Pod<'_>, event: &mut Value| event["labels"]["k8s.node.name"] = "n7".into();
    assert_eq!(groups(&run(settings(vec![]), two_faults(faults, on_one_node))), ["a+b"]);
}

#[test]
fn one_caller_does_not_join_the_faults_of_two_callees() {
    let input = fleet(&["web", "db", "pay"], |pod, event| {
        let latency = pod.level("latency", 10.0 * pod.times("db", ONSET, 5.0) * pod.times("web", ONSET, 2.0));
        event["metrics"] = json!({"latency": latency, "error_rate": pod.level("errors", pod.times("pay", ONSET, 4.0))});
    });
    assert_eq!(groups(&run(with_calls(&[("web", "db"), ("web", "pay")]), input)).len(), 2);
}

#[test]
fn a_team_that_is_only_affected_hears_that_the_cause_lies_elsewhere() {
    let mut settings = settings(vec![]);
    settings.routes.listed = vec![of_group("db"), of_group("web")];
    let output = run(settings, cascade());
    let told = sent(&output).into_iter().map(|(route, it)| (route, &it.report.group[..], it.is_elsewhere));
    assert_eq!(Vec::from_iter(told), [("db", "db", false), ("default", "cart", true), ("web", "web", true)]);
    assert_eq!(headlines(&output)[2], "web: latency_ms 66% higher since 05:00; the likely cause is in db");
}

#[test]
fn a_cause_that_is_silenced_or_too_mild_for_a_report_is_still_named() {
    let matchers = vec!["group=db".to_owned().try_into().unwrap()];
    let silences = vec![Silence::new(matchers, None, Time::MAX, String::new()).unwrap()];
    let output = run_under(settings(vec![]), build!(Controls { silences }), cascade(), 1);
    assert_eq!(headlines(&output), ["cart: latency_ms 2.3 times as high since 05:00; the likely cause is in db"]);
    assert!(sent(&output)[0].1.exhibits[0].is_cause && incidents(&output)[0].affected[0].report.is_none());
}

/// `web` slows down, and a minute later `db` shows that it is the cause.
fn late_cause() -> Vec<Observation> {
    fleet(&["web", "db"], |pod, event| {
        let (latency, cpu) = (pod.times("web", ONSET, 2.0), pod.times("db", ONSET + 4, 3.0));
        event["metrics"] =
            json!({"latency": pod.level("latency", 50.0 * latency), "cpu": pod.level("cpu", 30.0 * cpu)});
    })
}

#[test]
fn another_cause_is_news_spends_no_budget_and_each_report_that_was_sent_resolves() {
    let mut settings = with_calls(&[("web", "db")]);
    (settings.routes.default.budget, settings.routes.default.channels) =
        (Some(1), vec![Channel::Email, Channel::Webhook]);
    let output = run(settings, late_cause());
    let by = |wanted: Channel| {
        let own = output.outbox.iter().filter(|(channel, _)| *channel == wanted);
        Vec::from_iter(own.map(|(_, message)| match &message.content {
            Content::Notice(it) => format!("{} {} {}", it.status().name(), it.report.group, it.report.status.name()),
            other => panic!("{other:?}"),
        }))
    };
    assert_eq!(by(Channel::Email), ["firing web firing", "updated db firing", "resolved db resolved"]);
    assert_eq!(by(Channel::Webhook)[2..], ["resolved db resolved", "resolved web resolved"]);
    let notices = sent(&output);
    assert_eq!(notices[2].1.follows.as_ref(), Some(&notices[0].1.report.id));
}

#[test]
fn a_p1_that_joins_is_sent_at_once() {
    let urgent = build!(Rule { group: Patterns(vec!["web".into()]), priority: Some(Priority::P1), ..metric(&[]) });
    let output = run(settings(vec![urgent]), cascade());
    let (first, report) = (&output.outbox[0].1, output.reports.iter().find(|report| report.group == "web").unwrap());
    assert_eq!((first.time, sent(&output)[0].1.report.priority, sent(&output).len()), (report.time, Priority::P1, 1));
}

#[test]
fn a_trouble_in_one_zone_of_several_services_is_laid_to_that_zone() {
    let input = fleet(&["a", "b", "c"], |pod, event| {
        let factor = if pod.place % 2 == 1 { pod.times(pod.service, ONSET, 3.0) } else { 1.0 };
        event["metrics"] = json!({"latency": pod.level("latency", 10.0 * factor)});
    });
    let output = run(settings(vec![]), input);
    let incident = sent(&output)[0].1.incident.as_ref().unwrap();
    assert_eq!((sent(&output).len(), &incident.causes[0].labels), (1, &[("zone".into(), "b".into())].into()));
    assert!(
        incident.conclusion.starts_with("The likely cause is in zone=b: the trouble of 3 services"),
        "{incident:?}"
    );
}

fn slow_from_the_onset(alter: impl Fn(&Pod<'_>, &mut Value)) -> Vec<Observation> {
    fleet(&["web"], |pod, event| {
        event["metrics"] = json!({"latency": pod.level("latency", 10.0 * pod.times("web", ONSET, 3.0))});
        alter(pod, event);
    })
}

#[test]
fn a_change_is_named_whether_it_was_sent_or_seen_in_a_version_or_in_new_pods() {
    let mut pipeline = Pipeline::new(settings(vec![]));
    for (minutes, summary, group) in [(-200, "long ago", "web"), (-3, "flag fast-path", "web"), (-1, "elsewhere", "db")]
    {
        let time = Time(START + (ONSET + minutes) * MINUTE);
        pipeline.declare(Change::new(time, summary, Some(group), BTreeMap::new()).unwrap()).unwrap();
    }
    slow_from_the_onset(|_, _| ()).iter().for_each(|event| pipeline.push(0, event, 0, None).unwrap());
    pipeline.finish().unwrap();
    let start = "web: latency 3 times as high since 05:00, after the";
    assert_eq!(headlines(&pipeline.output), [format!("{start} change \"flag fast-path\"")]);

    let versioned = |pod: &Pod<'_>, event: &mut Value| {
        event["labels"]["version"] = if pod.t < ONSET - 20 { "v1" } else { "v2" }.into()
    };
    let replaced =
        |pod: &Pod<'_>, event: &mut Value| event["host"] = format!("web-{}-{}", pod.t < ONSET - 20, pod.place).into();
    assert_eq!(headlines(&run(settings(vec![]), slow_from_the_onset(versioned))), [format!("{start} deploy of v2")]);
    let output = run(settings(vec![]), slow_from_the_onset(replaced));
    assert_eq!(
        (headlines(&output), output.changes.len()),
        (vec![&format!("{start} replacement of its members")[..]], 1)
    );
}

#[test]
fn with_nothing_else_the_mail_says_that_no_cause_stands_out() {
    let output = run(settings(vec![]), slow_from_the_onset(|_, _| ()));
    assert!(incidents(&output)[0].conclusion.starts_with("No cause stands out beyond web itself"));
}

#[test]
fn a_model_joins_the_hosts_that_share_a_label_with_it() {
    let joined = |team: &str| {
        let mut input = slow_from_the_onset(|_, event| event["labels"]["team"] = "feed".into());
        input.extend((0..ONSET + 60).map(|t| {
            let value = calm("age", t) * Pod { service: "", place: 0, t }.times("", ONSET, 2.0);
            let (stats, time) = (json!([{"feature": "age", "statistic": "mean", "value": value}]), START + t * MINUTE);
            read(
                &json!({"product": "rank", "model": "v8", "timestamp": time, "stats": stats, "labels": {"team": team}}),
            )
        }));
        input.sort_by_key(|event| event.time);
        groups(&run(crate::scenario::with_step(MINUTE, settings(vec![])), input))
    };
    assert_eq!([joined("feed"), joined("ads")], [vec!["rank+web"], vec!["rank", "web"]]);
}

#[test]
fn incidents_do_not_depend_on_partitions_or_crashes() {
    for (input, settings) in [(cascade(), settings(vec![])), (late_cause(), with_calls(&[("web", "db")]))] {
        let mut pipeline = Pipeline::new(settings.clone());
        input.iter().for_each(|event| pipeline.push(0, event, 0, None).unwrap());
        pipeline.flush().unwrap();
        assert_eq!(incidents(&pipeline.output).len(), 1);
        for (partitions, seed) in [(1, 1), (3, 2), (7, 3)] {
            let mut cluster = Cluster::new(build!(Settings { partitions, ..settings.clone() }), 2, seed);
            input.iter().enumerate().for_each(|(number, event)| cluster.send(number % 2, event.clone()));
            cluster.drain();
            assert_eq!(events(&cluster.output), events(&pipeline.output), "{partitions} partitions");
        }
    }
}
