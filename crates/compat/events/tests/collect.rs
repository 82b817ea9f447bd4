//! Collectors' records and teams' own. `tests/broker/collectors.rs` has those of the real producers.

#![allow(clippy::unwrap_used, deprecated)]

use serde_json::json;
use watchfire_events::collect::{Collected, Collector, Fields, Mapping, Protocol, Selection};
use watchfire_events::{Form, Observation, Reason, Time};

fn mapping() -> Mapping {
    Mapping { default_group: "topic".into(), ..Mapping::default() }
}

fn texts(all: &[&str]) -> Vec<String> {
    all.iter().map(|&text| text.into()).collect()
}

/// Each sample as `group/entity/metric seconds value`.
fn samples(collected: &Collected) -> Vec<String> {
    let of = |event: &Observation| {
        let sample =
            |(metric, value)| format!("{}/{}/{metric} {} {value}", event.group, event.entity, event.time.0 / 1000);
        Vec::from_iter(event.metrics.iter().zip(&event.values).map(sample))
    };
    collected.observations.iter().flat_map(of).collect()
}

fn read(protocol: Protocol, mapping: Mapping, record: impl ToString) -> Vec<String> {
    samples(&Collector::new(protocol, mapping).decode(record.to_string().as_bytes(), Some(Time(7000))).unwrap())
}

#[test]
fn telegraf_gives_the_same_in_both_formats_and_any_unit_of_time() {
    let wanted = [
        "topic/a b/net_bytes_recv_total{interface=eth\\,0} 1767225600 5",
        "topic/a b/net_up{interface=eth\\,0} 1767225600 1",
    ];
    for zeros in ["", "000", "000000", "000000000"] {
        let line = format!(
            "# a comment\r\nnet,host=a\\ b,interface=eth\\,0 bytes_recv=5u,name=\"x y\",up=t 1767225600{zeros}\r\n"
        );
        assert_eq!(read(Protocol::Influx, mapping(), line), wanted);
    }
    let metric = json!({"name": "net", "tags": {"host": "a b", "interface": "eth,0"}, "timestamp": 1767225600,
        "fields": {"bytes_recv": 5, "name": "7", "up": true}});
    assert_eq!(read(Protocol::TelegrafJson, mapping(), &metric), wanted);
    assert_eq!(read(Protocol::TelegrafJson, mapping(), json!({"metrics": [metric]})), wanted);
}

#[test]
fn capacities_and_scraped_metrics_keep_their_nature() {
    let lines = "mem,host=a total=8i,swap_total=2i\nprometheus,host=a,le=0.5 wait_bucket=3\nhits,host=a counter=4\nload,host=a value=1";
    let metrics =
        ["mem_total_gauge 7 8", "mem_swap_total_gauge 7 2", "wait_bucket{le=0.5} 7 3", "hits_total 7 4", "load 7 1"];
    assert_eq!(read(Protocol::Influx, mapping(), lines), metrics.map(|metric| format!("topic/a/{metric}")));
}

#[test]
fn a_bad_line_is_named_and_the_rest_is_used() {
    let collector = Collector::new(Protocol::Influx, mapping());
    let collected = collector.decode(b"cpu,host=a x=1 1\nnonsense\ncpu,host=a x=2 2\ncpu,host=a x=3 -3", None).unwrap();
    assert_eq!(samples(&collected), ["topic/a/cpu_x 1 1", "topic/a/cpu_x 2 2"]);
    let detail = collected.fault.unwrap().detail;
    assert!(
        detail.starts_with("line 2: not line") && detail.ends_with("1 more; the rest of the record was used)"),
        "{detail}"
    );
    assert!(collector.decode(b"{\"name\": 1}", None).unwrap_err().detail.contains("telegraf-json"));
}

#[test]
fn the_mapping_names_the_series_and_chooses_the_metrics() {
    let sample = |name: &str, value: &str| {
        let labels = json!({"__name__": name, "job": "api", "instance": "h:1", "pod": "p", "region": "eu"});
        json!({"timestamp": "1970-01-01T00:01:00Z", "value": value, "name": name, "labels": labels}).to_string()
    };
    let all =
        [("a_count", "1"), ("b_count", "2"), ("c", "3"), ("d", "4"), ("e", "+Inf"), ("e", "NaN"), ("f_created", "1")];
    let record = all.map(|(name, value)| sample(name, value)).join("\n");
    let plain = read(Protocol::PrometheusJson, mapping(), &record);
    assert_eq!((plain.len(), &plain[0][..]), (4, "api/h:1/a_count_total{pod=p,region=eu} 60 1"));
    let mapping = Mapping {
        entity: texts(&["container", "pod"]),
        labels: texts(&["region", "instance"]),
        keep: Selection::new(&["b", "c", "d"]),
        drop: Selection::new(&["d"]),
        counters: Selection::new(&["c"]),
        gauges: Selection::new(&["b_*"]),
        ..mapping()
    };
    assert_eq!(read(Protocol::PrometheusJson, mapping, &record), ["api/p/b_count 60 2", "api/p/c_total 60 3"]);
}

