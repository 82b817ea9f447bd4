//! Health, logs, secure connections, and time while nothing arrives.

use std::net::{TcpListener, TcpStream};

use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port, required};
use crate::input::{SOURCE, UNLIKE, event, one_spike_each, publish};
use crate::peers::{Server, await_mails};

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn tls_and_scram_work_with_a_password_from_the_environment_that_is_never_logged() {
    let (kafka, password) = (Kafka::new(), required("KAFKA_PASSWORD"));
    let keys = format!(
        "partitions = 1\n[kafka.properties]\n'security.protocol' = 'SASL_SSL'\n'sasl.mechanism' = 'SCRAM-SHA-256'\n\
         'sasl.username' = 'watchfire'\n'sasl.password' = {{ env = 'THE_PASSWORD' }}\n'ssl.ca.location' = '{}'",
        required("KAFKA_CA_FILE"),
    );
    let rest = format!("{SOURCE}[log]\nformat = 'json'\nlevel = 'trace'");
    let mut service = Service::configure(&required("KAFKA_SECURE_BROKERS"), &kafka.prefix, &keys, &rest);
    service.environment = vec![("THE_PASSWORD", "not-the-password".into())];
    service.start();
    eventually("a complaint", || service.log().contains("SASL authentication error").then_some(()));
    assert!(service.terminate().success());

    service.environment = vec![("THE_PASSWORD", password.clone())];
    publish(&service, &one_spike_each(&["a"]), &[]);
    service.start();
    assert_eq!(kafka.await_events("reports", 2)[0]["entity"], "a");
    service.await_metric("series", "ready", 1.0);
    assert_eq!((service.metric("series", "warming"), service.metric("records_total", "")), (1.0, 101.0));
    assert!(service.terminate().success());
    let log = service.log();
    assert!(!log.contains(&password) && !log.contains("not-the-password"));
    assert!(log.lines().all(|line| serde_json::from_str::<Value>(line).is_ok_and(|entry| entry["level"].is_string())));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn an_unreachable_broker_is_waited_for() {
    let (kafka, port) = (Kafka::new(), free_port());
    let mut service = Service::configure(&format!("127.0.0.1:{port}"), &kafka.prefix, "partitions = 1", SOURCE);
    service.start();
    eventually("a complaint", || service.log().contains("Connection refused").then_some(()));
    assert_eq!((service.get("/healthz").unwrap().0, service.get("/readyz").unwrap().0), (200, 503));

    let (door, brokers) = (TcpListener::bind(("127.0.0.1", port)).unwrap(), kafka.brokers.clone());
    std::thread::spawn(move || {
        for client in door.incoming().map(Result::unwrap) {
            let broker = TcpStream::connect(&brokers).unwrap();
            for (mut from, mut to) in [(client.try_clone().unwrap(), broker.try_clone().unwrap()), (broker, client)] {
                std::thread::spawn(move || std::io::copy(&mut from, &mut to));
            }
        }
    });
    service.await_ready();
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn another_partition_count_is_refused_with_its_cure() {
    let kafka = Kafka::new();
    kafka.create("samples", 5, 1 << 20);
    let mut service = Service::new(&kafka, SOURCE);
    assert_eq!(service.start().await_exit().code(), Some(2));
    assert!(service.log().contains("set kafka.partitions to 5"));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_source_that_stops_is_one_report_by_the_wall_clock_and_resolves_when_it_returns() {
    let kafka = Kafka::new();
    kafka.create("in", 3, 1 << 20);
    let source = "[[source]]\ntopic = '@-in'\nstep = '1s'\ngrace = '1s'\nno_data_after = '4s'\nidle_after = '2s'";
    let mut service = Service::new(&kafka, source);
    let send = |seconds: std::ops::Range<i64>| {
        let event =
            |second, host| json!({"service": "cdn", "host": host, "timestamp": 1000 * second, "metrics": {"up": 1}});
        kafka.send(
            "in",
            seconds.flat_map(|second| ["a", "b", "c"].map(|host| (0, host.into(), event(second, host).to_string()))),
        );
    };
    send(1000..1030);
    service.start();
    assert_eq!(
        kafka.await_events("reports", 1)[0]["summary"],
        format!("The source {} has stopped sending data", kafka.topic("in"))
    );
    send(1500..1510);
    let reports = kafka.await_events("reports", 2);
    assert_eq!((&reports[1]["status"], &reports[1]["id"]), (&json!("resolved"), &reports[0]["id"]));
    assert!(reports.iter().all(|report| report["group"] == "*"));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn sighup_reloads_rules_and_routes_and_a_bad_file_leaves_the_old_ones() {
    let (kafka, port) = (Kafka::new(), free_port());
    let mut service = Service::new(&kafka, &format!("{SOURCE}{UNLIKE}#more"));
    let _smtp = Server::start("smtp_server.py", port, service.folder.path(), &[]);
    service.start().await_ready();
    let more = format!(
        "[[rule]]\nentity = 'b'\nduration = 2\n[email]\nsmtp = 'smtp://127.0.0.1:{port}'\nfrom = 'w@example.com'\n\
         [[route]]\nentity = 'a'\nto = 'owner@example.com'\n[log]\nlevel = 'debug'"
    );
    service.edit_config("#more", &more);
    service.signal("HUP");
    eventually("a reload", || service.log().contains("some changes need a restart").then_some(()));
    let events = one_spike_each(&["a", "b"]);

    service.edit_config("duration = 2", "duration = 'long'");
    service.signal("HUP");
    eventually("a refusal", || (service.metric("config_reload_successful", "") == 0.0).then_some(()));
    assert!(service.log().contains("rule[2].duration"), "{}", service.log());
    service.edit_config("duration = 'long'", "duration = 2");
    publish(&service, &events, &[]);
    assert_eq!(kafka.await_events("filtered", 1)[0]["anomaly"]["entity"], "b");
    assert_eq!(
        await_mails(service.folder.path(), 1)[0].header_raw("Delivered-To").unwrap().trim(),
        "owner@example.com"
    );
    service.signal("HUP");
    service.await_metric("config_reload_successful", "", 1.0);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn past_the_memory_limit_new_series_are_refused_and_known_ones_go_on_through_a_crash() {
    let kafka = Kafka::new();
    let limits = "[state]\nsnapshot_interval = '1h'\n[limits]\nmax_memory = '800MB'";
    let mut service = Service::new(&kafka, &format!("{SOURCE}no_data_after = '1d'\n{UNLIKE}{limits}"));
    let mut events = one_spike_each(&["known"]);
    let metrics = Value::from_iter((0..5000).map(|metric| (format!("m{metric}"), 1)));
    let flood = Vec::from_iter((0..40).map(|host| event(&format!("new-{host}"), 30, metrics.clone())));
    let later = events.split_off(30);
    publish(&service, &events, &[]);
    service.start().await_metric("samples_total", "", 30.0);
    publish(&service, &flood, &[]);
    let counts = |service: &Service| ["samples_total", "refused_samples_total"].map(|name| service.metric(name, ""));
    let [taken, refused] = eventually("all samples", || Some(counts(&service)).filter(|[a, b]| a + b == 200_030.0));
    assert!(taken > 1000.0 && refused > 50_000.0, "{taken} and {refused}");
    eventually("a commit", || {
        (service.metric("lag_records", "detect") == 0.0 && service.metric("series", "") == taken - 29.0).then_some(())
    });

    service.kill();
    publish(&service, &later, &[]);
    service.start();
    eventually("the spike", || {
        kafka.await_events("reports", 1).iter().find(|report| report["entity"] == "known").map(drop)
    });
    eventually("the same series", || (service.metric("series", "") - (taken - 29.0)).abs().le(&1.0).then_some(()));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_partition_or_a_source_that_comes_or_goes_during_a_quick_restart_is_followed() {
    let kafka = Kafka::new();
    ["in", "old", "new"].into_iter().for_each(|topic| kafka.create(topic, 1, 1 << 20));
    let keys = "partitions = 1\nproperties = { 'session.timeout.ms' = 120000 }";
    let mut service = Service::configure(
        &kafka.brokers,
        &kafka.prefix,
        keys,
        &(SOURCE.to_owned() + &SOURCE.replace("-in'", "-old'")),
    );
    service.start().await_ready();
    for (topic, partition) in [("in", 1), ("new", 0)] {
        assert!(service.terminate().success());
        if topic == "in" {
            kafka.add_partition("in")
        } else {
            service.edit_config("-old'", "-new'")
        }
        kafka.send(topic, [(partition, String::new(), event("a", 0, json!({"cpu": 1})).to_string())]);
        service.start().await_metric("records_total", &kafka.topic(topic), 1.0);
    }
}
