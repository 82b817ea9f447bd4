//! What a model server has logged: SageMaker's data capture, and the CloudEvents of KServe's logger.
//!
//! A payload may hold a batch of rows. Values with no names are the features `f0`, `f1` and so on.

use std::collections::{BTreeMap, VecDeque};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value, json};
use watchfire_types::{Observation, Reject, Time};

use super::Owner;
use crate::file::cells::Cells;
use crate::file::parse_number;
use crate::json::features::push_features;
use crate::json::inference::id;
use crate::json::outcome::push_score;

/// So many of KServe's requests and responses wait for their other half.
const MAX_WAITING: usize = 10_000;

/// A request and its response, or one of them.
#[derive(Default)]
struct Call {
    id: String,
    time: Option<Time>,
    names: [Option<String>; 2],
    inputs: Option<Vec<Value>>,
    outputs: Option<Vec<Value>>,
}

#[derive(Default)]
pub(in crate::file) struct Captures {
    /// By the order of arrival, and that by id.
    waiting: BTreeMap<u64, Call>,
    places: BTreeMap<String, u64>,
    count: u64,
    /// How many had no other half.
    pub(in crate::file) unpaired: u64,
    pub(in crate::file) ready: VecDeque<Observation>,
}

/// The name of the server that an object is from.
pub(in crate::file) fn server_of(object: &Map<String, Value>) -> Option<&'static str> {
    let is_kserve = object.get("type").and_then(Value::as_str).is_some_and(|kind| kind.contains("serving.inference."));
    object
        .contains_key("captureData")
        .then_some("SageMaker's data capture")
        .or(is_kserve.then_some("KServe's payload log"))
}

impl Captures {
    /// `time_of` reads a time.
    pub(in crate::file) fn take(
        &mut self,
        object: &Value,
        owner: &Owner,
        time_of: impl FnOnce(&Value) -> Result<Time, Reject>,
    ) -> Result<(), Reject> {
        if let Some(data) = object.get("captureData") {
            let about = &object["eventMetadata"];
            let [inputs, outputs] =
                ["endpointInput", "endpointOutput"].map(|part| data.get(part).map(captured).transpose());
            let (id, time) =
                (id(about.get("inferenceId").unwrap_or(&about["eventId"])), Some(time_of(&about["inferenceTime"])?));
            return self.finish(Call { id, time, names: [None, None], inputs: inputs?, outputs: outputs? }, owner);
        }
        let body = match object.get("data_base64").and_then(Value::as_str) {
            Some(text) => rows_of_text(&decoded(text)?)?,
            None => object["data"].as_str().map_or_else(|| rows(&object["data"]), rows_of_text)?,
        };
        let (id, is_request) =
            (id(&object["id"]), object["type"].as_str().is_some_and(|kind| kind.ends_with(".request")));
        let known = self.places.remove(&id).and_then(|place| self.waiting.remove(&place));
        let mut call = known.unwrap_or_else(|| Call { id, ..Call::default() });
        if is_request || call.time.is_none() {
            call.time = Some(time_of(&object["time"])?);
            call.names = ["namespace", "inferenceservicename"].map(|name| object[name].as_str().map(Into::into));
        }
        *(if is_request { &mut call.inputs } else { &mut call.outputs }) = Some(body);
        if call.inputs.is_some() && call.outputs.is_some() {
            return self.finish(call, owner);
        }
        self.count += 1;
        self.places.insert(call.id.clone(), self.count);
        self.waiting.insert(self.count, call);
        self.give_up(MAX_WAITING, owner)
    }

    /// Takes the oldest halves as they are, until that many wait.
    pub(in crate::file) fn give_up(&mut self, most: usize, owner: &Owner) -> Result<(), Reject> {
        while let Some((_, call)) = (self.waiting.len() > most).then(|| self.waiting.pop_first()).flatten() {
            self.places.remove(&call.id);
            self.unpaired += 1;
            self.finish(call, owner)?;
        }
        Ok(())
    }

