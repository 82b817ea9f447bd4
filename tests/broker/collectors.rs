//! Other projects' producers: Prometheus, the OpenTelemetry SDK, an InfluxDB client, Confluent's Avro, and our
//! examples.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::input::{SOURCE, one_spike_each, publish};
use crate::peers;
use crate::peers::Server;

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn real_encoders_give_gauges_rates_and_quantiles() {
    let (kafka, port) = (Kafka::new(), free_port());
    let registry = format!("http://127.0.0.1:{port}");
    let sources = [
        ("influx", "format = 'influx'\ncounters = 'web_served'"),
        ("protobuf", "format = 'otlp'\ndrop = ['latency_count*', 'latency_sum*']"),
        ("json", "format = 'otlp'\ndrop = ['latency_count*', 'latency_sum*']"),
        (
            "avro",
            "format = 'avro'\ngroup = 'place.app'\nentity = 'place.node'\ncounters = 'served'\n\
             fields = { timestamp = 'at', metrics = ['cpu', 'served'] }",
        ),
    ];
    let config = sources.map(|(topic, keys)| format!("{}{keys}\n", SOURCE.replace("@-in", &format!("@-{topic}"))));
    let mut service = Service::new(&kafka, &format!("{}[registry]\nurl = '{registry}'", config.concat()));
    let _registry = Server::start("registry.py", port, &service.path("outage"), &[]);
    sources.iter().for_each(|(topic, _)| kafka.create(topic, 1, 1 << 20));
    peers::run(peers::python("collectors.py").args([&kafka.brokers, &kafka.prefix, &registry]));
    service.start();

    // Buckets are linear within, so ten values in (0.5, 1] have their median halfway. Exponential ones are 4.4% wide.
    let expected = [
        ("web_cpu", 100.0, 0.0),
        ("web_served_total", 50.0, 0.0),
        ("cpu", 100.0, 0.0),
        ("served_total", 50.0, 0.0),
        ("requests_total{route=/}", 50.0, 0.0),
        ("requests_per_second{route=/}", 50.0, 0.0),
        ("latency_p50", 0.75, 0.0),
        ("latency_p99", 0.995, 0.0),
        ("latency_p99", 0.75, 0.034),
    ];
    eventually("an anomaly on each", || {
        let found = kafka.await_events("anomalies", 1);
        assert!(found.iter().all(|anomaly| anomaly["group"] == "cdn" && anomaly["entity"] == "edge 1"), "{found:?}");
        let has = |&(metric, value, error): &(&str, f64, f64)| {
            let is_near =
                |anomaly: &Value| anomaly["value"].as_f64().is_some_and(|own| (own - value).abs() < error + 1e-9);
            found.iter().any(|anomaly| anomaly["metric"] == metric && is_near(anomaly))
        };
        expected.iter().all(has).then_some(())
    });
    assert_eq!(service.metric("dead_letters_total", ""), 0.0);
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn prometheus_writes_to_us_and_answers_the_dashboard_and_a_write_needs_kafka() {
    const CONFIG: &str = "[[source]]\ntopic = '@-in'\nformat = 'remote-write'\nstep = '2s'\ngrace = '4s'\n\
                          keep = ['up', 'prometheus_http_request*']\n";
    let (kafka, port) = (Kafka::new(), free_port());
    let mut service = Service::new(&kafka, CONFIG);
    service.start().await_ready();
    let config = format!(
        "global: {{scrape_interval: 1s}}\n\
         scrape_configs: [{{job_name: watchfire, static_configs: [{{targets: ['127.0.0.1:{own}']}}]}},\n  \
         {{job_name: self, static_configs: [{{targets: ['127.0.0.1:{port}']}}]}}]\n\
         remote_write: [{{url: 'http://127.0.0.1:{own}/api/v1/write', queue_config: {{batch_send_deadline: 1s}}}}]",
        own = service.port
    );
    let _prometheus = Server::prometheus(port, &service.path("prometheus"), &config, "# EOF\n");
    let latest = |metric: &str| {
        let (_, text) = service.get(&format!("/series?group=self&entity=127.0.0.1:{port}&metric={metric}"))?;
        let points = serde_json::from_str::<Value>(&text).ok()?["entity"]["series"][0]["points"].take();
        points.as_array()?.last()?["value"].as_f64()
    };
    // It scrapes itself once a second.
    let rate = "prometheus_http_requests_total{code=200,handler=/metrics}";
    eventually("a rate", || latest(rate).filter(|rate| (rate - 1.0).abs() < 0.2));
    let quantile =
        eventually("a quantile", || latest("prometheus_http_request_duration_seconds_p50{handler=/metrics}"));
    assert!(quantile > 0.0 && latest("up") == Some(1.0) && latest("go_goroutines").is_none());
    assert!(kafka.read("dead").iter().all(|letter| letter.headers["reason"] == "late"));

    let dashboard: Value = serde_json::from_str(include_str!("../../config/grafana-dashboard.json")).unwrap();
    let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    for target in dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap())
    {
        let query = target["expr"].as_str().unwrap().replace("$job", "watchfire").replace("$__rate_interval", "1m");
        let request = client.get(format!("http://127.0.0.1:{port}/api/v1/query")).query(&[("query", &query)]);
        let answer: Value = request.send().unwrap().json().unwrap();
        // This service has no channel, and has taken no checkpoint since it was first scraped.
        let is_absent = query.contains("deliveries_total");
        assert_eq!(answer["data"]["result"].as_array().map(Vec::is_empty), Some(is_absent), "{query}: {answer}");
    }

    let write = |service: &Service, body: &[u8]| {
        service.builder(Method::POST, "/api/v1/write").body(body.to_vec()).send().unwrap().status().as_u16()
    };
    let mut cut_off = Service::configure(&format!("127.0.0.1:{}", free_port()), &kafka.prefix, "", CONFIG);
    cut_off.start();
    eventually("its server", || cut_off.get("/healthz"));
    let body = &kafka.read("in")[0].value;
    assert_eq!([write(&service, body), write(&service, b"\xff\xffno"), write(&cut_off, body)], [204, 400, 503]);
}

