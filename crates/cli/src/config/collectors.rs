//! How a source is read whose records are a collector's, or a team's own.

use std::sync::Arc;

use serde::Deserialize;
use watchfire_formats::collect::{Collector, Fields, Mapping, Protocol, Selection};
use watchfire_types::build;

use super::faults::Faults;
use super::layout;

const MAX_LABELS: usize = 64;

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum InputFormat {
    #[default]
    Json,
    Avro,
    Influx,
    TelegrafJson,
    PrometheusJson,
    RemoteWrite,
    Otlp,
}

impl InputFormat {
    fn protocol(self) -> Option<Protocol> {
        match self {
            Self::Json | Self::Avro => None,
            Self::Influx => Some(Protocol::Influx),
            Self::TelegrafJson => Some(Protocol::TelegrafJson),
            Self::PrometheusJson => Some(Protocol::PrometheusJson),
            Self::RemoteWrite => Some(Protocol::RemoteWrite),
            Self::Otlp => Some(Protocol::Otlp),
        }
    }
}

/// `None` for a source of Watchfire's own events.
pub(super) fn resolve(source: &layout::Source, at: &str, faults: &mut Faults) -> Option<Arc<Collector>> {
    let layout::Source { group, entity, labels, tags, drop_labels, keep, drop, counters, gauges, .. } = source;
    if labels.0.len() > MAX_LABELS {
        faults.add(&format!("{at}.labels"), format!("there can be {MAX_LABELS} at most"));
    }
    if !tags.0.is_empty() && source.format != InputFormat::Otlp {
        faults
            .add(&format!("{at}.tags"), "it applies only to format = \"otlp\"; for your own records, use fields.tags");
    }
    let mapping = build!(Mapping {
        group: group.0.clone(),
        entity: entity.0.clone(),
        default_group: source.topic.clone().unwrap_or_default(),
        labels: labels.0.clone(),
        tags: tags.0.clone(),
        drop_labels: Selection::new(&drop_labels.0),
        keep: Selection::new(&keep.0),
        drop: Selection::new(&drop.0),
        counters: Selection::new(&counters.0),
        gauges: Selection::new(&gauges.0),
    });
    match (source.format.protocol(), &source.fields) {
        (Some(protocol), None) => return Some(Arc::new(Collector::new(protocol, mapping))),
        (None, Some(written)) => {
            if entity.0.is_empty() {
                faults.add(&format!("{at}.entity"), "give the path of the field that names the host or model");
            }
            return Some(Arc::new(Collector::of_fields(fields(written, &format!("{at}.fields"), faults), mapping)));
        }
        (Some(_), Some(_)) => faults.add(&format!("{at}.fields"), "it applies only to format = \"json\" or \"avro\""),
        (None, None) => {
            let keys = ["group", "entity", "labels", "drop_labels", "keep", "drop", "counters", "gauges"];
            for (key, _) in keys
                .iter()
                .zip([group, entity, labels, drop_labels, keep, drop, counters, gauges])
                .filter(|(_, list)| !list.0.is_empty())
            {
                faults.add(&format!("{at}.{key}"), "it applies only to a collector's format, or with [source.fields]");
            }
        }
    }
    None
}

fn fields(written: &layout::Fields, at: &str, faults: &mut Faults) -> Fields {
    let layout::Fields { timestamp, metrics, name, value, tags, features, score, label, request_id, item_id } = written;
    let inference = [("score", score), ("label", label), ("request_id", request_id), ("item_id", item_id)];
    let inference: Vec<_> = inference.into_iter().filter_map(|(key, path)| Some((key, path.clone()?))).collect();
    let has_samples = !metrics.0.is_empty() || name.is_some();
    if name.is_some() != value.is_some() {
        faults.add(at, "`name` and `value` go together");
    } else if has_samples != features.0.is_empty() {
        faults.add(at, "give `metrics`, or `name` and `value`; or else `features` for inferences");
    } else if let Some((key, _)) = inference.first().filter(|_| has_samples) {
        faults.add(&format!("{at}.{key}"), "it applies only to inferences, which have `features`");
    }
    build!(Fields {
        timestamp: timestamp.clone(),
        metrics: Selection::new(&metrics.0),
        named: name.clone().zip(value.clone()).map(Into::into),
        tags: tags.0.clone(),
        features: Selection::new(&features.0),
        inference,
    })
}
