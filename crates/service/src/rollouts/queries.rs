//! The built-in queries: USE on Node Exporter's metrics, and RED on the usual HTTP ones (the thesis's section 3.1).

/// `@` stands for the host's matcher, and `#` for the range of a rate. `%` and `^` are where hosts are kept apart.
const BUILT_IN: [(&str, &str); 11] = [
    ("cpu_utilization", r#"1 - avg%(rate(node_cpu_seconds_total{@,mode="idle"}[#]))"#),
    ("cpu_saturation", r#"sum%(node_load1{@}) / count%(node_cpu_seconds_total{@,mode="idle"})"#),
    ("memory_utilization", "1 - sum%(node_memory_MemAvailable_bytes{@}) / sum%(node_memory_MemTotal_bytes{@})"),
    ("memory_saturation", "sum%(rate(node_vmstat_pgmajfault{@}[#]))"),
    ("disk_utilization", "max%(rate(node_disk_io_time_seconds_total{@}[#]))"),
    ("disk_saturation", "max%(rate(node_disk_io_time_weighted_seconds_total{@}[#]))"),
    ("network_throughput", r#"sum%(rate(node_network_transmit_bytes_total{@,device!="lo"}[#]))"#),
    (
        "network_errors",
        "sum%(rate(node_network_receive_errs_total{@}[#]) + rate(node_network_transmit_errs_total{@}[#]))",
    ),
    ("request_rate", "sum%(rate(http_requests_total{@}[#]))"),
    (
        "error_rate",
        r#"sum%(rate(http_requests_total{@,status=~"5.."}[#]) or rate(http_requests_total{@,code=~"5.."}[#])) or 0 * sum%(rate(http_requests_total{@}[#]))"#,
    ),
    (
        "request_duration_p99",
        "histogram_quantile(0.99, sum by (le^) (rate(http_request_duration_seconds_bucket{@}[#])))",
    ),
];

/// Chooses one host. A JSON string is also one of PromQL, so its name stays text.
pub(super) fn matcher(host_label: &str, host: &str) -> String {
    format!("{host_label}={}", serde_json::Value::from(host))
}

/// The query for a metric that has none of its own; `None` if that is no name that Prometheus can have.
pub(super) fn of(metric: &str, matcher: &str, range: i64, is_by_instance: bool) -> Option<String> {
    let [by, also_by] = if is_by_instance { [" by (instance) ", ", instance"] } else { [""; 2] };
    let is_name = |c: char| c.is_ascii_alphanumeric() || "_:".contains(c);
    match BUILT_IN.iter().find(|(name, _)| *name == metric) {
        Some((_, query)) => {
            Some(query.replace('%', by).replace('^', also_by).replace('#', &format!("{range}ms")).replace('@', matcher))
        }
        None => (metric.chars().all(is_name) && metric.starts_with(|c: char| !c.is_ascii_digit()))
            .then(|| format!("{metric}{{{matcher}}}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hosts_name_stays_text_and_a_metrics_name_is_no_query() {
        let query = of("request_rate", &matcher("instance", r##"a"} or up{x="#@\"##), 60_000, false).unwrap();
        assert_eq!(query, r##"sum(rate(http_requests_total{instance="a\"} or up{x=\"#@\\"}[60000ms]))"##);
        assert_eq!(
            ["queue:depth", "up or x", ""].map(|name| of(name, &matcher("h", "a"), 1, false)),
            [Some(r#"queue:depth{h="a"}"#.into()), None, None]
        );
    }
}