    fn finish(&mut self, Call { id, time, names, inputs, outputs }: Call, owner: &Owner) -> Result<(), Reject> {
        let count = inputs.as_ref().or(outputs.as_ref()).map_or(0, Vec::len);
        // One row may have all the scores of a batch, and one row of features may have a list of probabilities.
        let outputs = outputs.map(|all| match &all[..] {
            [Value::Array(scores)] if count > 1 => scores.clone(),
            [_, _, ..] if count == 1 => vec![all.into()],
            _ => all,
        });
        if let Some(scores) = outputs.as_ref().map(Vec::len).filter(|&scores| scores != count) {
            return Err(Reject::unreadable(format!("the request has {count} rows, and its response has {scores}")));
        }
        for row in 0..count {
            let mut event = Observation::default();
            owner.begin(&mut event, names.clone());
            (event.inference.request_id, event.inference.item_id) =
                (id.clone(), if count > 1 { row.to_string() } else { String::new() });
            outputs.iter().try_for_each(|all| push_score(&mut event, &all[row]))?;
            inputs.iter().try_for_each(|all| push_features(&mut event, &named(&all[row]), &[]))?;
            event.finish_inference(true, time)?;
            self.ready.push_back(event);
        }
        Ok(())
    }
}

fn named(row: &Value) -> Map<String, Value> {
    match row {
        Value::Object(members) if members.len() == 1 && members.contains_key("features") => named(&members["features"]),
        Value::Object(members) => members.clone(),
        Value::Array(values) => {
            values.iter().enumerate().map(|(at, value)| (format!("f{at}"), value.clone())).collect()
        }
        _ => named(&json!([row])),
    }
}

fn decoded(text: &str) -> Result<String, Reject> {
    let text = BASE64_STANDARD.decode(text).ok().and_then(|bytes| String::from_utf8(bytes).ok());
    text.ok_or_else(|| Reject::unreadable("a payload in Base64 is not CSV or JSON"))
}

/// One of SageMaker's two parts.
fn captured(part: &Value) -> Result<Vec<Value>, Reject> {
    let data =
        part["data"].as_str().ok_or_else(|| Reject::unreadable("a part of `captureData` has no text in `data`"))?;
    if part["encoding"] == "BASE64" { rows_of_text(&decoded(data)?) } else { rows_of_text(data) }
}

/// JSON, JSON Lines or CSV with no header.
fn rows_of_text(text: &str) -> Result<Vec<Value>, Reject> {
    let mut all = Vec::new();
    if text.trim_start().starts_with(['{', '[']) {
        for value in serde_json::Deserializer::from_str(text).into_iter() {
            all.extend(rows(&value.map_err(|error| crate::json::unreadable("a JSON payload", &error))?)?);
        }
        return Ok(all);
    }
    let mut cells = Cells::new(b',');
    for line in text.lines().filter(|line| !line.trim().is_empty()) {
        cells.split(line);
        all.push(cells.iter().map(|cell| parse_number(cell).map_or_else(|| cell.into(), Value::from)).collect());
    }
    Ok(all)
}

fn rows(body: &Value) -> Result<Vec<Value>, Reject> {
    let batch = ["instances", "predictions", "inputs", "outputs"].iter().find_map(|name| body.get(name)?.as_array());
    let is_tensor = |item: &Value| item.get("shape").is_some() && item.get("data").is_some();
    match (batch, body) {
        (Some(items), _) if !items.is_empty() && items.iter().all(is_tensor) => {
            tensors(items, body.get("outputs").is_some())
        }
        (Some(items), _) => Ok(items.clone()),
        (None, Value::Array(items)) if items.iter().all(|item| item.is_array() || item.is_object()) => {
            Ok(items.clone())
        }
        (None, Value::Null) => Err(Reject::unreadable("the event has no `data`")),
        _ => Ok(vec![body.clone()]),
    }
}

/// The open inference protocol's. The first dimension is the batch. Of several outputs, the widest is the score.
fn tensors(all: &[Value], is_output: bool) -> Result<Vec<Value>, Reject> {
    fn flat(value: &Value) -> Vec<Value> {
        value.as_array().map_or_else(|| vec![value.clone()], |items| items.iter().flat_map(flat).collect())
    }
    let mut columns = Vec::from_iter(all.iter().map(|tensor| (id(&tensor["name"]), flat(&tensor["data"]))));
    if is_output {
        columns = Vec::from_iter(columns.into_iter().rev().max_by_key(|(_, data)| data.len()));
    }
    let count = all[0]["shape"][0].as_u64().unwrap_or(0) as usize;
    if count == 0 || columns.iter().any(|(_, data)| data.is_empty() || !data.len().is_multiple_of(count)) {
        return Err(Reject::unreadable("a tensor's `data` does not fit the first number of its `shape`"));
    }
    let part = |data: &[Value], row: usize| match &data[row * (data.len() / count)..][..data.len() / count] {
        [one] => one.clone(),
        several => several.into(),
    };
    let row = |row: usize| match &columns[..] {
        [(_, data)] => part(data, row),
        _ => columns.iter().map(|(name, data)| (name.clone(), part(data, row))).collect(),
    };
    Ok((0..count).map(row).collect())
}
