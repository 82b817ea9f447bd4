//! Each preset turns its exporter's metrics into the few series that matter. A real node_exporter is in `tests/broker`.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::watchfire;

/// The answer of a Prometheus whose series, each `NAME LABEL=VALUE… FIRST GAIN`, gain so much a second for 3 minutes.
fn answer(common: &str, series: &str) -> String {
    let one = |line: &str| {
        let words = Vec::from_iter(line.split_whitespace());
        let [name, labels @ .., first, gain] = &words[..] else { panic!("{line}") };
        let labels = labels.iter().copied().chain(common.split(' ')).filter_map(|label| label.split_once('='));
        let [first, gain] = [first, gain].map(|number| number.parse::<f64>().unwrap());
        let value = |second: i32| json!([1_767_225_600 + second, (first + gain * f64::from(second)).to_string()]);
        json!({"metric": Value::from_iter(labels.chain([("__name__", *name)])), "values": ([0, 60, 120].map(value))})
    };
    let result = Vec::from_iter(series.lines().map(one));
    json!({"status": "success", "data": {"resultType": "matrix", "result": result}}).to_string()
}

/// Holds that the preset gives these series of that entity and no others, each as `NAME LAST_VALUE`.
#[track_caller]
fn assert_gives(preset: &str, answer: &str, owner: [&str; 2], wanted: &str) {
    let (ran, _) = watchfire(&[("in.json", answer)], &format!("detect in.json --preset {preset} --format points"));
    assert_eq!(ran.status, 0, "{}", ran.err);
    let (mut last, mut lines) = (BTreeMap::new(), ran.out.lines());
    let header = lines.next().unwrap();
    for line in lines {
        let point = BTreeMap::from_iter(header.split(',').zip(line.split(',')));
        let metric = point["series"].strip_prefix(&format!("{}/", owner.join("/"))).unwrap_or_else(|| panic!("{line}"));
        last.insert(metric, (point["value"].parse::<f64>().unwrap() * 1e6).round() / 1e6);
    }
    let found = Vec::from_iter(last.iter().map(|(metric, value)| format!("{metric} {value}")));
    assert_eq!(found, Vec::from_iter(wanted.lines().map(str::trim)));
}

#[test]
fn node_exporter() {
    let series = "node_cpu_seconds_total cpu=0 mode=idle 0 0.5
        node_cpu_seconds_total cpu=1 mode=idle 0 0.9
        node_cpu_seconds_total cpu=0 mode=iowait 0 0.1
        node_cpu_seconds_total cpu=0 mode=steal 0 0
        node_cpu_seconds_total cpu=0 mode=user 0 0.4
        node_memory_MemAvailable_bytes 1 0
        node_memory_MemTotal_bytes 4 0
        node_vmstat_oom_kill 3 0
        node_filesystem_avail_bytes mountpoint=/ fstype=ext4 6 0
        node_filesystem_size_bytes mountpoint=/ fstype=ext4 10 0
        node_filesystem_avail_bytes mountpoint=/snap/a fstype=squashfs 0 0
        node_filesystem_size_bytes mountpoint=/snap/a fstype=squashfs 10 0
        node_network_receive_bytes_total device=eth0 0 7
        node_network_receive_bytes_total device=lo 0 900
        node_scrape_collector_duration_seconds collector=cpu 1 0";
    let wanted = "cpu_busy_percent 20
        cpu_iowait_percent 10
        cpu_steal_percent 0
        filesystem_used_percent{mountpoint=/} 40
        memory_used_percent 75
        network_receive_bytes_rate 7
        oom_kills_rate 0";
    assert_gives("node-exporter", &answer("job=node instance=a", series), ["node", "a"], wanted);
}

