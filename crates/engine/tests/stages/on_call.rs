//! Routes and rules that go by labels, runbooks, acknowledgements and escalation.

use watchfire_engine_core::{Controls, Matcher, Output, Pipeline, Route, Rule, Settings, Silence, Subscription};
use watchfire_types::{Action, ActionKind, Channel, Content, Observation, Priority, Resolution, Time, build};

use crate::cluster::Cluster;
use crate::scenario::*;

fn matchers(text: &str) -> Vec<Matcher> {
    Matcher::all_of(text).unwrap()
}

fn labelled(event: Observation, env: &str) -> Observation {
    build!(Observation { group: event.entity.clone(), labels: ["env", env].into_iter().collect(), ..event })
}

/// Each message as `MINUTE ROUTE STATUS ENTITY`.
fn told(output: &Output) -> Vec<String> {
    let all = output.outbox.iter().filter_map(|(_, message)| {
        let (status, notice) = match &message.content {
            Content::Notice(notice) if notice.escalation.is_some() => ("escalated", notice),
            Content::Notice(notice) => (notice.status().name(), notice),
            Content::Acknowledgement(notice) => ("acknowledged", notice),
            _ => return None,
        };
        Some(format!("{} {} {status} {}", (message.time.0 - START) / MINUTE, message.route, notice.report.entity))
    });
    all.collect()
}

fn without_minutes(output: &Output) -> Vec<String> {
    told(output).iter().map(|line| line.split_once(' ').unwrap().1.into()).collect()
}

#[test]
fn rules_and_routes_go_by_labels_and_priority_and_follow_a_new_label() {
    let mut settings = settings(vec![
        build!(Rule { matchers: matchers("env=prod"), priority: Some(Priority::P1) }),
        build!(Rule { matchers: matchers("priority=P1"), runbook: Some("https://wiki/a".into()) }),
        build!(Rule { matchers: matchers("env=lab"), ignore: Some(true) }),
    ]);
    settings.routes.listed = vec![build!(Route { matchers: matchers("env=prod priority=P1"), ..route("pager", "*") })];
    let step = |t| {
        let spike = |name, at| host(name, t, &[("cpu", during(t, at..at + 3, 60.0))]);
        let moved = if t < 50 { "dev" } else { "prod" };
        [("a", 100, "prod"), ("b", 200, "dev"), ("c", 300, "lab"), ("d", 400, moved)]
            .map(|(name, at, env)| labelled(spike(name, at), env))
    };
    let output = run(settings.clone(), (0..450).flat_map(step));
    let sent = [
        "pager firing a",
        "pager resolved a",
        "default firing b",
        "default resolved b",
        "pager firing d",
        "pager resolved d",
    ];
    assert_eq!(without_minutes(&output), sent);
    let runbooks = Vec::from_iter(notices(&output).iter().map(|report| report.runbook.is_some()));
    assert_eq!(runbooks, [true, true, false, false, true, true]);

    let mut cluster = Cluster::new(build!(Settings { partitions: 2, ..settings }), 1, 1);
    (0..450).flat_map(step).for_each(|event| cluster.send(0, event));
    cluster.drain();
    assert_eq!(events(&cluster.output), events(&output));
}

/// `ops` escalates to `lead`, and that to `boss`.
fn escalating() -> Settings {
    let mut settings = settings(vec![]);
    let route = |name: &str, to: Option<&str>| {
        let escalation = to.map(|to| (to.into(), 10 * MINUTE));
        build!(Route {
            escalation,
            is_for_escalations: name != "ops",
            channels: vec![Channel::PagerDuty],
            ..route(name, "*")
        })
    };
    settings.routes.listed = vec![route("ops", Some("lead")), route("lead", Some("boss")), route("boss", None)];
    settings
}

/// It grows much worse at 106, and is over at 140.
fn outage(t: i64) -> Observation {
    host("a", t, &[("cpu", during(t, 100..140, 30.0) + during(t, 106..140, 900.0))])
}

