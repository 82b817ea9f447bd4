//! Finds every fault in a config, each with its key and line. No message quotes the file, which may hold secrets.

use std::ops::Range;

use anyhow::{Result, anyhow, bail};
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::layout::Layout;

const MAX_FAULTS: usize = 50;

#[derive(Default)]
pub(super) struct Faults {
    file: String,
    pub(super) text: String,
    /// Every key's dotted path, such as `source[2].step`, and where it and its value stand.
    keys: Vec<(String, Range<usize>)>,
    /// Each fault's line, key and cause.
    found: Vec<(Option<usize>, String, String)>,
}

/// Reads the layout. serde stops at the first fault, so the key at fault is taken out and the rest read again.
pub(super) fn parse(file: String, text: String) -> Result<(Layout, Faults)> {
    let text = with_plain_spaces(text);
    let mut faults = Faults { file, text: text.clone(), ..Faults::default() };
    let mut table = match DeTable::parse(&text) {
        Ok(table) => table,
        Err(error) => {
            let line = faults.line_at(error.span().map_or(0, |span| span.start));
            let has = |marks: &str| text.lines().nth(line - 1).is_some_and(|text| text.contains(|c| marks.contains(c)));
            let cure = match (has("“”„‘’"), has("\\")) {
                (true, _) => "; write straight quotes in place of the curly ones",
                (_, true) => "; put text that has backslashes in 'single quotes'",
                _ => "",
            };
            bail!("{}: line {line}: not valid TOML: {}{cure}", faults.file, error.message());
        }
    };
    list_keys(table.get_ref(), "", &mut faults.keys);
    while faults.found.len() < MAX_FAULTS {
        let error = match Layout::deserialize(Deserializer::from(table.clone())) {
            Ok(layout) => return Ok((layout, faults)),
            Err(error) => error,
        };
        let at = error.span().map_or(0, |span| span.start);
        let key =
            faults.keys.iter().rfind(|(_, span)| span.contains(&at)).map(|(key, _)| key.clone()).unwrap_or_default();
        let cause = error.message().replace("unknown field", "unknown key").replace("unknown variant", "unknown value");
        // serde quotes a value of the wrong type, and that may be a URL with a password in it.
        let expected = cause.rsplit_once(", expected ").filter(|_| cause.starts_with("invalid type"));
        let cause = expected.map_or(cause.clone(), |(_, kind)| {
            let kind = match kind {
                "f64" => "a number",
                "u8" | "u16" | "u32" | "u64" | "usize" | "i32" | "i64" => "a whole number",
                other => other,
            };
            format!("expected {}", kind.replace("a sequence", "tables headed [[like this]]"))
        });
        faults.found.push((Some(faults.line_at(at)), key, cause));
        if !remove(table.get_mut(), at) {
            break;
        }
    }
    faults.into_result().and(Err(anyhow!("the config cannot be read")))
}

/// Text that was copied from a page has spaces that do not break. Those before a line's value become plain ones.
fn with_plain_spaces(text: String) -> String {
    const SPACES: [char; 3] = ['\u{a0}', '\u{202f}', '\u{3000}'];
    if !text.contains(SPACES) || DeTable::parse(&text).is_ok() {
        return text;
    }
    let mended = |line: &str| {
        let (start, rest) = line.split_at(line.find(['"', '\'']).unwrap_or(line.len()));
        start.replace(SPACES, " ") + rest.trim_end() + "\n"
    };
    text.lines().map(mended).collect()
}

/// From the key's start to its value's end; for a `[table]`, its header.
fn extent(key: &Spanned<std::borrow::Cow<'_, str>>, value: &Spanned<DeValue<'_>>) -> Range<usize> {
    key.span().start.min(value.span().start)..key.span().end.max(value.span().end)
}

fn list_keys(table: &DeTable<'_>, prefix: &str, keys: &mut Vec<(String, Range<usize>)>) {
    for (key, value) in table {
        let path = format!("{prefix}{}", key.get_ref());
        keys.push((path.clone(), extent(key, value)));
        match value.get_ref() {
            DeValue::Table(inner) => list_keys(inner, &format!("{path}."), keys),
            DeValue::Array(items) => {
                for (number, item) in (1..).zip(items.iter()) {
                    if let DeValue::Table(inner) = item.get_ref() {
                        keys.push((format!("{path}[{number}]"), item.span()));
                        list_keys(inner, &format!("{path}[{number}]."), keys);
                    }
                }
            }
            _ => {}
        }
    }
}

/// Removes the innermost key that stands at that place in the text.
fn remove(table: &mut DeTable<'_>, at: usize) -> bool {
    let inside = |value: &mut Spanned<DeValue<'_>>| match value.get_mut() {
        DeValue::Table(inner) => remove(inner, at),
        _ => false,
    };
    for (_, value) in table.iter_mut() {
        let found = match value.get_mut() {
            DeValue::Array(items) => items.iter_mut().any(inside),
            _ => inside(value),
        };
        if found {
            return true;
        }
    }
    let key = table.iter().find(|(key, value)| extent(key, value).contains(&at)).map(|(key, _)| key.clone());
    key.and_then(|key| table.remove(&key)).is_some()
}

impl Faults {
    fn line_at(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    /// Notes a fault at a key, or at its table if the key is missing. A key gets one fault at most.
    pub(super) fn add(&mut self, key: &str, cause: impl ToString) {
        let is_within =
            |outer: &str| key.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']));
        if !self.found.iter().any(|(_, faulty, _)| is_within(faulty)) {
            let nearest = self.keys.iter().filter(|(known, _)| is_within(known)).max_by_key(|(known, _)| known.len());
            self.found.push((nearest.map(|(_, span)| self.line_at(span.start)), key.into(), cause.to_string()));
        }
    }

    /// The value, or else `None` and a fault at the key.
    pub(super) fn check<T>(&mut self, key: &str, result: Result<T, impl ToString>) -> Option<T> {
        result.map_err(|cause| self.add(key, cause)).ok()
    }

    pub(super) fn into_result(mut self) -> Result<()> {
        self.found.sort();
        let lines = self.found.iter().map(|(line, key, cause)| {
            let line = line.map(|line| format!("line {line}: ")).unwrap_or_default();
            format!("{}: {line}{key}: {}", self.file, watchfire_types::words::one_line(cause))
        });
        if self.found.is_empty() { Ok(()) } else { Err(anyhow!(lines.collect::<Vec<_>>().join("\n"))) }
    }
}