#[test]
fn long_names_are_cut_and_stay_apart() {
    let long = "é".repeat(200);
    let found = read(
        Protocol::Influx,
        mapping(),
        format!("prometheus,id={long}1,le=1 x_bucket=1\nprometheus,id={long}2,le=1 x_bucket=1"),
    );
    assert!(found[0] != found[1] && found.iter().all(|sample| sample.ends_with(",le=1.0} 7 1")), "{found:?}");
}

#[test]
fn otlp_json_has_deltas_as_rates_and_leaves_out_points_with_no_value() {
    let point = |flags| json!({"startTimeUnixNano": "50000000000", "timeUnixNano": 60_000_000_000u64, "asInt": "30", "flags": flags});
    let sum = |name, kind| json!({"name": name, "sum": {"aggregationTemporality": kind, "isMonotonic": true, "dataPoints": [point(0), point(1)]}});
    let summary = json!({"name": "c", "summary": {"dataPoints": [{"count": "2", "sum": "NaN", "quantileValues": [{"quantile": 0.999, "value": 4}]}]}});
    let resource = json!({"attributes": [{"key": "service.name", "value": {"stringValue": "api"}}, {"key": "pid", "value": {"intValue": 4}}]});
    let record = json!({"resourceMetrics": [{"resource": resource, "scopeMetrics": [{"metrics": [sum("a", 1), sum("b", 2), summary]}]}]});
    let wanted = ["c_count_total 7 2", "c_p99.9 7 4", "a_per_second 60 3", "b_total 60 30"];
    assert_eq!(read(Protocol::Otlp, mapping(), record), wanted.map(|sample| format!("api/api/{sample}")));
    assert!(Collector::new(Protocol::Otlp, mapping()).decode(b"{\"resourceLogs\": []}", None).is_err());
}

#[test]
fn remote_write_has_native_histograms_and_refuses_a_bomb() {
    let field = |tag: u8, bytes: &[u8]| [&[tag << 3 | 2, bytes.len() as u8], bytes].concat();
    // Schema 0; two buckets from index 1, with the changes +2 and +1 in zigzag form; at 1,000 ms.
    let histogram = [field(11, &[8, 2, 16, 2]), field(12, &[4, 2]), vec![15 << 3, 0xe8, 7]].concat();
    let series = [field(1, &[field(1, b"__name__"), field(2, b"h")].concat()), field(4, &histogram)].concat();
    let collector = Collector::new(Protocol::RemoteWrite, mapping());
    let packed = snap::raw::Encoder::new().compress_vec(&field(1, &series)).unwrap();
    let wanted = [
        "count_total 1 5",
        "sum_total 1 0",
        "bucket{le=1.0} 1 0",
        "bucket{le=2.0} 1 2",
        "bucket{le=4.0} 1 5",
        "bucket{le=inf} 1 5",
    ];
    assert_eq!(
        samples(&collector.decode(&packed, None).unwrap()),
        wanted.map(|sample| format!("topic/topic/h_{sample}"))
    );
    assert_eq!(collector.decode(&[0xff, 0xff, 0xff, 0x7f, 0], None).unwrap_err().reason, Reason::Oversized);
}

#[test]
fn a_teams_own_records_are_read_by_their_paths() {
    let mapping =
        Mapping { group: texts(&["app"]), entity: texts(&["meta.host"]), labels: texts(&["meta.dc"]), ..mapping() };
    let record = json!({"app": "cdn", "meta": {"host": 7, "dc": "eu"}, "at": 60.5, "tags": {"disk": "a"}, "kind": "io",
        "stats": {"cpu": "0.5", "state": "ok"}});
    let read = |fields: Fields, record: &serde_json::Value| {
        let fields = Fields { timestamp: Some("at".into()), ..fields };
        Collector::of_fields(fields, mapping.clone()).decode(record.to_string().as_bytes(), None)
    };
    let wide = Fields { metrics: Selection::new(&["*"]), ..Fields::default() };
    let collected = read(wide.clone(), &json!([record])).unwrap();
    assert_eq!(samples(&collected), ["cdn/7/stats.cpu 60 0.5"]);
    assert_eq!(Vec::from_iter(collected.observations[0].labels.pairs()), [("meta.dc", "eu")]);
    let long = Fields { named: Some(["kind".into(), "stats.cpu".into()]), tags: texts(&["tags"]), ..Fields::default() };
    assert_eq!(samples(&read(long, &record).unwrap()), ["cdn/7/io{tags.disk=a} 60 0.5"]);
    let model = Fields {
        features: Selection::new(&["stats.*"]),
        inference: vec![("score", "stats.cpu".into())],
        ..Fields::default()
    };
    let event = read(model, &record).unwrap().observations.remove(0);
    assert_eq!(
        (event.form, event.inference.score, Vec::from_iter(event.metrics.iter())),
        (Form::Inference, Some(0.5), vec!["stats.state"])
    );
    assert_eq!(
        read(wide, &json!({"app": "cdn", "at": 1})).unwrap_err().detail,
        "object 1: `meta.host` is missing or empty"
    );
}
