//! OpenTelemetry's metrics, as protobuf or as JSON.

mod messages;

use std::collections::HashMap;

use prost::Message;
use watchfire_types::{Reject, Time};

use self::messages::{AnyValue, Attribute, Buckets, DELTA, Metric, Request};
use super::gather::{Gatherer, MetricType, Place};
use super::{exponential, json_values, protobuf};

/// The flag of a point that only says that its series has ended.
const NO_VALUE: u32 = 1;

/// The Collector's receivers make a resource of each container, volume and process. These attributes tell such resources
/// apart, in the metrics whose names start so.
const IDENTIFYING: [(&str, &[&str]); 4] = [
    ("container.", &["k8s.container.name"]),
    ("k8s.container.", &["k8s.container.name"]),
    ("k8s.volume.", &["k8s.volume.name"]),
    ("process.", &["process.executable.name", "process.pid"]),
];

type Labels = Vec<(String, String)>;
/// By metric, place and time: the resource that gave it.
type Givers<'a> = HashMap<(&'a str, (usize, String), i64), &'a Labels>;

pub(super) fn read(bytes: &[u8], into: &mut Gatherer<'_>) -> Result<(), Reject> {
    // Protobuf starts with the tag of its one field, and that byte is also a line feed.
    let is_json =
        bytes.first() != Some(&b'\n') && super::text(bytes).is_ok_and(|text| text.trim_start().starts_with('{'));
    let requests = if is_json {
        json_values(bytes, "OTLP metrics as JSON")?
    } else {
        // As deep as a point's attributes.
        protobuf::check(bytes, 5)?;
        vec![Request::decode(bytes).map_err(|error| Reject::unreadable(format!("not OTLP metrics: {error}")))?]
    };
    if requests.iter().all(|request| request.resource_metrics.is_empty()) {
        return Err(Reject::unreadable("not OTLP metrics: it has no `resourceMetrics`"));
    }
    let all = Vec::from_iter(requests.iter().flat_map(|request| &request.resource_metrics));
    let resources =
        Vec::from_iter(all.iter().map(|it| it.resource.as_ref().map(|it| labels(&it.attributes)).unwrap_or_default()));
    let mut givers = (resources.len() > 1).then(Givers::new);
    for (of_resource, resource) in all.iter().zip(&resources) {
        for metric in of_resource.scope_metrics.iter().flat_map(|scope| &scope.metrics) {
            let read = Reader { name: &metric.name, resource, givers: givers.as_mut(), into }.read(metric);
            into.part(read, || format!("the metric {:?}", metric.name))?;
        }
    }
    Ok(())
}

fn labels(attributes: &[Attribute]) -> Labels {
    let text = |value: &AnyValue| {
        let other = [value.bool_value.map(|v| v.to_string()), value.int_value.map(|v| v.to_string())];
        let other = other.into_iter().flatten().chain(value.double_value.map(|v| v.to_string())).next();
        value.string_value.clone().or(other)
    };
    attributes.iter().filter_map(|attribute| Some((attribute.key.clone(), text(attribute.value.as_ref()?)?))).collect()
}

struct Reader<'a, 'b, 'r> {
    name: &'r str,
    resource: &'r Labels,
    givers: Option<&'a mut Givers<'r>>,
    into: &'a mut Gatherer<'b>,
}

/// What all kinds of point have.
struct Point {
    place: Place,
    time: Time,
    /// For a delta, the seconds that it covers; NaN if it does not say.
    seconds: Option<f64>,
}

