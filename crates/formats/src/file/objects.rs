//! JSON events in a file: one a line, or spread over lines, or in an array.

use std::collections::BTreeMap;

use serde::de::IgnoredAny;
use serde_json::{Map, Value};
use watchfire_types::{Form, Observation, Reject, Time};

use super::lines::{Lines, MAX_LINE_BYTES};
use super::predictions::Owner;
use super::predictions::captured::{Captures, server_of};
use super::predictions::roles::{Role, Roles, list};
use super::sheet::explain;
use super::times::{Ambiguity, Times};
use super::{Dialect, FileError};
use crate::json;
use crate::json::inference::FIELDS;

/// The first so many inferences are searched for fields that are not read, and then one in so many.
const SEARCHED: u64 = 100;

pub(super) struct Objects {
    pub(super) lines: Lines,
    times: Times,
    /// What is left of the lines that were read last, from `at` on; and the number of the last of them.
    rest: String,
    at: usize,
    line: u64,
    /// If it may hold predictions that are no events: whose they are, and the roles of the latest one's fields.
    owner: Option<Owner>,
    roles: Option<Roles>,
    captures: Captures,
    inferences: u64,
}

fn is_comment(text: &str) -> bool {
    text.starts_with('#') || text.starts_with("//")
}

/// Whether a file holds JSON, and not CSV.
pub(super) fn is_json(lines: &mut Lines) -> Result<bool, FileError> {
    for ahead in 0..100 {
        match lines.peek(ahead)?.map(str::trim_start) {
            Some(text) if is_comment(text) => {}
            text => {
                let inner = text.map(|text| text.strip_prefix('[').unwrap_or(text).trim_start());
                return Ok(inner.is_some_and(|inner| inner.is_empty() || inner.starts_with('{')));
            }
        }
    }
    Ok(false)
}

impl Objects {
    pub(super) fn new(lines: Lines, entity: &str, dialect: &Dialect) -> Self {
        Self {
            lines,
            times: Times::new(dialect.zone.clone(), dialect.dates),
            rest: String::new(),
            at: 0,
            line: 0,
            owner: dialect.predictions.clone().map(|hints| Owner { hints, entity: entity.into() }),
            roles: None,
            captures: Captures::default(),
            inferences: 0,
        }
    }

    pub(super) fn read(&mut self, into: &mut Observation) -> Result<Option<u64>, FileError> {
        // The user's word on the fields comes before the names that an event has.
        let may_be_events = self.owner.as_ref().is_none_or(|owner| !owner.hints.is_certain);
        loop {
            if let Some(event) = self.captures.ready.pop_front() {
                *into = event;
                return Ok(Some(self.line));
            }
            let left = self.rest[self.at..].trim_start_matches(['[', ']', ',', ' ', '\t']);
            self.at = self.rest.len() - left.len();
            if !left.is_empty() && !is_comment(left) {
                let (line, object) = (self.line, self.take_object()?);
                if self.decode(&object, may_be_events, into).map_err(|reject| FileError::at(line, reject))? {
                    return Ok(Some(line));
                }
                continue;
            }
            let Some((line, text)) = self.lines.next()? else {
                if self.finish().map_err(|reject| FileError::at(self.line, reject))? {
                    continue;
                }
                return Ok(None);
            };
            if may_be_events && self.roles.is_none() && json::decode(text.as_bytes(), into).is_ok() {
                if let Some(note) = unread_fields(text, into, &mut self.inferences) {
                    self.lines.note(note);
                }
                return Ok(Some(line));
            }
            (self.rest, self.at, self.line) = (text.into(), 0, line);
        }
    }

    /// At the end, takes the captures that lack their other half. True if there are any.
    fn finish(&mut self) -> Result<bool, Reject> {
        self.owner.iter().try_for_each(|owner| self.captures.give_up(0, owner))?;
        if self.captures.unpaired > 0 {
            let count = self.captures.unpaired;
            self.lines.note(format!(
                "{count} of its requests and responses lack their other half, and are read by themselves"
            ));
        }
        Ok(!self.captures.ready.is_empty())
    }