#[test]
#[ignore = "needs promtool; run scripts/test"]
fn promtool_takes_the_alert_rules_and_sees_each_fire() {
    for arguments in [
        ["check", "rules", "config/prometheus-rules.yaml"],
        ["test", "rules", "tests/peers/prometheus-rules-test.yaml"],
    ] {
        peers::run(peers::prometheus_tool("promtool").current_dir(env!("CARGO_MANIFEST_DIR")).args(arguments));
    }
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn the_python_examples_publish_inferences_and_consume_reports() {
    let kafka = Kafka::new();
    kafka.create("inferences", 1, 1 << 20);
    let config = format!(
        "statistics = '@-statistics'\n{SOURCE}[[source]]\ntopic = '@-inferences'\nstep = '1s'\ngrace = '1s'\nidle_after = '2s'"
    );
    let mut service = Service::new(&kafka, &config);
    let example = |name: &str, topic: &str| {
        let mut command = peers::python(&format!("../../docs/examples/{name}.py"));
        command.args([&kafka.brokers, &kafka.topic(topic)]);
        command
    };
    peers::run(&mut example("publish_inferences", "inferences"));
    publish(&service, &one_spike_each(&["a"]), &["--topic", &kafka.topic("in")]);
    service.start();
    eventually("statistics of all", || {
        let traffic: f64 =
            kafka.await_events("statistics", 1).iter().filter_map(|event| event["traffic"].as_f64()).sum();
        (traffic == 1000.0).then_some(())
    });

    let report = kafka.await_events("reports", 1).into_iter().find(|report| report["entity"] == json!("a")).unwrap();
    let mut consumer = example("consume_reports", "reports").stdout(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(consumer.stdout.take().unwrap())
        .lines()
        .map_while(Result::ok)
        .find(|line| line.contains("cdn/a"));
    consumer.kill().and_then(|()| consumer.wait()).unwrap();
    assert_eq!(line.unwrap(), format!("firing cdn/a {}", report["summary"].as_str().unwrap()));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn the_exporters_of_opentelemetry_reach_us_by_http_and_grpc() {
    let kafka = Kafka::new();
    let mut service = Service::new(&kafka, "[[source]]\ntopic = '@-in'\nformat = 'otlp'");
    service.start().await_ready();
    peers::run(peers::python("otlp_exporters.py").arg(service.port.to_string()));
    service.await_metric("samples_total", "", 4.0);
    let status =
        |body: &str| service.builder(Method::POST, "/v1/metrics").body(body.to_owned()).send().unwrap().status();
    assert_eq!([status("{}"), status("{\"resourceMetrics\": 1}")], [200, 400]);
    assert_eq!((kafka.read("in").len(), kafka.read("dead").len()), (4, 0));
}
