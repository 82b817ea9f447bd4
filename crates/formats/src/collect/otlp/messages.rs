//! The part of OTLP's metrics messages that is used, for protobuf and for its JSON mapping.
//!
//! A `oneof` is declared as optional fields, which is the same on the wire. Lists and maps in attributes are passed
//! over.

use std::str::FromStr;

use prost::Message;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

macro_rules! messages {
    ($($name:ident { $($(#[$more:meta])* $field:ident: $type:ty,)* })*) => {$(
        #[derive(Message, Deserialize)]
        #[serde(default, rename_all = "camelCase")]
        pub(super) struct $name { $($(#[$more])* pub(super) $field: $type,)* }
    )*};
}

messages! {
    Request {
        #[prost(message, repeated, tag = "1")] resource_metrics: Vec<ResourceMetrics>,
    }
    ResourceMetrics {
        #[prost(message, optional, tag = "1")] resource: Option<Resource>,
        #[prost(message, repeated, tag = "2")] scope_metrics: Vec<ScopeMetrics>,
    }
    Resource {
        #[prost(message, repeated, tag = "1")] attributes: Vec<Attribute>,
    }
    Attribute {
        #[prost(string, tag = "1")] key: String,
        #[prost(message, optional, tag = "2")] value: Option<AnyValue>,
    }
    AnyValue {
        #[prost(string, optional, tag = "1")] string_value: Option<String>,
        #[prost(bool, optional, tag = "2")] bool_value: Option<bool>,
        #[prost(int64, optional, tag = "3")] #[serde(deserialize_with = "some")] int_value: Option<i64>,
        #[prost(double, optional, tag = "4")] #[serde(deserialize_with = "some")] double_value: Option<f64>,
    }
    ScopeMetrics {
        #[prost(message, repeated, tag = "2")] metrics: Vec<Metric>,
    }
    Metric {
        #[prost(string, tag = "1")] name: String,
        #[prost(message, optional, tag = "5")] gauge: Option<Numbers>,
        #[prost(message, optional, tag = "7")] sum: Option<Numbers>,
        #[prost(message, optional, tag = "9")] histogram: Option<Histogram>,
        #[prost(message, optional, tag = "10")] exponential_histogram: Option<Exponential>,
        #[prost(message, optional, tag = "11")] summary: Option<Summary>,
    }
    Numbers {
        #[prost(message, repeated, tag = "1")] data_points: Vec<NumberPoint>,
        #[prost(int32, tag = "2")] #[serde(deserialize_with = "temporality")] aggregation_temporality: i32,
        #[prost(bool, tag = "3")] is_monotonic: bool,
    }
    NumberPoint {
        #[prost(fixed64, tag = "2")] #[serde(deserialize_with = "one")] start_time_unix_nano: u64,
        #[prost(fixed64, tag = "3")] #[serde(deserialize_with = "one")] time_unix_nano: u64,
        #[prost(double, optional, tag = "4")] #[serde(deserialize_with = "some")] as_double: Option<f64>,
        #[prost(sfixed64, optional, tag = "6")] #[serde(deserialize_with = "some")] as_int: Option<i64>,
        #[prost(message, repeated, tag = "7")] attributes: Vec<Attribute>,
        #[prost(uint32, tag = "8")] flags: u32,
    }
    Histogram {
        #[prost(message, repeated, tag = "1")] data_points: Vec<HistogramPoint>,
        #[prost(int32, tag = "2")] #[serde(deserialize_with = "temporality")] aggregation_temporality: i32,
    }
    HistogramPoint {
        #[prost(fixed64, tag = "2")] #[serde(deserialize_with = "one")] start_time_unix_nano: u64,
        #[prost(fixed64, tag = "3")] #[serde(deserialize_with = "one")] time_unix_nano: u64,
        #[prost(fixed64, tag = "4")] #[serde(deserialize_with = "one")] count: u64,
        #[prost(double, optional, tag = "5")] #[serde(deserialize_with = "some")] sum: Option<f64>,
        #[prost(fixed64, repeated, tag = "6")] #[serde(deserialize_with = "many")] bucket_counts: Vec<u64>,
        #[prost(double, repeated, tag = "7")] #[serde(deserialize_with = "many")] explicit_bounds: Vec<f64>,
        #[prost(message, repeated, tag = "9")] attributes: Vec<Attribute>,
        #[prost(uint32, tag = "10")] flags: u32,
    }
    Exponential {
        #[prost(message, repeated, tag = "1")] data_points: Vec<ExponentialPoint>,
        #[prost(int32, tag = "2")] #[serde(deserialize_with = "temporality")] aggregation_temporality: i32,
    }
    ExponentialPoint {
        #[prost(message, repeated, tag = "1")] attributes: Vec<Attribute>,
        #[prost(fixed64, tag = "2")] #[serde(deserialize_with = "one")] start_time_unix_nano: u64,
        #[prost(fixed64, tag = "3")] #[serde(deserialize_with = "one")] time_unix_nano: u64,
        #[prost(fixed64, tag = "4")] #[serde(deserialize_with = "one")] count: u64,
        #[prost(double, optional, tag = "5")] #[serde(deserialize_with = "some")] sum: Option<f64>,
        #[prost(sint32, tag = "6")] scale: i32,
        #[prost(fixed64, tag = "7")] #[serde(deserialize_with = "one")] zero_count: u64,
        #[prost(message, optional, tag = "8")] positive: Option<Buckets>,
        #[prost(message, optional, tag = "9")] negative: Option<Buckets>,
        #[prost(uint32, tag = "10")] flags: u32,
    }
    Buckets {
        #[prost(sint32, tag = "1")] offset: i32,
        #[prost(uint64, repeated, tag = "2")] #[serde(deserialize_with = "many")] bucket_counts: Vec<u64>,
    }
    Summary {
        #[prost(message, repeated, tag = "1")] data_points: Vec<SummaryPoint>,
    }
    SummaryPoint {
        #[prost(fixed64, tag = "3")] #[serde(deserialize_with = "one")] time_unix_nano: u64,
        #[prost(fixed64, tag = "4")] #[serde(deserialize_with = "one")] count: u64,
        #[prost(double, tag = "5")] #[serde(deserialize_with = "one")] sum: f64,
        #[prost(message, repeated, tag = "6")] quantile_values: Vec<Quantile>,
        #[prost(message, repeated, tag = "7")] attributes: Vec<Attribute>,
        #[prost(uint32, tag = "8")] flags: u32,
    }
    Quantile {
        #[prost(double, tag = "1")] #[serde(deserialize_with = "one")] quantile: f64,
        #[prost(double, tag = "2")] #[serde(deserialize_with = "one")] value: f64,
    }
}

/// The temporality of a value that counts since the last one.
pub(super) const DELTA: i32 = 1;

/// JSON has large whole numbers, NaN and infinity in quotes.
fn parse<T: FromStr, E: Error>(value: &Value) -> Result<T, E> {
    let parsed = value.as_str().map_or_else(|| value.to_string().parse(), str::parse);
    parsed.map_err(|_| E::custom("a number is not one, or is out of range"))
}

fn one<'de, D: Deserializer<'de>, T: FromStr>(deserializer: D) -> Result<T, D::Error> {
    parse(&Value::deserialize(deserializer)?)
}

fn some<'de, D: Deserializer<'de>, T: FromStr>(deserializer: D) -> Result<Option<T>, D::Error> {
    Option::<Value>::deserialize(deserializer)?.as_ref().map(parse).transpose()
}

fn many<'de, D: Deserializer<'de>, T: FromStr>(deserializer: D) -> Result<Vec<T>, D::Error> {
    Vec::<Value>::deserialize(deserializer)?.iter().map(parse).collect()
}

/// OTLP asks for the number, but protobuf's own JSON printers write the name.
fn temporality<'de, D: Deserializer<'de>>(deserializer: D) -> Result<i32, D::Error> {
    let value = Value::deserialize(deserializer)?;
    let names = ["UNSPECIFIED", "DELTA", "CUMULATIVE"];
    let name = value.as_str().and_then(|text| text.strip_prefix("AGGREGATION_TEMPORALITY_"));
    (0..).zip(names).find(|(_, known)| Some(*known) == name).map_or_else(|| parse(&value), |(number, _)| Ok(number))
}
