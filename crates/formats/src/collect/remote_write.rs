//! Prometheus remote write 1.0 and 2.0, in Snappy's block format. Only the fields that are used are declared.

use prost::Message;
use prost::bytes::Bytes;
use watchfire_types::{Reason, Reject, Time};

use super::gather::{Gatherer, MetricType, Place};
use super::{exponential, protobuf};

const MAX_UNPACKED_BYTES: usize = 16 << 20;
const MAX_HISTOGRAM_BYTES: usize = 64 << 10;
/// A native histogram with this schema lists its bounds.
const CUSTOM_BOUNDS: i32 = -53;
/// One with this reset hint counts what there is now.
const GAUGE: i32 = 3;

#[derive(Message)]
struct WriteRequest {
    /// Each is decoded in its turn, so that they are not all in memory at once.
    #[prost(bytes = "bytes", repeated, tag = "1")]
    series: Vec<Bytes>,
    /// Version 2.0 has these in its place, under other numbers. So one type reads both.
    #[prost(string, repeated, tag = "4")]
    symbols: Vec<String>,
    #[prost(bytes = "bytes", repeated, tag = "5")]
    referring_series: Vec<Bytes>,
}

#[derive(Message)]
struct ReferringSeries {
    /// The indices of a name and a value in turn, among the symbols.
    #[prost(uint32, repeated, tag = "1")]
    labels: Vec<u32>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(bytes = "bytes", repeated, tag = "3")]
    histograms: Vec<Bytes>,
}

#[derive(Message)]
struct TimeSeries {
    #[prost(message, repeated, tag = "1")]
    labels: Vec<Label>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(bytes = "bytes", repeated, tag = "4")]
    histograms: Vec<Bytes>,
}

#[derive(Message)]
struct Label {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(string, tag = "2")]
    value: String,
}

#[derive(Message)]
struct Sample {
    #[prost(double, tag = "1")]
    value: f64,
    #[prost(int64, tag = "2")]
    timestamp: i64,
}

/// Its counts are either whole, each bucket's as the change from the one before, or floats.
#[derive(Message)]
struct Histogram {
    #[prost(double, tag = "3")]
    sum: f64,
    #[prost(sint32, tag = "4")]
    schema: i32,
    #[prost(uint64, tag = "6")]
    zeros: u64,
    #[prost(double, tag = "7")]
    float_zeros: f64,
    #[prost(message, repeated, tag = "8")]
    negative_spans: Vec<Span>,
    #[prost(sint64, repeated, tag = "9")]
    negative_changes: Vec<i64>,
    #[prost(double, repeated, tag = "10")]
    negative_counts: Vec<f64>,
    #[prost(message, repeated, tag = "11")]
    positive_spans: Vec<Span>,
    #[prost(sint64, repeated, tag = "12")]
    positive_changes: Vec<i64>,
    #[prost(double, repeated, tag = "13")]
    positive_counts: Vec<f64>,
    #[prost(int32, tag = "14")]
    reset_hint: i32,
    #[prost(int64, tag = "15")]
    timestamp: i64,
    #[prost(double, repeated, tag = "16")]
    bounds: Vec<f64>,
}

#[derive(Message)]
struct Span {
    #[prost(sint32, tag = "1")]
    offset: i32,
    #[prost(uint32, tag = "2")]
    length: u32,
}

/// A request of version 1.0 in the making.
#[derive(Default)]
pub struct RemoteWrite(Vec<Bytes>);

impl RemoteWrite {
    /// Adds a series, whose samples are in order of time. Its name is the label `__name__`.
    pub fn push<'a>(&mut self, labels: impl IntoIterator<Item = (&'a str, &'a str)>, samples: &[(Time, f64)]) {
        let sorted = std::collections::BTreeMap::from_iter(labels.into_iter().filter(|(_, value)| !value.is_empty()));
        let labels = sorted.into_iter().map(|(name, value)| Label { name: name.into(), value: value.into() }).collect();
        let series = TimeSeries {
            labels,
            samples: samples.iter().map(|&(time, value)| Sample { value, timestamp: time.0 }).collect(),
            histograms: Vec::new(),
        };
        self.0.extend((!samples.is_empty()).then(|| series.encode_to_vec().into()));
    }

    /// `None` if it has no samples.
    pub fn finish(self) -> Option<Vec<u8>> {
        let request = WriteRequest { series: Some(self.0).filter(|all| !all.is_empty())?, ..WriteRequest::default() };
        snap::raw::Encoder::new().compress_vec(&request.encode_to_vec()).ok()
    }
}

fn unreadable(error: impl std::fmt::Display) -> Reject {
    Reject::unreadable(format!("not Prometheus remote write: {error}"))
}

