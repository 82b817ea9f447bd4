//! A team's own records, read by paths such as `meta.host`.

use jiff::Timestamp;
use serde_json::{Map, Value, json};
use watchfire_types::{MAX_NAME_BYTES, Observation, Reject, Time};

use super::gather::{Gatherer, MetricType};
use super::{Selection, json_values};

/// Where the parts of an event are. `docs/reference/configuration.md` explains each. The group, the entity and the labels are in
/// the [`Mapping`](super::Mapping).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Fields {
    pub timestamp: Option<String>,
    /// A field for each metric.
    pub metrics: Selection,
    /// Or one metric a record: the fields with its name and its value.
    pub named: Option<[String; 2]>,
    /// The fields, or objects of them, that tell an entity's series apart.
    pub tags: Vec<String>,
    /// Or an inference: its features, and each of its other fields by the name that Watchfire's event has for it.
    pub features: Selection,
    pub inference: Vec<(&'static str, String)>,
}

/// A number, also in quotes; a boolean as 0 or 1; null as NaN.
pub(super) fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Null => Some(f64::NAN),
        Value::Bool(value) => Some(f64::from(u8::from(*value))),
        Value::String(text) => crate::file::parse_number(text),
        other => other.as_f64(),
    }
}

/// Unix time in any unit, or RFC 3339.
pub(super) fn time(value: &Value) -> Result<Time, Reject> {
    let whole = value.as_i64().or_else(|| value.as_str()?.parse().ok()).map(Time::from_unix);
    let written = || Some(Time(value.as_str()?.parse::<Timestamp>().ok()?.as_millisecond()));
    let time = whole.or_else(written).or_else(|| Time::from_unix_float(number(value)?));
    time.ok_or_else(|| {
        Reject::unreadable(format!("the timestamp {value} is neither Unix time nor RFC 3339 with an offset"))
    })
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

/// Every value that is no object, by its path. One whose path is too long for a name is left out.
fn flatten<'a>(members: &'a Map<String, Value>, prefix: &str, into: &mut Vec<(String, &'a Value)>) {
    for (name, value) in members.iter().filter(|(name, _)| prefix.len() + name.len() <= MAX_NAME_BYTES) {
        match value {
            Value::Object(inner) => flatten(inner, &format!("{prefix}{name}."), into),
            _ => into.push((format!("{prefix}{name}"), value)),
        }
    }
}

impl Fields {
    pub(super) fn read_json(&self, bytes: &[u8], into: &mut Gatherer<'_>) -> Result<(), Reject> {
        let values: Vec<Value> = json_values(bytes, "JSON")?;
        let all = values.iter().flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
        for (number, value) in (1..).zip(all) {
            let read = self.read(value, into);
            into.part(read, || format!("object {number}"))?;
        }
        Ok(())
    }

    pub(super) fn read(&self, record: &Value, into: &mut Gatherer<'_>) -> Result<(), Reject> {
        let (mapping, mut leaves) = (into.mapping, Vec::new());
        flatten(record.as_object().ok_or_else(|| Reject::unreadable("it is not an object"))?, "", &mut leaves);
        let find = |path: &String| leaves.iter().find(|(known, _)| known == path).map(|(_, value)| *value);
        let missing = |path: &String| Reject::unreadable(format!("`{path}` is missing or empty"));
        let name = |paths: &[String]| {
            let found = paths.iter().filter_map(find).map(text).find(|name| !name.is_empty());
            paths.first().map(|first| found.ok_or_else(|| missing(first))).transpose()
        };
        let group = name(&mapping.group)?.unwrap_or(mapping.default_group.clone());
        let entity = name(&mapping.entity)?.unwrap_or(group.clone());
        let own = self.timestamp.as_ref().map(|path| time(find(path).ok_or_else(|| missing(path))?));
        let time = into.time(own.transpose()?)?;

        let is_tag = |path: &str| {
            self.tags
                .iter()
                .any(|tag| path.strip_prefix(tag).is_some_and(|rest| rest.is_empty() || rest.starts_with('.')))
        };
        let used = || {
            let labels = [&mapping.group, &mapping.entity, &mapping.labels].into_iter().flatten();
            labels.chain(&self.timestamp).chain(self.named.iter().flatten()).chain(self.inference.iter().map(|f| &f.1))
        };
        let free = || leaves.iter().filter(|(path, _)| !is_tag(path) && used().all(|used| used != path));
        if !self.features.is_empty() {
            let features = free().filter(|(path, _)| self.features.has(path));
            let features: Map<_, _> = features.map(|(path, value)| (path.clone(), Value::clone(value))).collect();
            let mut event = json!({"product": group, "model": entity, "timestamp": time.0});
            self.inference.iter().for_each(|(name, path)| event[name] = find(path).cloned().unwrap_or_default());
            if !features.is_empty() {
                event["features"] = features.into();
            }
            let mut observation = Observation::default();
            crate::json::decode(event.to_string().as_bytes(), &mut observation)?;
            into.add_whole(observation);
            return Ok(());
        }

        let pair = |(path, value): &(String, &Value)| (path.clone(), text(value));
        let tags: Vec<_> = leaves.iter().filter(|(path, _)| is_tag(path)).map(pair).collect();
        let outer: Vec<_> = leaves.iter().filter(|(path, _)| used().any(|used| used == path)).map(pair).collect();
        let (place, mut count) = (into.place(&tags, &outer)?, 0);
        let mut add = |name: &str, value: f64| {
            count += 1;
            into.add(
                &place,
                name,
                if name.ends_with("_total") { MetricType::Counter } else { MetricType::Gauge },
                time,
                value,
            )
        };
        if let Some([name_path, path]) = &self.named {
            let value = number(find(path).ok_or_else(|| missing(path))?);
            let value = value.ok_or_else(|| Reject::unreadable(format!("`{path}` is not a number")))?;
            add(&name(std::slice::from_ref(name_path))?.unwrap_or_default(), value)?;
        }
        let metrics = free().filter(|(path, _)| self.metrics.has(path));
        metrics
            .filter_map(|(path, value)| Some((path, number(value)?)))
            .try_for_each(|(path, value)| add(path, value))?;
        if count == 0 {
            Err(Reject::unreadable("no field that `fields.metrics` matches holds a number"))
        } else {
            Ok(())
        }
    }
}
