//! A raw inference or a label, in any form that JSON allows.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};
use watchfire_types::{Observation, Reject};

use super::scalars::{Moment, Name, Number};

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
    score: Option<Number>,
    label: Option<Number>,
    importance: Option<BTreeMap<String, Number>>,
}

pub(super) fn decode(text: &str, into: &mut Observation) -> Result<(), Reject> {
    into.clear();
    let event: Event<'_> = serde_json::from_str(text).map_err(|error| super::unreadable("an inference", &error))?;
    let id =
        |id: Option<Value>| id.map(|id| id.as_str().map_or_else(|| id.to_string(), Into::into)).unwrap_or_default();
    into.group.extend(event.product.map(|name| name.0));
    into.entity.extend(event.model.map(|name| name.0));
    (into.inference.request_id, into.inference.item_id) = (id(event.request_id), id(event.item_id));
    (into.inference.score, into.inference.label) = (event.score.map(|x| x.0), event.label.map(|x| x.0));
    event.features.iter().try_for_each(|features| super::features::push_features(into, features, &[]))?;
    if let Some(importance) = event.importance {
        into.set_importance(|name| Some(importance.get(name)?.0));
    }
    into.finish_inference(event.features.is_some(), event.timestamp.map(|moment| moment.0))
}
