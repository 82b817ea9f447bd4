//! Rollout monitors in the service: by gRPC against Prometheus, by topic and HTTP on its own samples, and the hooks.

use std::fmt::Write;

use reqwest::Method;
use serde_json::{Value, json};
use watchfire_types::Time;

use crate::channels::alerts;
use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{printed, publish};
use crate::peers;
use crate::peers::{Server, await_mails};

const MINUTE: i64 = 60_000;
const TOKEN: &str = "sixteen-or-more-letters";
const SOURCE: &str = "[[source]]\ntopic = '@-in'\nstep = '1m'\n[[rule]]\nignore = true\nno_data = false\n";

/// Forty minutes ago.
fn change_at() -> Time {
    Time((Time::now().0 / MINUTE - 40) * MINUTE)
}

/// The requests a second and the CPU's busy share. The host `bad` needs a fifth more after the change.
fn load(host: &str, since_change: i64, random: &mut fastrand::Rng) -> (f64, f64) {
    let requests = 100.0 + 40.0 * (since_change as f64 / 6e5).sin();
    (
        requests,
        (0.1 + 0.003 * requests + 0.004 * random.f64()) * if host == "bad" && since_change > 0 { 1.2 } else { 1.0 },
    )
}

/// What Node Exporter and an HTTP server would show each 15 seconds, from four hours before until after the test.
fn exported(change: Time) -> String {
    let (mut text, mut random) = (String::new(), fastrand::Rng::with_seed(1));
    for host in ["good", "bad"] {
        let (mut requests, mut idle) = (0.0, 0.0);
        for since in (-240 * MINUTE..60 * MINUTE).step_by(15_000) {
            let (rate, busy) = load(host, since, &mut random);
            (requests, idle) = (requests + 15.0 * rate, idle + 15.0 * (1.0 - busy));
            let series = [
                ("node_cpu_seconds_total", r#",mode="idle",cpu="0""#, idle),
                ("http_requests_total", r#",code="200""#, requests),
                ("http_request_duration_seconds_bucket", r#",le="0.1""#, requests),
                ("http_request_duration_seconds_bucket", r#",le="+Inf""#, requests),
            ];
            let constants = [
                "load1",
                "memory_MemAvailable_bytes",
                "memory_MemTotal_bytes",
                "vmstat_pgmajfault",
                "disk_io_time_seconds_total",
            ];
            let more = [
                "disk_io_time_weighted_seconds_total",
                "network_transmit_bytes_total",
                "network_receive_errs_total",
                "network_transmit_errs_total",
            ];
            let constants = constants.iter().chain(&more).map(|name| (format!("node_{name}"), "", 2.0));
            for (name, labels, value) in
                series.into_iter().map(|(name, labels, x)| (name.into(), labels, x)).chain(constants)
            {
                writeln!(text, "{name}{{instance=\"{host}\"{labels}}} {value} {}", (change.0 + since) / 1000).unwrap();
            }
        }
    }
    text + "# EOF\n"
}

fn grpc(service: &Service, token: &str, calls: Value) -> Vec<Value> {
    printed(peers::python("canary_client.py").args([&service.port.to_string(), token, &calls.to_string()]))
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_grpc_client_runs_a_rollout_against_prometheus_through_a_crash_and_alertmanager_hears_once() {
    let (kafka, change, [prometheus, alertmanager, closed]) =
        (Kafka::new(), change_at(), [(); 3].map(|()| free_port()));
    let config = format!(
        "format = 'avro'\n{SOURCE}[alertmanager]\nurls = 'http://127.0.0.1:{alertmanager}'\n[rollout]\nmax_monitors = 1\n\
         [[prometheus]]\nurl = 'http://127.0.0.1:{prometheus}'\n[[prometheus]]\nname = 'down'\nurl = 'http://127.0.0.1:{closed}'"
    );
    let [mut first, mut second] = [(); 2].map(|()| Service::new(&kafka, &config));
    second.edit_config("[http]", &format!("[http]\ntoken = '{TOKEN}'"));
    let _peers = [
        Server::prometheus(prometheus, &first.path("prometheus"), "", &exported(change)),
        Server::alertmanager(alertmanager, &first.path("alertmanager"), closed),
    ];
    first.start();
    let health = json!([["health", {"service": "watchfire.canary.v1.CanaryMonitor"}]]);
    eventually("health", || (grpc(&first, "", health.clone())[0]["status"] == "SERVING").then_some(()));

    let cpu = json!([{"targets": ["cpu_utilization"], "context": ["request_rate"]}]);
    let rollout = |host: &str, more: Value| {
        let mut rollout = json!({"service": "cdn", "host": host, "source": "prometheus", "change_at": change, "before": "12600s", "monitors": cpu});
        rollout.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        json!({"rollout": rollout})
    };
    let built_in = "cpu_utilization cpu_saturation memory_utilization memory_saturation disk_utilization disk_saturation \
                    network_throughput network_errors error_rate request_duration_p99";
    let all = json!({"monitors": [{"targets": Vec::from_iter(built_in.split(' ')), "context": ["request_rate"]}]});
    let query = |query: &str| json!({"monitors": [{"targets": ["x"]}], "metrics": [{"name": "x", "query": query}]});
    let periodic = rollout("bad", json!({"id": "v2", "periodic": {"every": "2s"}}));
    let answers = grpc(
        &first,
        "",
        json!([
            ["health", {"service": "other"}],
            ["reflection", {"symbol": "watchfire.canary.v1.CanaryMonitor"}],
            ["CheckCanary", rollout("good", all)],
            ["CheckCanary", rollout("good", json!({"step": "1s", "monitors": [{"targets": ["node_load1"]}]}))],
            ["CheckCanary", rollout("absent", json!({}))],
            ["BeginCanaryMonitor", periodic],
            ["BeginCanaryMonitor", periodic],
            ["BeginCanaryMonitor", rollout("good", json!({"id": "v2"}))],
            ["BeginCanaryMonitor", rollout("good", json!({}))],
            ["GetCanaryStatus", {"monitor_id": "v1"}],
            ["CheckCanary", rollout("good", json!({"source": format!("http://127.0.0.1:{prometheus}")}))],
            ["CheckCanary", rollout("good", json!({"source": "down"}))],
            ["CheckCanary", rollout("good", json!({"monitors": [{"name": "magic", "targets": ["x"]}]}))],
            ["CheckCanary", rollout("good", query("node_load1"))],
            ["CheckCanary", rollout("good", query("sum("))],
        ]),
    );
    assert!(answers[0].as_str().unwrap().starts_with("NOT_FOUND") && answers[1].as_array().unwrap().len() == 4);
    let statuses = [2, 3, 4].map(|at| answers[at]["canary_status"].as_str().unwrap_or_default());
    assert_eq!(
        statuses,
        ["CANARY_STATUS_HEALTHY", "CANARY_STATUS_HEALTHY", "CANARY_STATUS_INCONCLUSIVE"],
        "{answers:#?}"
    );
    // That is more than Prometheus gives for one request.
    assert_eq!(answers[3]["verdict"]["findings"][0]["steps_before"], 12_600);
    assert!(answers[5]["monitor_id"] == "v2" && answers[5] == answers[6], "{answers:#?}");
    let refusals = [
        "ALREADY_EXISTS: id:",
        "RESOURCE_EXHAUSTED: there are 1 monitors",
        "NOT_FOUND",
        "INVALID_ARGUMENT: source: give the name",
        "UNAVAILABLE: the source down",
        "INVALID_ARGUMENT: monitors[0].name: unknown variant `magic`",
        "INVALID_ARGUMENT: metrics: x has 2 series",
        "INVALID_ARGUMENT: metrics: prometheus refuses the query for x: ",
    ];
    for (answer, start) in answers[7..].iter().zip(refusals) {
        assert!(answer.as_str().is_some_and(|text| text.starts_with(start)), "{answer}");
    }
    let sides = |canary: &str, mut more: Value| {
        (more["canary"], more["baseline"]) = (json!(canary), json!("instance=*"));
        json!(["CheckCanary", rollout("", more)])
    };
    let own = |query: &str| json!({"monitors": [{"targets": ["x"]}], "metrics": [{"name": "x", "query": query}]});
    let every = json!({"monitors": [{"targets": Vec::from_iter(built_in.split(' ')), "context": ["request_rate"]}]});
    let calls = [
        sides("host=b?d", json!({})),
        sides("instance!=bad", every),
        sides("host=good", own("sum by (instance) (node_load1{$side})")),
        sides("host=\"a.\"}", json!({})),
        sides("host=good", own("node_load1")),
    ];
    let answers = grpc(&first, "", json!(calls));
    let said = [0, 1, 2, 3].map(|at| answers[at]["verdict"]["verdict"].as_str().unwrap_or_default());
    assert_eq!(said, ["unhealthy", "healthy", "healthy", "inconclusive"], "{answers:#?}");
    assert!((answers[0]["verdict"]["findings"][0]["effect"]["estimate"].as_f64().unwrap() - 0.2).abs() < 0.01);
    assert!(answers[4].as_str().unwrap().contains("must have $side"));
    let alert = eventually("an alert", || alerts(alertmanager).pop());
    assert_eq!((&alert["labels"]["rollout"], &alert["labels"]["entity"]), (&json!("v2"), &json!("bad")));

    first.kill();
    second.start().await_ready();
    let id = json!({"monitor_id": "v2"});
    assert!(
        grpc(&second, "wrong", json!([["RetireCanaryMonitor", id]]))[0]
            .as_str()
            .unwrap()
            .starts_with("UNAUTHENTICATED")
    );
    let answers =
        grpc(&second, TOKEN, json!([["GetCanaryStatus", id], ["RetireCanaryMonitor", id], ["GetCanaryStatus", id]]));
    assert_eq!(
        (&answers[0]["canary_status"], &answers[2]["verdict"]["retired"]),
        (&json!("CANARY_STATUS_UNHEALTHY"), &json!(true))
    );
    eventually("the resolve", || alerts(alertmanager).is_empty().then_some(()));
    assert_eq!((kafka.await_records("reports", 2).len(), kafka.await_records("verdicts", 2).len()), (2, 2));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn an_event_and_the_hooks_judge_the_services_own_samples_and_mail_goes_out() {
    let (kafka, change, smtp, mut random) = (Kafka::new(), change_at(), free_port(), fastrand::Rng::with_seed(2));
    let mut service = Service::new(
        &kafka,
        &format!("{SOURCE}[email]\nsmtp = 'smtp://127.0.0.1:{smtp}'\nfrom = 'w@example.com'\nto = 'o@example.com'"),
    );
    let _mailbox = Server::start("smtp_server.py", smtp, service.folder.path(), &[]);
    let event = |(minute, host): (i64, &str)| {
        let (requests, cpu) = load(host, minute * MINUTE, &mut random);
        json!({"service": "cdn", "host": host, "timestamp": change.0 + minute * MINUTE, "metrics": {"cpu": cpu, "requests": requests}})
    };
    let events: Vec<Value> = (-200..=40).flat_map(|minute| [(minute, "good"), (minute, "bad")]).map(event).collect();
    publish(&service, &events, &[]);
    service.start().await_ready();
    let rollout = |host: &str| json!({"service": "cdn", "host": host, "change_at": change, "monitors": [{"targets": ["cpu"], "context": ["requests"]}]});
    let post = |path: &str, body: &Value| {
        let (status, text) = service.request(Method::POST, path, body);
        (status, serde_json::from_str::<Value>(&text).unwrap_or_default())
    };
    eventually("the samples", || (post("/verdicts", &rollout("good")).1["verdict"] == "healthy").then_some(()));

    let mut bad = rollout("bad");
    (bad["id"], bad["periodic"]) = (json!("by-event"), json!({"every": "1s", "retire_after": "6s"}));
    kafka.send(
        "rollouts",
        [bad.to_string(), bad.to_string(), r#"{"host": 7}"#.into()].map(|event| (0, String::new(), event)),
    );
    let verdicts = kafka.await_events("verdicts", 2);
    assert_eq!(
        Vec::from_iter(verdicts.iter().map(|v| format!("{} {}", v["verdict"], v["retired"]))),
        ["\"unhealthy\" false", "\"unhealthy\" true"]
    );
    assert!(
        await_mails(service.folder.path(), 1)[0]
            .subject()
            .unwrap()
            .contains("[cdn] bad is unhealthy since its rollout: cpu is")
    );
    assert_eq!((kafka.await_events("reports", 2).len(), kafka.read("dead").len()), (2, 1));
    assert!(service.get("/rollouts/by-event").unwrap().1.contains(r#""verdict":"unhealthy""#));

    assert_eq!(post("/silences", &json!({"matchers": ["rollout=hushed"], "duration": "1h"})).0, 201);
    service.await_metric("silences", "", 1.0);
    bad["id"] = json!("hushed");
    kafka.send("rollouts", [(0, String::new(), bad.to_string())]);
    assert_eq!(kafka.await_events("verdicts", 4)[3]["verdict"], "unhealthy");
    assert_eq!(kafka.read("reports").len(), 2);

    let (status, begun) = post("/rollouts", &rollout("good"));
    let path = format!("/rollouts/{}", begun["rollout"]["id"].as_str().unwrap());
    let early = service.get(&format!("{path}?end={}", Time(change.0 + 2 * MINUTE))).unwrap().1;
    assert!(
        status == 201 && early.contains("has data for 2 steps of 1 minute after the change; it takes 10"),
        "{early}"
    );
    assert_eq!(
        [&path[..], "/rollouts/none"].map(|path| service.request(Method::DELETE, path, &json!({})).0),
        [204, 404]
    );
    assert_eq!(post("/rollouts", &json!({"hosts": []})).0, 400);
    assert_eq!(
        service.builder(Method::POST, "/rollouts").body(rollout("good").to_string()).send().unwrap().status(),
        415
    );

    let argo = [rollout("good"), rollout("bad"), json!({"id": "x"})].map(|body| post("/hooks/argo", &body));
    assert_eq!(
        argo.map(|(status, body)| format!("{status} {}", body["verdict"])),
        ["200 \"healthy\"", "200 \"unhealthy\"", "200 \"inconclusive\""]
    );
    for (host, wanted) in
        [("good", [200, 200, 200, 412, 200]), ("bad", [200, 412, 412, 200, 200]), ("absent", [200, 200, 412, 412, 200])]
    {
        let canary = json!({"name": "web", "namespace": "shop", "phase": "Progressing", "metadata": {"rollout": rollout(host).to_string()}});
        let hooks = ["pre-rollout", "rollout", "confirm-promotion", "rollback", "post-rollout"];
        assert_eq!(hooks.map(|hook| post(&format!("/hooks/flagger/{hook}"), &canary).0), wanted, "{host}");
    }
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_bad_canary_is_mailed_and_blamed_and_no_verdict_outlives_its_attempt() {
    let (kafka, change, smtp, mut random) = (Kafka::new(), change_at(), free_port(), fastrand::Rng::with_seed(3));
    let mut service = Service::new(
        &kafka,
        &format!(
            "format = 'avro'\n[[source]]\ntopic = '@-in'\nstep = '1m'\n[[rule]]\nno_data = false\n[[prometheus]]\nurl = 'http://127.0.0.1:{}'\n\
             [email]\nsmtp = 'smtp://127.0.0.1:{smtp}'\nfrom = 'w@example.com'\nto = 'o@example.com'",
            free_port()
        ),
    );
    let _mailbox = Server::start("smtp_server.py", smtp, service.folder.path(), &[]);
    // The host web-0 is upgraded in place, and is then three times as slow.
    let mut events = |minutes: std::ops::Range<i64>| {
        let event = |(minute, host): (i64, usize)| {
            let (version, factor) = if host == 0 && minute >= 0 { ("v2", 3.0) } else { ("v1", 1.0) };
            let metrics =
                json!({"latency_ms": factor * (80.0 + 4.0 * random.f64()), "requests": random.u32(900..1100)});
            json!({"service": "shop", "host": format!("web-{host}"), "timestamp": change.0 + minute * MINUTE, "metrics": metrics, "labels": {"version": version}})
        };
        Vec::from_iter(minutes.flat_map(|minute| [0, 1, 2].map(|host| (minute, host))).map(event))
    };
    publish(&service, &events(-300..7), &[]);
    service.start().await_ready();
    let post = |path: &str, body: &Value| {
        let (status, text) = service.request(Method::POST, path, body);
        (status, serde_json::from_str::<Value>(&text).unwrap_or_default())
    };
    let monitors = json!([{"targets": ["latency_ms"], "context": ["requests"]}]);
    let mut rollout = json!({"service": "shop", "canary": "version=v2", "change_at": change, "monitors": monitors});
    let steps = || post("/verdicts", &rollout).1["findings"][0]["steps_after"].as_i64();
    eventually("the samples", || (steps() == Some(2)).then_some(()));
    // The next verdict goes on from what the first has read.
    publish(&service, &events(7..12), &[]);
    eventually("more samples", || (steps() == Some(7)).then_some(()));

    let flagger = |hook: &str, checksum: &str, rollout: &Value| {
        let body = json!({"name": "web", "namespace": "shop", "checksum": checksum, "metadata": {"rollout": rollout.to_string()}});
        post(&format!("/hooks/flagger/{hook}"), &body).0
    };
    let hooks =
        |checksum: &str| ["rollout", "confirm-promotion", "rollback"].map(|hook| flagger(hook, checksum, &Value::Null));
    assert_eq!(hooks("a"), [200, 404, 404]);
    assert_eq!(
        (flagger("pre-rollout", "a", &rollout), hooks("a"), hooks("fix")),
        (200, [412, 412, 200], [200, 412, 412])
    );
    let away = json!({"source": "prometheus", "canary": "a=b", "baseline": "a=c", "monitors": monitors});
    assert_eq!((flagger("pre-rollout", "b", &away), flagger("rollout", "b", &away)), (200, 200));

    (rollout["id"], rollout["periodic"]) = (json!("web-v2"), json!({"every": "1s"}));
    assert_eq!(post("/hooks/argo", &rollout).1["verdict"], "unhealthy");
    let mail = eventually("the canary's mail", || {
        let all = await_mails(service.folder.path(), 1);
        let own = all
            .iter()
            .find(|mail| mail.subject().unwrap().contains("the canary version=v2 is unhealthy: latency_ms is"));
        own.map(|mail| mail.body_html(0).unwrap().into_owned())
    });
    assert!(mail.contains("/console/rollouts/web%2Dv2") && !mail.contains("/console/series"), "{mail}");
    assert!(service.get("/console/rollouts/web%2Dv2").unwrap().1.contains("<th>Canary</th>"));
    kafka.await_records("verdicts", 1);
    publish(&service, &events(12..40), &[]);
    eventually("the blame", || {
        let incidents: Value = serde_json::from_str(&service.get("/incidents")?.1).ok()?;
        let id = incidents.pointer("/0/id").or(incidents.pointer("/incidents/0/id"))?.as_str()?;
        service.get(&format!("/incidents/{id}")).filter(|(_, text)| text.contains("rollout web-v2, judged unhealthy"))
    });
    assert_eq!(service.request(Method::DELETE, "/rollouts/web-v2", &json!({})).0, 204);
    assert_eq!(post("/hooks/argo", &rollout).1["verdict"], "inconclusive");
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn past_its_budget_a_verdict_takes_the_steps_that_detection_keeps() {
    let (kafka, change, mut random) = (Kafka::new(), change_at(), fastrand::Rng::with_seed(5));
    let source = "[[source]]\ntopic = '@-in'\nstep = '1m'\n[[rule]]\nno_data = false\n[[rule]]\nmetric = 'hidden'\nignore = true\n";
    let mut service = Service::new(&kafka, &format!("{source}[rollout]\nmax_read = '1MiB'"));
    let (mut events, mut totals) = (Vec::new(), [0.0; 12]);
    for (second, host) in (-300 * 60..30 * 60).step_by(30).flat_map(|second| (0..12).map(move |host| (second, host))) {
        let (version, factor) = if host == 0 && second >= 0 { ("v2", 3.0) } else { ("v1", 1.0) };
        totals[host] += 30.0 * factor * (1.0 + 0.05 * random.f64());
        let metrics =
            json!({"latency_ms": factor * (80.0 + 4.0 * random.f64()), "cpu_seconds_total": totals[host], "hidden": 1});
        // Each host's samples alone are over the budget.
        let mut labels = Value::from_iter((0..8).map(|at| (format!("note_{at}"), "x".repeat(250))));
        labels["version"] = json!(version);
        events.push(json!({"service": "shop", "host": format!("web-{host}"), "timestamp": change.0 + second * 1000, "metrics": metrics, "labels": labels}));
    }
    publish(&service, &events, &[]);
    service.start().await_ready();
    service.await_metric("samples_total", "", 2.0 * events.len() as f64);
    let ask = |mut rollout: Value, metric: &str| {
        (rollout["service"], rollout["change_at"], rollout["warm_up"]) = (json!("shop"), json!(change), json!("0s"));
        rollout["monitors"] = json!([{"targets": [metric]}]);
        let path = format!("/verdicts?end={}", Time(change.0 + 25 * MINUTE));
        let verdict: Value = serde_json::from_str(&service.request(Method::POST, &path, &rollout).1).unwrap();
        let finding = &verdict["findings"][0];
        json!([verdict["verdict"], finding["steps_before"], finding["steps_after"]])
    };
    // Samples come every 30 seconds, so only detection's steps give 300 and 25.
    assert_eq!(ask(json!({"host": "web-0"}), "latency_ms"), json!(["unhealthy", 300, 25]));
    assert_eq!(ask(json!({"host": "web-1"}), "latency_ms"), json!(["healthy", 300, 25]));
    assert_eq!(ask(json!({"host": "web-0"}), "cpu_seconds_total"), json!(["unhealthy", 299, 24]));
    assert_eq!(ask(json!({"host": "web-1"}), "hidden"), json!(["healthy", 600, 50]));
    let canary = ask(json!({"canary": "version=v2"}), "latency_ms");
    assert_eq!((&canary[0], &canary[2]), (&json!("unhealthy"), &json!(25)));

    let monitor = json!({"id": "asked", "service": "shop", "host": "web-0", "change_at": change, "monitors": [{"targets": ["latency_ms"]}]});
    assert!(service.request(Method::POST, "/rollouts", &monitor).0 < 300);
    assert!(service.get("/rollouts/asked").unwrap().1.contains("unhealthy"));
    eventually("the change", || {
        service.get("/changes").filter(|(_, text)| text.contains("rollout asked, judged unhealthy"))
    });
}
