//! JSON events in a file: one a line, or spread over lines, or in an array.

use serde_json::{Map, Value};
use watchfire_types::{Observation, Reject};

use super::lines::{Lines, MAX_LINE_BYTES};
use super::sheet::explain;
use super::times::{Ambiguity, Times};
use super::{Dialect, FileError};
use crate::json;

pub(super) struct Objects {
    pub(super) lines: Lines,
    times: Times,
    /// What is left of the lines that were read last, from `at` on; and the number of the last of them.
    rest: String,
    at: usize,
    line: u64,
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
    pub(super) fn new(lines: Lines, dialect: &Dialect) -> Self {
        Self { lines, times: Times::new(dialect.zone.clone(), dialect.dates), rest: String::new(), at: 0, line: 0 }
    }

    pub(super) fn read(&mut self, into: &mut Observation) -> Result<Option<u64>, FileError> {
        loop {
            let left = self.rest[self.at..].trim_start_matches(['[', ']', ',', ' ', '\t']);
            self.at = self.rest.len() - left.len();
            if !left.is_empty() && !is_comment(left) {
                break;
            }
            let Some((line, text)) = self.lines.next()? else { return Ok(None) };
            if json::decode(text.as_bytes(), into).is_ok() {
                return Ok(Some(line));
            }
            (self.rest, self.at, self.line) = (text.into(), 0, line);
        }
        let (line, object) = (self.line, self.take_object()?);
        let decoded = json::decode(object.as_bytes(), into).or_else(|reject| match self.mended(&object)? {
            Some(mended) => json::decode(mended.as_bytes(), into),
            None => Err(reject),
        });
        decoded.map(|()| Some(line)).map_err(|reject| FileError::at(line, reject))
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

    /// The object as a topic would take it: with its keys in lower case, and its time in milliseconds.
    fn mended(&mut self, text: &str) -> Result<Option<String>, Reject> {
        let text = json::without_bare_nans(text).unwrap_or(text.into());
        let Ok(members) = serde_json::from_str::<Map<String, Value>>(&text) else { return Ok(None) };
        let mut event: Map<_, _> = members.into_iter().map(|(key, value)| (key.trim().to_lowercase(), value)).collect();
        if let Some(time @ (Value::String(_) | Value::Number(_))) = event.get_mut("timestamp") {
            let cell = time.as_str().map_or_else(|| time.to_string(), |text| text.trim().into());
            let mut parsed = self.times.parse(&cell);
            if let Err(Ambiguity::Order(usual @ Some(_))) = parsed {
                self.times.order = usual;
                parsed = self.times.parse(&cell);
            }
            let fault = |ambiguity| format!("the timestamp {cell:?} {}", explain(&ambiguity, &cell, self.times.order));
            *time = parsed.map_err(|ambiguity| Reject::unreadable(fault(ambiguity)))?.0.into();
        }
        Ok(Some(Value::Object(event).to_string()))
    }
}
