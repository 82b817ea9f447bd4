//! Our decoder of OTLP, against what OpenTelemetry's own crate encodes.

#![allow(clippy::unwrap_used)]

use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue};
use opentelemetry_proto::tonic::metrics::v1::exponential_histogram_data_point::Buckets;
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use opentelemetry_proto::tonic::metrics::v1::number_data_point::Value::{AsDouble, AsInt};
use opentelemetry_proto::tonic::metrics::v1::summary_data_point::ValueAtQuantile;
use opentelemetry_proto::tonic::metrics::v1::*;
use opentelemetry_proto::tonic::resource::v1::Resource;
use prost::Message;
use watchfire_formats::collect::{Collector, Mapping, Protocol};

const END: u64 = 1_767_225_600_000_000_000;

fn attributes<const N: usize>(all: [(&str, Value); N]) -> Vec<KeyValue> {
    let any = |value| Some(AnyValue { value: Some(value) });
    all.map(|(key, value)| KeyValue { key: key.into(), value: any(value), ..Default::default() }).into()
}

fn request() -> ExportMetricsServiceRequest {
    let [totals, deltas] = [AggregationTemporality::Cumulative, AggregationTemporality::Delta].map(i32::from);
    let (start_time_unix_nano, time_unix_nano) = (END - 10_000_000_000, END);
    let number =
        |value| NumberDataPoint { start_time_unix_nano, time_unix_nano, value: Some(value), ..Default::default() };
    let sum = |aggregation_temporality, is_monotonic, value| {
        Data::Sum(Sum { data_points: vec![number(value)], aggregation_temporality, is_monotonic })
    };
    let labels = [("b", Value::BoolValue(true)), ("d", Value::DoubleValue(0.5)), ("i", Value::IntValue(-3))];
    let labelled = NumberDataPoint { attributes: attributes(labels), ..number(AsDouble(0.25)) };
    let ended = NumberDataPoint { flags: DataPointFlags::NoRecordedValueMask as u32, ..number(AsInt(9)) };
    let classic = HistogramDataPoint {
        time_unix_nano,
        count: 3,
        sum: Some(4.5),
        bucket_counts: vec![1, 2],
        explicit_bounds: vec![1.0],
        ..Default::default()
    };
    let exponential = ExponentialHistogramDataPoint {
        time_unix_nano,
        count: 2,
        scale: -1,
        positive: Some(Buckets { offset: -1, bucket_counts: vec![2] }),
        ..Default::default()
    };
    let quantile_values = vec![ValueAtQuantile { quantile: 0.99, value: 8.0 }];
    let summary = SummaryDataPoint { time_unix_nano, count: 1, sum: 8.0, quantile_values, ..Default::default() };
    let all = [
        ("load", Data::Gauge(Gauge { data_points: vec![labelled, ended] })),
        ("served", sum(totals, true, AsInt(1 << 40))),
        ("open", sum(totals, false, AsInt(-2))),
        ("failed", sum(deltas, true, AsDouble(5.0))),
        ("wait", Data::Histogram(Histogram { data_points: vec![classic], aggregation_temporality: totals })),
        (
            "size",
            Data::ExponentialHistogram(ExponentialHistogram {
                data_points: vec![exponential],
                aggregation_temporality: totals,
            }),
        ),
        ("pause", Data::Summary(Summary { data_points: vec![summary] })),
    ];
    let metrics = all.map(|(name, data)| Metric { name: name.into(), data: Some(data), ..Default::default() }).into();
    let names = [("service.name", "cdn"), ("host.name", "a")].map(|(key, text)| (key, Value::StringValue(text.into())));
    let resource_metrics = vec![ResourceMetrics {
        resource: Some(Resource { attributes: attributes(names), ..Default::default() }),
        scope_metrics: vec![ScopeMetrics { metrics, ..Default::default() }],
        ..Default::default()
    }];
    ExportMetricsServiceRequest { resource_metrics }
}

#[test]
fn every_kind_of_point_is_read_from_protobuf_and_from_json() {
    let wanted = [
        "failed_per_second 0.5",
        "load{b=true,d=0.5,i=-3} 0.25",
        "open -2",
        "pause_count_total 1",
        "pause_p99 8",
        "pause_sum_total 8",
        "served_total 1099511627776",
        "size_bucket{le=0.25} 0",
        "size_bucket{le=1.0} 2",
        "size_bucket{le=inf} 2",
        "size_count_total 2",
        "wait_bucket{le=1.0} 1",
        "wait_bucket{le=inf} 3",
        "wait_count_total 3",
        "wait_sum_total 4.5",
    ];
    for bytes in [request().encode_to_vec(), serde_json::to_vec(&request()).unwrap()] {
        let read = Collector::new(Protocol::Otlp, Mapping::default()).decode(&bytes, None).unwrap();
        let [event] = &read.observations[..] else { panic!("{:?}", read.observations) };
        let mut samples =
            Vec::from_iter(event.metrics.iter().zip(&event.values).map(|(name, it)| format!("{name} {it}")));
        samples.sort();
        assert_eq!((&event.group[..], &event.entity[..], event.time.0), ("cdn", "a", 1_767_225_600_000));
        assert_eq!(samples, wanted);
    }
}
