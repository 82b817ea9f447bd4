//! An inference's features, from JSON values and back.

use serde_json::{Map, Value, json};
use watchfire_types::{FeatureValue, Form, Inference, Observation, Reason, Reject, Values};

/// How deep objects in `features` may lie in each other.
const MAX_DEPTH: usize = 4;

fn value_to_json(value: FeatureValue<'_>) -> Value {
    match value {
        FeatureValue::Missing => Value::Null,
        FeatureValue::Number(number) => json!(number),
        FeatureValue::Text(text) => json!(text),
        FeatureValue::List(items) => items.map(value_to_json).collect(),
    }
}

/// Lists in a list run together, and an object in one is text.
fn push_items(into: &mut Inference, value: &Value) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| push_items(into, item)),
        Value::String(text) => into.push_text(text),
        Value::Object(_) => into.push_text(&value.to_string()),
        Value::Bool(value) => into.push_number(f64::from(*value)),
        _ => into.push_number(value.as_f64().unwrap_or(f64::NAN)),
    }
}

/// An object's members are features of their own, named `object.member`.
pub(crate) fn push_features(
    into: &mut Observation,
    features: &Map<String, Value>,
    within: &[&str],
) -> Result<(), Reject> {
    if within.len() > MAX_DEPTH {
        return Err(Reject::new(Reason::Oversized, format!("`features` has objects more than {MAX_DEPTH} deep")));
    }
    let is_class = |(name, _): &(&String, &Value)| name.starts_with('(');
    let mut all = features.iter().filter(is_class).chain(features.iter().filter(|it| !is_class(it)));
    all.try_for_each(|(name, value)| push_feature(into, &[within, &[name]].concat(), value))
}

pub(crate) fn push_feature(into: &mut Observation, path: &[&str], value: &Value) -> Result<(), Reject> {
    match (value, path) {
        (Value::Object(members), _) => return push_features(into, members, path),
        (_, [name]) => into.push_feature(name)?,
        _ => into.push_feature(&path.join("."))?,
    }
    match value {
        Value::Array(_) => into.inference.push_list(|list| push_items(list, value)),
        _ => push_items(&mut into.inference, value),
    }
    Ok(())
}

pub(crate) fn inference_to_json(observation: &Observation) -> Value {
    let Inference { request_id, item_id, score, label, values, .. } = &observation.inference;
    let named = observation.metrics.iter().map(String::from);
    let features: Map<_, _> = named.clone().zip(Values(values).map(value_to_json)).collect();
    let importance =
        named.zip(&observation.statistics).filter_map(|(name, more)| Some((name, json!(more.importance?))));
    let id = |id: &str| (!id.is_empty()).then(|| json!(id));
    let optional = [
        ("request_id", id(request_id)),
        ("item_id", id(item_id)),
        ("features", (observation.form == Form::Inference || !features.is_empty()).then_some(features.into())),
        ("score", score.map(Value::from)),
        ("label", label.map(Value::from)),
        ("importance", (!observation.statistics.is_empty()).then(|| Value::Object(importance.collect()))),
    ];
    let mut event = json!({"product": observation.group, "model": observation.entity, "timestamp": observation.time.0});
    optional.into_iter().filter_map(|(name, value)| Some((name, value?))).for_each(|(name, value)| event[name] = value);
    event
}