impl Reader<'_, '_, '_> {
    fn read(&mut self, metric: &Metric) -> Result<(), Reject> {
        for numbers in metric.gauge.iter().chain(&metric.sum) {
            for p in numbers.data_points.iter().filter(|p| p.flags & NO_VALUE == 0) {
                let span = [p.start_time_unix_nano, p.time_unix_nano];
                let point = self.point(&p.attributes, span, numbers.aggregation_temporality)?;
                let value = p.as_double.or(p.as_int.map(|whole| whole as f64)).unwrap_or(f64::NAN);
                self.sum(
                    &point,
                    "",
                    if numbers.is_monotonic { MetricType::Counter } else { MetricType::Gauge },
                    value,
                )?;
            }
        }
        if let Some(histogram) = &metric.histogram {
            for p in histogram.data_points.iter().filter(|p| p.flags & NO_VALUE == 0) {
                let span = [p.start_time_unix_nano, p.time_unix_nano];
                let point = self.point(&p.attributes, span, histogram.aggregation_temporality)?;
                let counts = p.bucket_counts.iter().scan(0.0, |sum, &count| {
                    *sum += count as f64;
                    Some(*sum)
                });
                let bounds = p.explicit_bounds.iter().copied().chain([f64::INFINITY]).zip(counts);
                self.histogram(&point, p.count, p.sum, bounds.collect())?;
            }
        }
        if let Some(histogram) = &metric.exponential_histogram {
            for p in histogram.data_points.iter().filter(|p| p.flags & NO_VALUE == 0) {
                let span = [p.start_time_unix_nano, p.time_unix_nano];
                let point = self.point(&p.attributes, span, histogram.aggregation_temporality)?;
                // Here a bucket has the index of the power that it starts at.
                let side = |Buckets { offset, bucket_counts }: &Buckets| {
                    (i64::from(*offset) + 1..).zip(bucket_counts.iter().map(|&count| count as f64)).collect()
                };
                let sides = [&p.negative, &p.positive].map(|buckets| buckets.as_ref().map(side).unwrap_or_default());
                self.histogram(&point, p.count, p.sum, exponential::cumulative(p.scale, p.zero_count as f64, sides)?)?;
            }
        }
        for p in metric.summary.iter().flat_map(|summary| &summary.data_points).filter(|p| p.flags & NO_VALUE == 0) {
            let point = self.point(&p.attributes, [0, p.time_unix_nano], 0)?;
            self.histogram(&point, p.count, Some(p.sum), Vec::new())?;
            for quantile in &p.quantile_values {
                let ending = format!("_p{}", (quantile.quantile * 100.0) as f32);
                self.sum(&point, &ending, MetricType::Gauge, quantile.value)?;
            }
        }
        Ok(())
    }

    fn point(&mut self, attributes: &[Attribute], [start, end]: [u64; 2], temporality: i32) -> Result<Point, Reject> {
        let seconds = if (1..end).contains(&start) { (end - start) as f64 / 1e9 } else { f64::NAN };
        let mut own = labels(attributes);
        // An SDK names its service, and is one process whose id must not rename its series at each start.
        let is_sdk = self.resource.iter().any(|(name, _)| name == "telemetry.sdk.name");
        let usual = IDENTIFYING.iter().filter(|(start, _)| !is_sdk && self.name.starts_with(start)).flat_map(|it| it.1);
        let is_tag = |name: &String| self.into.mapping.tags.contains(name) || usual.clone().any(|own| own == name);
        own.extend(self.resource.iter().filter(|(name, _)| is_tag(name)).cloned());
        let place = self.into.place(&own, self.resource)?;
        let time = self.into.time((end > 0).then_some(Time((end / 1_000_000) as i64)))?;
        let giver =
            self.givers.as_mut().map(|all| *all.entry((self.name, place.key(), time.0)).or_insert(self.resource));
        let differing = giver.and_then(|giver| self.resource.iter().find(|attribute| !giver.contains(attribute)));
        if let Some((name, _)) = differing {
            let cause = format!("two resources give the same series; add {name:?} to the source's `tags` or `entity`");
            return Err(Reject::unreadable(cause));
        }
        Ok(Point { place, time, seconds: (temporality == DELTA).then_some(seconds) })
    }

    /// A delta is made a rate here, since it says what time it covers. One that does not is watched as it is.
    fn sum(&mut self, point: &Point, ending: &str, metric_type: MetricType, value: f64) -> Result<(), Reject> {
        let (unit, metric_type, value) = match point.seconds {
            None => ("", metric_type, value),
            Some(seconds) if seconds.is_nan() => ("", MetricType::Gauge, value),
            Some(seconds) => ("_per_second", MetricType::Gauge, value / seconds),
        };
        self.into.add(&point.place, &format!("{}{ending}{unit}", self.name), metric_type, point.time, value)
    }

    fn histogram(
        &mut self,
        point: &Point,
        count: u64,
        sum: Option<f64>,
        bounds: Vec<(f64, f64)>,
    ) -> Result<(), Reject> {
        self.sum(point, "_count", MetricType::Counter, count as f64)?;
        self.sum(point, "_sum", MetricType::Counter, sum.unwrap_or(f64::NAN))?;
        bounds.into_iter().try_for_each(|(bound, count)| {
            let metric_type = MetricType::Bucket { bound, is_delta: point.seconds.is_some() };
            self.into.add(&point.place, self.name, metric_type, point.time, count)
        })
    }
}
