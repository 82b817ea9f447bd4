//! A raw inference or a label, in any form that JSON allows.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};
use watchfire_types::{Observation, Reject};

use super::features::push_features;
use super::outcome::{push_label, push_score};
use super::scalars::{Moment, Name, Number};

/// The fields of an inference. If it has a score and no `features`, any others are its features.
pub(crate) const FIELDS: [&str; 9] =
    ["product", "model", "timestamp", "request_id", "item_id", "features", "score", "label", "importance"];

#[derive(Deserialize)]
struct Event<'a> {
    #[serde(borrow)]
    product: Option<Name<'a>>,
    model: Option<Name<'a>>,
    timestamp: Option<Moment>,
    /// Not names, since a float would lose the last digits of a long number.
    request_id: Option<Value>,
    item_id: Option<Value>,
    features: Option<Map<String, Value>>,
    score: Option<Value>,
    label: Option<Value>,
    importance: Option<BTreeMap<String, Number>>,
}

/// An id as it is written.
pub(crate) fn id(id: &Value) -> String {
    match id {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        _ => id.to_string(),
    }
}

pub(super) fn decode(text: &str, into: &mut Observation) -> Result<(), Reject> {
    into.clear();
    let event: Event<'_> = serde_json::from_str(text).map_err(|error| super::unreadable("an inference", &error))?;
    into.group.extend(event.product.map(|name| name.0));
    into.entity.extend(event.model.map(|name| name.0));
    [into.inference.request_id, into.inference.item_id] =
        [&event.request_id, &event.item_id].map(|given| given.as_ref().map(id).unwrap_or_default());
    event.score.iter().try_for_each(|score| push_score(into, score))?;
    event.label.iter().try_for_each(|label| push_label(into, label))?;
    if let Some(features) = &event.features {
        push_features(into, features, &[])?;
    } else if event.score.is_some() {
        let mut all: Map<String, Value> =
            serde_json::from_str(text).map_err(|error| super::unreadable("an inference", &error))?;
        all.retain(|name, _| !FIELDS.contains(&&name[..]));
        push_features(into, &all, &[])?;
    }
    if let Some(importance) = event.importance {
        into.set_importance(|name| Some(importance.get(name)?.0));
    }
    into.finish_inference(event.features.is_some(), event.timestamp.map(|moment| moment.0))
}
