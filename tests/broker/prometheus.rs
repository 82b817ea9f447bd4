//! A real Prometheus: backtests on it, sources that poll it, its history, and bands that go back to it.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::peers;
use crate::peers::Server;

/// Five hours of the hosts `a` and `b` up to `end`, with a fault of `a` in those minutes.
fn cpu_until(end: i64, fault: std::ops::Range<i64>) -> String {
    let mut samples = String::new();
    for (host, minute) in ["a", "b"].into_iter().flat_map(|host| (0..300).map(move |minute| (host, minute))) {
        let load = 20 + minute * 7 % 3 + if host == "a" && fault.contains(&minute) { 60 } else { 0 };
        samples += &format!("cpu{{job=\"web\",instance=\"{host}\"}} {load} {}\n", end - 60 * (300 - minute));
    }
    samples + "# EOF\n"
}

fn this_minute() -> i64 {
    jiff::Timestamp::now().as_second() / 60 * 60
}

/// The series of an instant query; `None` while the server starts.
fn ask(port: u16, query: &str) -> Option<Vec<Value>> {
    let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    let request = client.get(format!("http://127.0.0.1:{port}/api/v1/query")).query(&[("query", query)]);
    request.send().ok()?.json::<Value>().ok()?["data"]["result"].as_array().cloned()
}

