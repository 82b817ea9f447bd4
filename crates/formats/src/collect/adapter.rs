//! The JSON of prometheus-kafka-adapter: one sample a record, with its value as text.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;
use watchfire_types::Reject;

use super::gather::{Gatherer, MetricType};
use super::{fields, json_values};

#[derive(Deserialize)]
struct Sample {
    timestamp: Value,
    value: Value,
    name: String,
    #[serde(default)]
    labels: BTreeMap<String, String>,
}

pub(super) fn read(bytes: &[u8], into: &mut Gatherer<'_>) -> Result<(), Reject> {
    json_values(bytes, "prometheus-kafka-adapter's JSON")?.into_iter().try_for_each(|sample: Sample| {
        let value = fields::number(&sample.value).ok_or_else(|| Reject::unreadable("`value` is not a number"))?;
        let place = into.place(&Vec::from_iter(sample.labels), &[])?;
        into.add(&place, &sample.name, MetricType::by_name(&sample.name), fields::time(&sample.timestamp)?, value)
    })
}
