//! An inference's score and label, in each form that a model or a warehouse gives them.

use serde_json::{Map, Value, json};
use watchfire_types::{Classes, Observation, Reject};

use crate::file::parse_number;

/// What a server's answer may call its score, the most telling first.
const MEMBERS: [&str; 10] = [
    "probabilities",
    "probability",
    "scores",
    "score",
    "predictions",
    "prediction",
    "predicted_label",
    "class",
    "label",
    "value",
];

/// A number, or else a class. Nothing for null.
fn scalar(value: &Value) -> Result<Option<f64>, Option<&str>> {
    match value {
        Value::Null => Ok(None),
        Value::Bool(value) => Ok(Some(f64::from(*value))),
        Value::Number(number) => Ok(number.as_f64()),
        Value::String(text) => parse_number(text).or(Classes::number(text)).map(Some).ok_or(Some(text)),
        _ => Err(None),
    }
}

/// Each class with its probability, if that is what these are.
fn chances<'a>(all: impl Iterator<Item = (&'a str, &'a Value)>) -> Option<Vec<(&'a str, f64)>> {
    let chance = |(class, value): (_, &Value)| Some((class, value.as_f64().filter(|x| (0.0..=1.0).contains(x))?));
    let all: Vec<_> = all.map(chance).collect::<Option<_>>()?;
    (all.len() > 1 && all.iter().map(|(_, chance)| chance).sum::<f64>() < 1.05).then_some(all)
}

/// Before any feature is pushed.
pub(crate) fn push_score(into: &mut Observation, score: &Value) -> Result<(), Reject> {
    let fault = || {
        Reject::unreadable("`score` is not a number, a class, or a probability for each class that add up to 1 at most")
    };
    match score {
        Value::Array(items) if items.len() == 1 => push_score(into, &items[0]),
        Value::Array(items) => {
            let codes = Vec::from_iter((0..items.len()).map(|code| code.to_string()));
            into.push_chances(&chances(codes.iter().map(String::as_str).zip(items)).ok_or_else(fault)?)
        }
        Value::Object(members) => match MEMBERS.iter().find_map(|name| members.get(*name)) {
            Some(inner) => push_score(into, inner),
            None => into.push_chances(&chances(members.iter().map(|(class, x)| (&class[..], x))).ok_or_else(fault)?),
        },
        _ => match scalar(score) {
            Ok(number) => {
                into.inference.score = number;
                Ok(())
            }
            Err(class) => into.push_class(Classes::SCORE, class.ok_or_else(fault)?),
        },
    }
}

/// Likewise.
pub(crate) fn push_label(into: &mut Observation, label: &Value) -> Result<(), Reject> {
    match scalar(label) {
        Ok(number) => into.inference.label = number,
        Err(Some(class)) => into.push_class(Classes::LABEL, class)?,
        Err(None) => return Err(Reject::unreadable("`label` is not a number or a class")),
    }
    Ok(())
}

/// Moves an event's classes out of its features, to where [`push_score`] and [`push_label`] read them.
pub(super) fn spell_classes(observation: &Observation, event: &mut Value) {
    let classes = Classes::of(&observation.metrics, &observation.inference.values);
    let chances = Map::from_iter(classes.chances().map(|(class, chance)| (class.into(), json!(chance))));
    if let Some(class) = classes.score {
        event["score"] = if chances.is_empty() { class.into() } else { chances.into() };
    }
    if let Some(class) = classes.label {
        event["label"] = class.into();
    }
    if let Some(members) = event.as_object_mut().filter(|_| classes.count > 0) {
        let features = members.get_mut("features").and_then(Value::as_object_mut);
        features
            .into_iter()
            .for_each(|all| observation.metrics.iter().take(classes.count).for_each(|name| _ = all.remove(name)));
        members.retain(|name, _| name != "features" || observation.form == watchfire_types::Form::Inference);
    }
}