pub(super) fn read(bytes: &[u8], into: &mut Gatherer<'_>) -> Result<(), Reject> {
    if bytes.starts_with(&[0x28, 0xb5, 0x2f, 0xfd]) {
        return Err(unreadable("it is compressed with zstd; give vmagent -remoteWrite.forcePromProto"));
    } else if snap::raw::decompress_len(bytes).map_err(unreadable)? > MAX_UNPACKED_BYTES {
        return Err(Reject::new(
            Reason::Oversized,
            format!("it unpacks to more than {} MiB", MAX_UNPACKED_BYTES >> 20),
        ));
    }
    let unpacked = Bytes::from(snap::raw::Decoder::new().decompress_vec(bytes).map_err(unreadable)?);
    protobuf::check(&unpacked, 0)?;
    let WriteRequest { series, symbols, referring_series } = WriteRequest::decode(unpacked).map_err(unreadable)?;
    for (number, series) in (1..).zip(series) {
        let read = protobuf::check(&series, 0).and_then(|()| TimeSeries::decode(series).map_err(unreadable));
        let read = read.and_then(|TimeSeries { labels, samples, histograms }| {
            let labels = Vec::from_iter(labels.iter().map(|label| (&label.name[..], &label.value[..])));
            read_series(&labels, &samples, histograms, into)
        });
        into.part(read, || format!("series {number}"))?;
    }
    let symbol = |at: Option<&u32>| at.and_then(|&at| symbols.get(at as usize)).map(String::as_str);
    for (number, series) in (1..).zip(referring_series) {
        let read = protobuf::check(&series, 0).and_then(|()| ReferringSeries::decode(series).map_err(unreadable));
        let read = read.and_then(|ReferringSeries { labels, samples, histograms }| {
            let labels: Option<Vec<_>> = labels.chunks(2).map(|it| symbol(it.first()).zip(symbol(it.get(1)))).collect();
            read_series(&labels.ok_or_else(|| unreadable("a label refers to no symbol"))?, &samples, histograms, into)
        });
        into.part(read, || format!("series {number}"))?;
    }
    Ok(())
}

fn read_series(
    labels: &[(&str, &str)],
    samples: &[Sample],
    histograms: Vec<Bytes>,
    into: &mut Gatherer<'_>,
) -> Result<(), Reject> {
    into.collected.counts[0] += samples.len() as u64;
    into.collected.counts[1] += histograms.len() as u64;
    let name = labels.iter().find(|label| label.0 == "__name__").map_or("", |label| label.1);
    let place = into.place(labels, &[])?;
    for sample in samples {
        into.add(&place, name, MetricType::by_name(name), Time(sample.timestamp), sample.value)?;
    }
    if histograms.iter().any(|bytes| bytes.len() > MAX_HISTOGRAM_BYTES) {
        return Err(Reject::new(Reason::Oversized, format!("a histogram has more than {MAX_HISTOGRAM_BYTES} bytes")));
    }
    let mut histograms = histograms.into_iter().map(|bytes| Histogram::decode(bytes).map_err(unreadable));
    histograms.try_for_each(|histogram| histogram?.read(&place, name, into))
}

impl Histogram {
    fn read(&self, place: &Place, name: &str, into: &mut Gatherer<'_>) -> Result<(), Reject> {
        if self.sum.is_nan() {
            return Ok(());
        }
        let negative = buckets(&self.negative_spans, &self.negative_changes, &self.negative_counts);
        let positive = buckets(&self.positive_spans, &self.positive_changes, &self.positive_counts);
        let bounds = if self.schema == CUSTOM_BOUNDS {
            let (mut rest, mut sum) = (positive.iter().peekable(), 0.0);
            let up_to = |(index, bound): (i64, &f64)| {
                while let Some((_, count)) = rest.next_if(|(at, _)| *at <= index) {
                    sum += count;
                }
                (*bound, sum)
            };
            (0..).zip(self.bounds.iter().chain(&[f64::INFINITY])).map(up_to).collect()
        } else {
            exponential::cumulative(self.schema, self.zeros as f64 + self.float_zeros, [negative, positive])?
        };
        let (time, is_delta) = (Time(self.timestamp), self.reset_hint == GAUGE);
        let metric_type = if is_delta { MetricType::Gauge } else { MetricType::Counter };
        into.add(place, &format!("{name}_count"), metric_type, time, bounds.last().map_or(0.0, |last| last.1))?;
        into.add(place, &format!("{name}_sum"), metric_type, time, self.sum)?;
        bounds
            .into_iter()
            .try_for_each(|(bound, count)| into.add(place, name, MetricType::Bucket { bound, is_delta }, time, count))
    }
}

/// Each bucket's index and count. A span's offset is from the end of the one before.
fn buckets(spans: &[Span], changes: &[i64], counts: &[f64]) -> Vec<(i64, f64)> {
    let indices = spans.iter().scan(0, |end: &mut i64, span| {
        let start = *end + i64::from(span.offset);
        *end = start + i64::from(span.length);
        Some(start..*end)
    });
    let whole = changes.iter().scan(0.0, |count, &change| {
        *count += change as f64;
        Some(*count)
    });
    indices.flatten().zip(whole.chain(counts.iter().copied())).collect()
}
