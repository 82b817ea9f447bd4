//! Collectors' records and teams' own. `tests/broker/collectors.rs` has those of the real producers.

#![allow(clippy::unwrap_used)]

use serde_json::json;
use watchfire_formats::collect::{Collected, Collector, Fields, Mapping, Protocol, Selection};
use watchfire_types::{Form, Observation, Reason, Time, build};

fn mapping() -> Mapping {
    build!(Mapping { default_group: "topic".into() })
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
    let mapping = build!(Mapping {
        entity: texts(&["container", "pod"]),
        labels: texts(&["region", "instance"]),
        keep: Selection::new(&["b", "c", "d"]),
        drop: Selection::new(&["d"]),
        counters: Selection::new(&["c"]),
        gauges: Selection::new(&["b_*"]),
        ..mapping()
    });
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
    let mapping = build!(Mapping {
        group: texts(&["app"]),
        entity: texts(&["meta.host"]),
        labels: texts(&["meta.dc"]),
        ..mapping()
    });
    let record = json!({"app": "cdn", "meta": {"host": 7, "dc": "eu"}, "at": 60.5, "tags": {"disk": "a"}, "kind": "io",
        "stats": {"cpu": "0.5", "state": "ok"}});
    let read = |fields: Fields, record: &serde_json::Value| {
        let fields = build!(Fields { timestamp: Some("at".into()), ..fields });
        Collector::of_fields(fields, mapping.clone()).decode(record.to_string().as_bytes(), None)
    };
    let wide = build!(Fields { metrics: Selection::new(&["*"]) });
    let collected = read(wide.clone(), &json!([record])).unwrap();
    assert_eq!(samples(&collected), ["cdn/7/stats.cpu 60 0.5"]);
    assert_eq!(Vec::from_iter(collected.observations[0].labels.pairs()), [("meta.dc", "eu")]);
    let long = build!(Fields { named: Some(["kind".into(), "stats.cpu".into()]), tags: texts(&["tags"]) });
    assert_eq!(samples(&read(long, &record).unwrap()), ["cdn/7/io{tags.disk=a} 60 0.5"]);
    let model =
        build!(Fields { features: Selection::new(&["stats.*"]), inference: vec![("score", "stats.cpu".into())] });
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

#[test]
fn telegraf_tells_a_histogram_with_no_last_bucket_from_a_summary() {
    let of = |fields: &str| read(Protocol::Influx, mapping(), format!("t,host=a {fields},count=9,sum=4 7")).join(", ");
    let totals = "topic/a/t_count_total 7 9, topic/a/t_sum_total 7 4";
    assert_eq!(of("0.5=2,0.99=3"), format!("topic/a/t_0.5 7 2, topic/a/t_0.99 7 3, {totals}"));
    let buckets = ["topic/a/t_bucket{le=0.5} 7 2, topic/a/t_bucket{le=1.0} 7 3", "topic/a/t_bucket{le=inf} 7 9"];
    assert_eq!(of("0.5=2,1=3"), format!("{}, {totals}, {}", buckets[0], buckets[1]));
}

#[test]
fn resources_that_differ_never_share_a_series() {
    let record = |metric: &str, key: &str| {
        let resource = |name: &str| {
            let attribute = |(key, value): (&str, &str)| json!({"key": key, "value": {"stringValue": value}});
            let metrics = json!([{"name": metric, "gauge": {"dataPoints": [{"asDouble": 1}]}}]);
            let attributes = [("k8s.pod.name", "p"), (key, name)].map(attribute);
            json!({"resource": {"attributes": attributes}, "scopeMetrics": [{"metrics": metrics}]})
        };
        json!({"resourceMetrics": [resource("app"), resource("proxy")]})
    };
    let wanted = |metric: &str, key: &str| ["app", "proxy"].map(|name| format!("topic/p/{metric}{{{key}={name}}} 7 1"));
    let usual = record("container.cpu", "k8s.container.name");
    assert_eq!(read(Protocol::Otlp, mapping(), usual), wanted("container.cpu", "k8s.container.name"));

    let own = record("lag", "queue").to_string();
    let collected = Collector::new(Protocol::Otlp, mapping()).decode(own.as_bytes(), Some(Time(7000))).unwrap();
    assert_eq!(samples(&collected).len(), 1);
    assert!(collected.fault.unwrap().detail.contains("add \"queue\" to the source's `tags`"));
    assert_eq!(
        read(Protocol::Otlp, build!(Mapping { tags: texts(&["queue"]), ..mapping() }), own),
        wanted("lag", "queue")
    );
}

#[test]
fn remote_write_2_is_read_by_its_symbols() {
    let field = |tag: u8, body: &[u8]| [&[tag << 3 | 2, body.len() as u8], body].concat();
    let symbols = ["", "__name__", "node_vmstat_pgfault", "instance", "a", "replica"].map(|it| field(4, it.as_bytes()));
    let sample = field(2, &[&b"\x09"[..], &1.5f64.to_le_bytes(), b"\x10\xd8\x36"].concat());
    let decode = |labels: &[u8]| {
        let request = [symbols.concat(), field(5, &[field(1, labels), sample.clone()].concat())].concat();
        let mapping = build!(Mapping { drop_labels: Selection::new(&["replica"]), ..mapping() });
        Collector::new(Protocol::RemoteWrite, mapping)
            .decode(&snap::raw::Encoder::new().compress_vec(&request).unwrap(), None)
    };
    let collected = decode(&[1, 2, 3, 4, 5, 4]).unwrap();
    assert_eq!((samples(&collected), collected.counts), (texts(&["topic/a/node_vmstat_pgfault_total 7 1.5"]), [1, 0]));
    assert!(decode(&[1, 9]).unwrap_err().detail.contains("a label refers to no symbol"));
}
