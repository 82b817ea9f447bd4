//! OpenTelemetry's metrics, as protobuf or as JSON.

mod messages;

use prost::Message;
use watchfire_types::{Reject, Time};

use self::messages::{AnyValue, Attribute, Buckets, DELTA, Metric, Request};
use super::gather::{Gatherer, MetricType, Place};
use super::{exponential, json_values, protobuf};

/// The flag of a point that only says that its series has ended.
const NO_VALUE: u32 = 1;

type Labels = Vec<(String, String)>;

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
    for of_resource in requests.iter().flat_map(|request| &request.resource_metrics) {
        let resource = of_resource.resource.as_ref().map(|resource| labels(&resource.attributes)).unwrap_or_default();
        for metric in of_resource.scope_metrics.iter().flat_map(|scope| &scope.metrics) {
            let read = Reader { name: &metric.name, resource: &resource, into }.read(metric);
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

struct Reader<'a, 'b> {
    name: &'a str,
    resource: &'a Labels,
    into: &'a mut Gatherer<'b>,
}

/// What all kinds of point have.
struct Point {
    place: Place,
    time: Time,
    /// For a delta, the seconds that it covers; NaN if it does not say.
    seconds: Option<f64>,
}

impl Reader<'_, '_> {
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
        Ok(Point {
            place: self.into.place(&labels(attributes), self.resource)?,
            time: self.into.time((end > 0).then_some(Time((end / 1_000_000) as i64)))?,
            seconds: (temporality == DELTA).then_some(seconds),
        })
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