fn acknowledged_at(minute: i64) -> Output {
    let mut pipeline = Pipeline::new(escalating());
    for t in 0..200 {
        pipeline.push(0, &outage(t), t, None).and_then(|()| pipeline.flush()).unwrap();
        if let Some(incident) = pipeline.output.incidents.last().cloned().filter(|_| t >= minute && t < minute + 2) {
            pipeline.act(&incident, build!(Action { kind: ActionKind::Acknowledge, by: format!("kim{t}") })).unwrap();
        }
    }
    pipeline.output
}

#[test]
fn what_nobody_acknowledges_goes_on_from_route_to_route_through_crashes() {
    let output = acknowledged_at(999);
    let first = ["102 ops firing a", "108 ops updated a", "112 lead escalated a", "122 boss escalated a"];
    assert_eq!(told(&output)[..4], first);
    assert_eq!(without_minutes(&output)[4..], ["ops resolved a", "lead resolved a", "boss resolved a"]);
    for seed in 0..3 {
        let mut cluster = Cluster::new(build!(Settings { partitions: 3, ..escalating() }), 1, seed);
        (0..200).for_each(|t| cluster.send(0, outage(t)));
        cluster.drain();
        assert_eq!(told(&cluster.output), told(&output), "seed {seed}");
    }
}

#[test]
fn an_acknowledgement_ends_repeats_and_escalation_and_reaches_all_who_were_paged() {
    let early = acknowledged_at(105);
    assert_eq!(without_minutes(&early), ["ops firing a", "ops acknowledged a", "ops resolved a"]);
    assert_eq!(early.incidents.last().unwrap().acknowledged_by.as_deref(), Some("kim105"));
    let both = [
        "ops firing a",
        "ops updated a",
        "lead escalated a",
        "ops acknowledged a",
        "lead acknowledged a",
        "ops resolved a",
        "lead resolved a",
    ];
    assert_eq!(without_minutes(&acknowledged_at(118)), both);
}

#[test]
fn a_report_that_is_called_over_resolves_by_hand() {
    let mut pipeline = Pipeline::new(settings(vec![]));
    for t in 0..120 {
        pipeline.push(0, &outage(t), t, None).and_then(|()| pipeline.flush()).unwrap();
        if t == 110 {
            let id = &pipeline.output.reports[0].id;
            pipeline.control(build!(Controls { accepted: [id.clone()].into(), resolved: [id.clone()].into() }));
        }
    }
    assert_eq!(
        Vec::from_iter(pipeline.output.reports.iter().map(|it| it.resolution)),
        [None, None, Some(Resolution::Manual)]
    );
}

#[test]
fn a_silence_that_recurs_holds_only_in_its_hours() {
    let silence = Silence::new(matchers("entity=a"), None, Silence::ENDLESS, String::new()).unwrap();
    // The first day is a Thursday, and Tokyo is nine hours ahead.
    let silences = vec![silence.recurring(Some("Thu 11:00-12:00 Asia/Tokyo".to_owned().try_into().unwrap()))];
    let step = |t| host("a", t, &[("cpu", during(t, 130..133, 60.0) + during(t, 300..303, 60.0))]);
    let output = run_under(settings(vec![]), build!(Controls { silences }), (0..350).map(step), 1);
    assert_eq!((output.reports[0].start, output.reports.len()), (Time(START + 300 * MINUTE), 2));
    assert!(output.filtered[0].explanation.ends_with("covers it every Thu 11:00-12:00 Asia/Tokyo"));
}

#[test]
fn a_personal_subscription_mutes_nobody_and_hears_only_of_its_metrics() {
    let recipients = vec!["owner@example.com".into()];
    let own = build!(Subscription {
        group: "*".into(),
        entity: "a".into(),
        features: vec!["mem".into()],
        recipients,
        personal: true
    });
    let step = |t| host("a", t, &[("cpu", during(t, 100..103, 60.0)), ("mem", during(t, 200..203, 60.0))]);
    let output = run(settings(vec![]).subscribed([&own].into_iter()), (0..250).map(step));
    let firing = Vec::from_iter(told(&output).into_iter().filter(|line| line.contains("firing")));
    assert_eq!(firing, ["102 default firing a", "202 default firing a", "202 subscription */a firing a"]);
}
