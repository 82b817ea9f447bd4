//! How a source is read whose records are a collector's, or a team's own.

use std::sync::Arc;

use serde::Deserialize;
use watchfire_formats::collect::{Collector, Fields, Mapping, Protocol, Selection};
use watchfire_service::Query;
use watchfire_types::build;

use super::faults::Faults;
use super::values::List;
use super::{layout, presets};

const MAX_LABELS: usize = 64;

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum InputFormat {
    #[default]
    Json,
    Avro,
    Protobuf,
    Prometheus,
    Influx,
    TelegrafJson,
    PrometheusJson,
    RemoteWrite,
    Otlp,
}

impl InputFormat {
    pub(super) fn protocol(self) -> Option<Protocol> {
        match self {
            Self::Json | Self::Avro | Self::Protobuf => None,
            Self::Influx => Some(Protocol::Influx),
            Self::TelegrafJson => Some(Protocol::TelegrafJson),
            Self::PrometheusJson => Some(Protocol::PrometheusJson),
            Self::RemoteWrite | Self::Prometheus => Some(Protocol::RemoteWrite),
            Self::Otlp => Some(Protocol::Otlp),
        }
    }
}

/// With the source's presets and the `further` ones.
pub(super) fn mapping(source: &layout::Source, further: &[String], is_queried: bool) -> Mapping {
    let presets = presets::named(source.preset.0.iter().chain(further));
    let all = |own: &List, list: fn(&layout::Preset) -> &List| {
        Vec::from_iter(own.0.iter().chain(presets.iter().flat_map(|preset| &list(preset).0)).cloned())
    };
    let (drop_series, drop): (Vec<_>, Vec<_>) =
        all(&source.drop, |it| &it.drop).into_iter().partition(|it| it.contains('{'));
    // What a query asks for is kept.
    let is_chosen = source.keep.0.is_empty() && (is_queried || !source.queries.0.is_empty());
    let keep = if is_chosen { Vec::new() } else { all(&source.keep, |preset| &preset.keep) };
    build!(Mapping {
        group: source.group.0.clone(),
        entity: source.entity.0.clone(),
        default_group: source.topic.clone().unwrap_or_default(),
        labels: source.labels.0.clone(),
        tags: source.tags.0.clone(),
        drop_labels: Selection::new(&source.drop_labels.0),
        pods: Selection::new(&all(&List::default(), |preset| &preset.pods)),
        keep: Selection::new(&keep),
        drop: Selection::new(&drop),
        drop_series: Selection::new(&drop_series),
        counters: Selection::new(&all(&source.counters, |preset| &preset.counters)),
        gauges: Selection::new(&source.gauges.0),
    })
}

/// The source's own, and those of its presets and the `further` ones.
pub(super) fn queries(source: &layout::Source, further: &[String]) -> Vec<Query> {
    let of_presets = presets::named(source.preset.0.iter().chain(further)).into_iter().flat_map(|it| &it.queries.0);
    let mut all = Vec::<Query>::new();
    for query in of_presets.chain(&source.queries.0).map(|text| Query::from(&text[..])) {
        if !all.contains(&query) {
            all.push(query);
        }
    }
    all
}

/// `None` for a source of Watchfire's own events.
pub(super) fn resolve(source: &layout::Source, at: &str, faults: &mut Faults) -> Option<Arc<Collector>> {
    let layout::Source { group, entity, labels, tags, drop_labels, keep, drop, counters, gauges, preset, .. } = source;
    if labels.0.len() > MAX_LABELS {
        faults.add(&format!("{at}.labels"), format!("there can be {MAX_LABELS} at most"));
    }
    if !tags.0.is_empty() && source.format != InputFormat::Otlp {
        faults
            .add(&format!("{at}.tags"), "it applies only to format = \"otlp\"; for your own records, use fields.tags");
    }
    let mapping = mapping(source, &[], false);
    match (source.format.protocol(), &source.fields) {
        (Some(protocol), None) => return Some(Arc::new(Collector::new(protocol, mapping))),
        (None, Some(written)) => {
            if entity.0.is_empty() {
                faults.add(&format!("{at}.entity"), "give the path of the field that names the host or model");
            }
            return Some(Arc::new(Collector::of_fields(fields(written, &format!("{at}.fields"), faults), mapping)));
        }
        (Some(_), Some(_)) => {
            faults.add(&format!("{at}.fields"), "it applies only to format = \"json\", \"avro\" or \"protobuf\"")
        }
        (None, None) => {
            let keys = ["group", "entity", "labels", "drop_labels", "keep", "drop", "counters", "gauges", "preset"];
            for (key, _) in keys
                .iter()
                .zip([group, entity, labels, drop_labels, keep, drop, counters, gauges, preset])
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
