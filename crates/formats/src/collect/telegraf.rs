//! Telegraf's two formats: InfluxDB's line protocol, and JSON. Both have a measurement, tags and fields, and no types.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use influxdb_line_protocol::{FieldValue, ParsedLine, parse_lines, split_lines};
use serde::Deserialize;
use serde_json::Value;
use watchfire_types::{Reject, Time};

use super::gather::{Gatherer, MetricType};
use super::{Selection, fields, json_values};

/// The fields of Telegraf's system plugins that only ever grow.
static COUNTERS: LazyLock<Selection> = LazyLock::new(|| {
    let all = "cpu_time_* diskio_read* diskio_write* diskio_merged_* diskio_*io_time kernel_context_switches \
        kernel_interrupts kernel_processes_forked kernel_disk_pages_* net_bytes_* net_packets_* net_err_* net_drop_* \
        net_tcp_*opens net_tcp_*segs net_tcp_*errs net_tcp_*errors net_tcp_attemptfails net_tcp_estabresets net_tcp_outrsts \
        net_udp* net_icmp* net_ip_in* net_ip_out* net_ip_frag* net_ip_forwdatagrams \
        nginx_accepts nginx_handled nginx_requests procstat_cpu_time* procstat_disk_*_bytes procstat_read_* procstat_write_* \
        procstat_*_faults procstat_*_context_switches swap_in swap_out system_uptime";
    Selection::new(&all.split(' ').collect::<Vec<_>>())
});

pub(super) fn read_lines(text: &str, into: &mut Gatherer<'_>) -> Result<(), Reject> {
    if text.trim_start().starts_with('{') {
        return Err(Reject::unreadable("this is JSON, and not line protocol; is the format \"telegraf-json\"?"));
    }
    for (number, line) in (1..).zip(split_lines(text)) {
        let read = parse_lines(line.trim_end_matches('\r')).try_for_each(|parsed| {
            read_line(&parsed.map_err(|error| Reject::unreadable(format!("not line protocol: {error}")))?, into)
        });
        into.part(read, || format!("line {number}"))?;
    }
    Ok(())
}

fn read_line(line: &ParsedLine<'_>, into: &mut Gatherer<'_>) -> Result<(), Reject> {
    let tags: Vec<_> =
        line.series.tag_set.iter().flatten().map(|(name, value)| (name.as_str(), value.as_str())).collect();
    let fields = line.field_set.iter().filter_map(|(name, value)| {
        let value = match *value {
            FieldValue::F64(value) => value,
            FieldValue::I64(value) => value as f64,
            FieldValue::U64(value) => value as f64,
            FieldValue::Boolean(value) => f64::from(u8::from(value)),
            FieldValue::String(_) => return None,
        };
        Some((name.as_str(), value))
    });
    let time = line.timestamp.map(Time::from_unix);
    add(line.series.measurement.as_str(), &tags, &fields.collect::<Vec<_>>(), time, into)
}

#[derive(Deserialize)]
struct Metric {
    name: String,
    #[serde(default)]
    tags: BTreeMap<String, String>,
    fields: BTreeMap<String, Value>,
    timestamp: Option<Value>,
}

pub(super) fn read_json(bytes: &[u8], into: &mut Gatherer<'_>) -> Result<(), Reject> {
    const WHAT: &str = "Telegraf's JSON";
    let values: Vec<Value> = json_values(bytes, WHAT)?;
    // With `use_batch_format`, they are in a list.
    let all =
        values.iter().flat_map(|value| value["metrics"].as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
    for (number, value) in (1..).zip(all) {
        let read =
            Metric::deserialize(value).map_err(|error| crate::json::unreadable(WHAT, &error)).and_then(|metric| {
                let tags: Vec<_> = metric.tags.iter().map(|(name, value)| (&name[..], &value[..])).collect();
                let numbers = metric.fields.iter().filter(|(_, value)| !value.is_string());
                let numbers: Vec<_> =
                    numbers.filter_map(|(name, value)| Some((&name[..], fields::number(value)?))).collect();
                add(&metric.name, &tags, &numbers, metric.timestamp.as_ref().map(fields::time).transpose()?, into)
            });
        into.part(read, || format!("metric {number}"))?;
    }
    Ok(())
}

/// Whether the numbers that name a metric's fields are a summary's quantiles, and no histogram's bounds.
fn are_quantiles(levels: &[f64]) -> bool {
    let is_telling = |level: &f64| [0.0, 0.9, 0.95, 0.99, 0.999].contains(level);
    levels.iter().all(|level| (0.0..=1.0).contains(level)) && (levels.iter().any(is_telling) || levels == [0.5])
}

fn add(
    measurement: &str,
    tags: &[(&str, &str)],
    fields: &[(&str, f64)],
    time: Option<Time>,
    into: &mut Gatherer<'_>,
) -> Result<(), Reject> {
    let (place, time) = (into.place(tags, &[])?, into.time(time)?);
    // The first three cases and the histogram are how Telegraf passes on what it scraped from Prometheus' clients.
    let of = |wanted: &str| fields.iter().find(|(field, _)| *field == wanted).map(|(_, value)| *value);
    let levels = Vec::from_iter(fields.iter().filter_map(|(field, _)| field.parse::<f64>().ok()));
    let is_distribution = of("+Inf").is_some() || (!levels.is_empty() && of("count").and(of("sum")).is_some());
    let is_histogram = is_distribution && !are_quantiles(&levels);
    // Scraped as protobuf, a histogram has no bucket for all values.
    let all = of("count").filter(|_| is_histogram && of("+Inf").is_none()).map(|count| ("+Inf", count));
    fields.iter().chain(&all).try_for_each(|&(field, value)| {
        let joined = || format!("{measurement}_{field}");
        let (name, metric_type) = match (field, field.parse()) {
            _ if measurement == "prometheus" => (field.into(), MetricType::by_name(field)),
            ("counter", _) => (measurement.into(), MetricType::Counter),
            ("gauge", _) => (measurement.into(), MetricType::Gauge),
            (_, Ok(bound)) if is_histogram => (measurement.into(), MetricType::Bucket { bound, is_delta: false }),
            ("count" | "sum", _) if is_distribution => (joined(), MetricType::Counter),
            ("value", _) => (
                measurement.into(),
                if measurement.ends_with("_total") { MetricType::Counter } else { MetricType::Gauge },
            ),
            // A field named just `total` is a capacity, as in `mem` and `disk`.
            _ if COUNTERS.has(&joined())
                || field.ends_with("_total") && measurement != "disk" && measurement != "mem" =>
            {
                (joined(), MetricType::Counter)
            }
            _ => (joined(), MetricType::Gauge),
        };
        into.add(&place, &name, metric_type, time, value)
    })
}