#[test]
fn kubernetes() {
    let series = "container_cpu_usage_seconds_total job=kubelet instance=n1 container=app id=/a 0 0.5
        container_cpu_usage_seconds_total job=kubelet instance=n1 container=proxy id=/b 0 0.1
        container_cpu_usage_seconds_total job=kubelet instance=n1 id=/ 0 0.6
        container_cpu_cfs_periods_total job=kubelet instance=n1 container=app id=/a 0 10
        container_cpu_cfs_throttled_periods_total job=kubelet instance=n1 container=app id=/a 0 1
        container_memory_working_set_bytes job=kubelet instance=n1 container=app id=/a 300 0
        container_fs_reads_total job=kubelet instance=n1 container=app id=/a 0 1
        kube_pod_container_resource_limits job=ksm instance=k container=app resource=memory unit=byte 400 0
        kube_pod_container_resource_limits job=ksm instance=k container=app resource=cpu unit=core 900 0
        kube_pod_container_status_restarts_total job=ksm instance=k container=app 2 0
        kube_pod_container_status_waiting_reason job=ksm instance=k container=app reason=CrashLoopBackOff 1 0
        kube_pod_status_ready job=ksm instance=k condition=true 1 0
        kube_pod_status_ready job=ksm instance=k condition=false 0 0
        kube_pod_status_phase job=ksm instance=k phase=Succeeded 0 0";
    let wanted = "containers_stuck 1
        cpu_cores{container=app} 0.5
        cpu_cores{container=proxy} 0.1
        cpu_throttled_percent{container=app} 10
        memory_limit_used_percent{container=app} 75
        memory_working_set_bytes{container=app} 300
        ready 1
        restarts_rate 0";
    let answer = answer("namespace=shop pod=cart-7d9f8c6b5d-x2k4q", series);
    assert_gives("kubernetes", &answer, ["shop/cart", "cart-7d9f8c6b5d-x2k4q"], wanted);
}

#[test]
fn telegraf() {
    let series = "cpu_usage_idle cpu=cpu-total 70 0
        cpu_usage_idle cpu=cpu0 5 0
        cpu_usage_iowait cpu=cpu-total 10 0
        mem_available_percent 25 0
        mem_buffered 9 0
        disk_used_percent path=/ fstype=ext4 40 0
        diskio_io_time name=sda 0 500
        net_bytes_recv interface=eth0 0 7";
    let wanted = "cpu_busy_percent 20
        cpu_iowait_percent 10
        disk_busy_percent{name=sda} 50
        filesystem_used_percent{path=/} 40
        memory_used_percent 75
        network_receive_bytes_rate 7";
    assert_gives("telegraf", &answer("job=hosts instance=a", series), ["hosts", "a"], wanted);
}

#[test]
fn opentelemetrys_http_conventions() {
    let series = "NAME_count http_response_status_code=200 0 90
        NAME_bucket http_response_status_code=200 le=0.1 0 90
        NAME_bucket http_response_status_code=200 le=1 0 90
        NAME_bucket http_response_status_code=200 le=+Inf 0 90
        NAME_count http_response_status_code=503 0 10
        NAME_bucket http_response_status_code=503 le=0.1 0 0
        NAME_bucket http_response_status_code=503 le=1 0 10
        NAME_bucket http_response_status_code=503 le=+Inf 0 10";
    let wanted = "http_errors_rps 10
        http_latency_p50_seconds 0.055556
        http_latency_p99_seconds 0.91
        http_requests_rps 100";
    let answer = answer("job=cart instance=a", &series.replace("NAME", "http_server_request_duration_seconds"));
    assert_gives("otel-http", &answer, ["cart", "a"], wanted);
}

#[test]
fn a_file_system_that_fills_is_reported_just_after_a_cpu_hog() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut text = String::from("timestamp,cpu_busy_percent,filesystem_used_percent{mountpoint=x},a,b,c,d,e,f,g,h\n");
    for step in 0..220 {
        let cpu = if (135..157).contains(&step) { 100.0 } else { 1.0 + random.f64() };
        text += &format!("{},{cpu},{}{}\n", 1_767_225_600 + 2 * step, 4 * (step - 180).clamp(0, 22), ",1".repeat(8));
    }
    for preset in
        [include_str!("../../config/presets/node-exporter.toml"), include_str!("../../config/presets/telegraf.toml")]
    {
        let rules = &preset[preset.find("[[rule]]").unwrap()..];
        let (ran, _) = watchfire(&[("in.csv", &text), ("w.toml", rules)], "detect in.csv --config w.toml");
        let is_reported = |line: &str| line.contains("filesystem_used_percent") && line.ends_with(" reported");
        assert!(ran.out.lines().any(is_reported), "{}{}", ran.out, ran.err);
    }
}

#[test]
fn an_unknown_preset_is_refused_with_the_known_ones() {
    let (ran, _) = watchfire(&[], "detect in.json --preset node");
    assert!(ran.status == 2 && ran.err.contains("there are node-exporter, kubernetes"), "{}", ran.err);
}