#[test]
#[ignore = "needs Prometheus; run scripts/test"]
fn detect_and_explain_read_a_prometheus() {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let end = this_minute() - 4 * 3600;
    let _prometheus = Server::prometheus(port, &folder.path().join("prometheus"), "", &cpu_until(end, 280..300));
    let run = |arguments: &str| {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_watchfire"));
        let output = command.args(arguments.split(' ')).args(["--prometheus", &format!("http://127.0.0.1:{port}")]);
        let output = output.output().unwrap();
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap())
    };
    let found = eventually("an answer", || {
        let [out, _] = run("detect --query cpu --since 12h --format reports");
        serde_json::from_str::<Value>(out.lines().next()?).ok()
    });
    assert_eq!([&found["group"], &found["entity"], &found["anomalies"][0]["metric"]], ["web", "a", "cpu"]);
    let [out, err] = run(&format!("explain --query load=cpu*2 --at {}", end - 20 * 60));
    assert!(out.starts_with("The likely cause is in a of web: load"), "{out}{err}");
    assert!(run("detect --query sum(")[1].contains("it refuses the query"));
    assert!(run("detect --query absent_metric")[1].contains("gives no samples in 14 days"));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn a_polled_source_learns_its_history_once_through_a_crash_mails_none_of_it_and_writes_bands_back() {
    let (kafka, port, smtp) = (Kafka::new(), free_port(), free_port());
    let config = format!(
        "remote_write.url = 'http://127.0.0.1:{port}/api/v1/write'\n[[prometheus]]\nurl = 'http://127.0.0.1:{port}'\n\
         [[source]]\ntopic = '@-in'\nformat = 'prometheus'\nqueries = ['cpu']\nhistory = '6h'\n\
         [[rule]]\nentity = 'b'\nexport = true\n\
         [email]\nsmtp = 'smtp://127.0.0.1:{smtp}'\nfrom = 'w@example.com'\nto = 'a@example.com'"
    );
    let mut service = Service::new(&kafka, &config);
    let _smtp = Server::start("smtp_server.py", smtp, service.folder.path(), &[]);
    service.start();
    eventually("a complaint", || service.log().contains("cannot poll Prometheus").then_some(()));
    let end = this_minute();
    let _prometheus = Server::prometheus(port, &service.path("prometheus"), "", &cpu_until(end, 200..205));
    kafka.await_records("in", 1);
    service.kill();
    service.start();

    let reports = kafka.await_events("reports", 2);
    assert_eq!([&reports[0]["entity"], &reports[0]["status"], &reports[1]["status"]], ["a", "firing", "resolved"]);
    let band = "watchfire_series_lower < watchfire_series_expected < watchfire_series_upper < 30";
    let bands = eventually("a band", || ask(port, band).filter(|found| !found.is_empty()));
    assert_eq!(
        [&bands[0]["metric"]["group"], &bands[0]["metric"]["entity"], &bands[0]["metric"]["metric"]],
        ["web", "b", "cpu"]
    );
    let polled = kafka.read("in");
    let distinct = BTreeSet::from_iter(polled.iter().map(|record| &record.value));
    assert_eq!((bands.len(), distinct.len(), kafka.read("dead").len()), (1, polled.len(), 0));
    assert!(peers::mails(service.folder.path()).is_empty());
    assert!(peers::run(&mut service.command("doctor")).contains("its queries give 2 series"));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn history_is_published_into_a_running_source_of_remote_write() {
    let (kafka, port) = (Kafka::new(), free_port());
    let mut service = Service::new(&kafka, "[[source]]\ntopic = '@-in'\nformat = 'remote-write'\nidle_after = '2s'");
    let start = this_minute() - 30 * 60;
    let _prometheus = Server::prometheus(port, &service.path("prometheus"), "", &cpu_until(start - 600, 200..205));
    service.start().await_ready();
    let write = |minutes: std::ops::Range<i64>| {
        let mut request = watchfire_formats::collect::RemoteWrite::default();
        let sample = |at: i64| {
            (watchfire_types::Time(1000 * (start + 60 * at)), if at < 12 { (20 + at % 3) as f64 } else { 90.0 })
        };
        request.push([("__name__", "cpu"), ("job", "web"), ("instance", "a")], &Vec::from_iter(minutes.map(sample)));
        let request = service.builder(reqwest::Method::POST, "/api/v1/write").body(request.finish().unwrap());
        assert_eq!(request.send().unwrap().status(), 204);
    };
    write(0..4);
    service.await_metric("series", "warming", 1.0);
    eventually("Prometheus", || ask(port, "up"));
    let url = format!("http://127.0.0.1:{port}");
    peers::run(service.command("publish").args([
        "--prometheus",
        &url,
        "--query",
        "cpu{instance='a'}",
        "--since",
        "6h",
    ]));
    write(4..19);

    let is_shift = |anomaly: &Value| anomaly["value"] == 90.0;
    let shift = eventually("the shift", || kafka.await_events("anomalies", 1).into_iter().find(is_shift));
    let began = shift["start"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second();
    assert_eq!((began, kafka.read("dead").len()), (start + 12 * 60, 0));
    assert!(!service.log().contains("has stopped sending data"));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn the_preset_makes_a_few_series_of_a_real_node_exporter() {
    let (kafka, port, exporter) = (Kafka::new(), free_port(), free_port());
    let config = format!(
        "[[prometheus]]\nurl = 'http://127.0.0.1:{port}'\n\
         [[source]]\ntopic = '@-in'\nformat = 'prometheus'\npreset = 'node-exporter'\nstep = '2s'\ngrace = '2s'"
    );
    let mut service = Service::new(&kafka, &config);
    let jobs = format!(
        "global: {{scrape_interval: 2s}}\n\
         scrape_configs: [{{job_name: node, static_configs: [{{targets: ['127.0.0.1:{exporter}']}}]}}]"
    );
    let _servers =
        [Server::node_exporter(exporter), Server::prometheus(port, &service.path("prometheus"), &jobs, "# EOF\n")];
    service.start();
    let series = eventually("the CPU", || {
        let (_, text) = service.get(&format!("/series?group=node&entity=127.0.0.1:{exporter}"))?;
        let all = serde_json::from_str::<Value>(&text).ok()?["entity"]["series"].as_array()?.clone();
        let names = Vec::from_iter(all.iter().map(|series| series["metric"].as_str().unwrap().to_owned()));
        names.contains(&"cpu_busy_percent".into()).then_some(names)
    });
    let has = |start: &str| series.iter().any(|name| name.starts_with(start));
    assert!(
        has("memory_used_percent") && has("filesystem_used_percent{") && !has("node_") && !has("go_"),
        "{series:?}"
    );
}