    /// False if the object is a capture, whose inferences wait their turn.
    fn decode(&mut self, text: &str, may_be_event: bool, into: &mut Observation) -> Result<bool, Reject> {
        let first = (may_be_event && self.roles.is_none()).then(|| json::decode(text.as_bytes(), into));
        if let Some(Ok(())) = first {
            unread_fields(text, into, &mut self.inferences).into_iter().for_each(|note| self.lines.note(note));
            return Ok(true);
        }
        let members = serde_json::from_str::<Map<String, Value>>(text).ok();
        let Some(members) = members.or_else(|| serde_json::from_str(&json::without_bare_nans(text)?).ok()) else {
            return json::decode(text.as_bytes(), into).map(|()| true);
        };
        if let Some((owner, server)) = self.owner.as_ref().zip(server_of(&members)) {
            self.lines.note(format!("it is read as {server}; values with no names are the features f0, f1 and so on"));
            return self.captures.take(&members.into(), owner, |time| moment(&mut self.times, time)).map(|()| false);
        }
        let has = |wanted: &str| members.keys().any(|key| key.trim().eq_ignore_ascii_case(wanted));
        let is_event = has("metrics")
            || has("stats")
            || (may_be_event
                && has("product")
                && has("model")
                && has("timestamp")
                && ["features", "score", "label"].into_iter().any(has));
        if !is_event && self.take_flat(&members, into)? {
            return Ok(true);
        }
        // As a topic would take it: with its keys in lower case, and its time in milliseconds.
        let is_known = |key: &str| {
            FIELDS.contains(&key) || ["service", "host", "metrics", "labels", "stats", "traffic"].contains(&key)
        };
        let lowered = |key: String| Some(key.trim().to_lowercase()).filter(|key| is_known(key)).unwrap_or(key);
        let mut event: Map<_, _> = members.into_iter().map(|(key, value)| (lowered(key), value)).collect();
        if let Some(time @ (Value::String(_) | Value::Number(_))) = event.get_mut("timestamp") {
            *time = moment(&mut self.times, time)?.0.into();
        }
        let text = Value::Object(event).to_string();
        json::decode(text.as_bytes(), into)?;
        unread_fields(&text, into, &mut self.inferences).into_iter().for_each(|note| self.lines.note(note));
        Ok(true)
    }

    /// Reads an object whose fields are columns. False if it is no prediction.
    fn take_flat(&mut self, members: &Map<String, Value>, into: &mut Observation) -> Result<bool, Reject> {
        let Some(owner) = &self.owner else { return Ok(false) };
        if self.roles.as_ref().is_none_or(|roles| !roles.has_names(members.keys())) {
            let roles = Roles::guess(members.keys().cloned().collect(), &owner.hints);
            if self.roles.is_none() {
                if !owner.hints.is_settled()
                    && !roles.has_score()
                    && !roles.is_labels()
                    && !members.contains_key("features")
                {
                    return Ok(false);
                }
                roles.check(&owner.hints).map_err(Reject::unreadable)?;
                self.lines.note(roles.note());
            }
            self.roles = Some(roles);
        }
        let (Some(roles), cells) = (&self.roles, Vec::from_iter(members.values().cloned())) else { return Ok(false) };
        let time = roles.of(Role::Time).map(|at| moment(&mut self.times, &cells[at])).transpose()?;
        owner.fill(into, roles, &cells, time).map(|()| true)
    }

    /// The text up to the brace that closes the next object, or as much as there is of it.
    fn take_object(&mut self) -> Result<String, FileError> {
        let (mut depth, mut is_quoted, mut is_escaped, mut end) = (0, false, false, self.at);
        loop {
            let Some(&byte) = self.rest.as_bytes().get(end) else {
                // A line of its own for each event is the usual form, so a fault is not blamed on the next one.
                let goes_on = depth > 0 && !is_quoted && end - self.at < MAX_LINE_BYTES;
                if !goes_on || self.lines.peek(0)?.is_none_or(|next| next.starts_with("{\"")) {
                    break;
                }
                let (line, text) = self.lines.next()?.unwrap_or_default();
                (self.rest, self.line) = (std::mem::take(&mut self.rest) + " " + text, line);
                continue;
            };
            end += 1;
            depth += if is_quoted { 0 } else { i32::from(byte == b'{') - i32::from(byte == b'}') };
            (is_quoted, is_escaped) =
                (is_quoted ^ (byte == b'"' && !is_escaped), is_quoted && byte == b'\\' && !is_escaped);
            if byte == b'}' && depth <= 0 && !is_quoted {
                break;
            }
        }
        Ok(self.rest[std::mem::replace(&mut self.at, end)..end].into())
    }
}

/// A time in any form that a table may have.
fn moment(times: &mut Times, time: &Value) -> Result<Time, Reject> {
    let cell = time.as_str().map_or_else(|| time.to_string(), |text| text.trim().into());
    let mut parsed = times.parse(&cell);
    if let Err(Ambiguity::Order(usual @ Some(_))) = parsed {
        times.order = usual;
        parsed = times.parse(&cell);
    }
    parsed.map_err(|it| Reject::unreadable(format!("the timestamp {cell:?} {}", explain(&it, &cell, times.order))))
}

/// What to say of an inference's fields that are none of an event's. `count` is of the inferences so far.
fn unread_fields(text: &str, event: &Observation, count: &mut u64) -> Option<String> {
    *count += u64::from(event.form == Form::Inference);
    if event.form != Form::Inference || (*count > SEARCHED && !count.is_multiple_of(SEARCHED)) {
        return None;
    }
    let members: BTreeMap<String, IgnoredAny> = serde_json::from_str(text).ok()?;
    let others = Vec::from_iter(members.keys().filter(|name| !FIELDS.contains(&&name[..])));
    let names = Some(list(others.iter().copied())).filter(|names| !names.is_empty())?;
    Some(match members.contains_key("features") || event.metrics.iter().next().is_none() {
        true => format!("the fields {names} are left out; to have them watched, move them into `features`"),
        false => format!("the fields {names} are read as features"),
    })
}
