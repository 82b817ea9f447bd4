//! The end of the dead-letter topic.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;
use serde::Serialize;
use watchfire_runtime::{StreamError, clients, scan};
use watchfire_types::Time;

use crate::{Config, topics};

/// So many of each partition's offsets are read.
const OFFSETS: i64 = 20_000;
/// A list of all kinds has so many, and so many of one topic and reason, so that a burst does not hide the others.
const LATEST: [usize; 2] = [100, 20];
const EXCERPT_BYTES: usize = 300;

/// A dead letter's headers, and a part of its value.
#[derive(Serialize)]
#[non_exhaustive]
pub struct DeadLetterView {
    /// When it was written.
    pub time: Time,
    pub topic: String,
    pub partition: Option<i32>,
    pub offset: Option<i64>,
    pub reason: String,
    pub detail: String,
    pub bytes: usize,
    /// Around the fault, if the detail says where that is; else the start.
    pub excerpt: String,
    /// Where in the excerpt the fault is, in bytes.
    pub fault_at: Option<usize>,
}

/// What the end of the topic holds.
#[derive(Default)]
#[non_exhaustive]
pub struct DeadLetters {
    /// By topic and reason: how many, and when the newest was written.
    pub counts: BTreeMap<[String; 2], (usize, Time)>,
    /// The newest first.
    pub letters: Vec<DeadLetterView>,
}

/// The byte that a parser's message names by its line and column, which count from 1.
fn place(detail: &str, value: &[u8]) -> Option<usize> {
    let number = |word: &str| {
        let (_, rest) = detail.rsplit_once(word)?;
        rest.split(|c: char| !c.is_ascii_digit())
            .next()?
            .parse::<usize>()
            .ok()
            .map(|from_one| from_one.saturating_sub(1))
    };
    let (line, column) = (number("line "), number("column "));
    let start: usize = value.split_inclusive(|&byte| byte == b'\n').take(line.unwrap_or(0)).map(<[u8]>::len).sum();
    line.or(column).map(|_| start.saturating_add(column.unwrap_or(0)).min(value.len().saturating_sub(1)))
}

fn excerpt(detail: &str, value: &[u8]) -> (String, Option<usize>) {
    let fault = place(detail, value);
    let is_inside = |at: usize| value.get(at).is_some_and(|byte| byte & 0xc0 == 0x80);
    // A character has up to three bytes after its first.
    let boundary = |at: usize| (at.saturating_sub(3)..=at).rfind(|&at| !is_inside(at)).unwrap_or(at);
    let at = boundary(fault.unwrap_or(0));
    let start = boundary(at.saturating_sub(2 * EXCERPT_BYTES / 3));
    let end = boundary(value.len().min(start + EXCERPT_BYTES));
    let dots = |is_cut: bool| if is_cut { "…" } else { "" };
    let before = format!("{}{}", dots(start > 0), String::from_utf8_lossy(&value[start..at]));
    let fault_at = fault.map(|_| before.len());
    (before + &String::from_utf8_lossy(&value[at..end]) + dots(end < value.len()), fault_at)
}

fn header(record: &BorrowedMessage<'_>, name: &str) -> String {
    String::from_utf8_lossy(clients::header(record, name).unwrap_or_default()).into_owned()
}

fn view(record: &BorrowedMessage<'_>, time: Time) -> DeadLetterView {
    let (value, detail) = (record.payload().unwrap_or_default(), header(record, "detail"));
    let (excerpt, fault_at) = excerpt(&detail, value);
    DeadLetterView {
        time,
        topic: header(record, "topic"),
        partition: header(record, "partition").parse().ok(),
        offset: header(record, "offset").parse().ok(),
        reason: header(record, "reason"),
        detail,
        bytes: header(record, "truncated_from").parse().unwrap_or(value.len()),
        excerpt,
        fault_at,
    }
}

fn keep_newest(letters: &mut Vec<DeadLetterView>, most: usize) {
    letters.sort_by_key(|letter| Reverse((letter.time, letter.offset, letter.partition)));
    letters.truncate(most);
}

/// Keeps `most` of the wanted ones, and `most_alike` of one topic and reason.
pub(super) fn read(
    config: &Config,
    is_wanted: &dyn Fn(&str, &str) -> bool,
    [most, most_alike]: [usize; 2],
) -> Result<DeadLetters, StreamError> {
    let (probe, topic) = (config.kafka.probe()?, &config.outputs.dead_letters);
    let (mut all, mut by_kind) = (DeadLetters::default(), BTreeMap::<_, Vec<_>>::new());
    let partitions = topics::partition_count(&probe, topic)?.unwrap_or(0);
    scan::newest(&probe, topic, partitions, OFFSETS, |record| {
        let kind = ["topic", "reason"].map(|name| header(record, name));
        let time = Time(record.timestamp().to_millis().unwrap_or(0));
        let (count, newest) = all.counts.entry(kind.clone()).or_default();
        (*count, *newest) = (*count + 1, time.max(*newest));
        if is_wanted(&kind[0], &kind[1]) {
            let letters = by_kind.entry(kind).or_default();
            letters.push(view(record, time));
            if letters.len() / 2 > most_alike {
                keep_newest(letters, most_alike);
            }
        }
    })?;
    for mut letters in by_kind.into_values() {
        keep_newest(&mut letters, most_alike);
        all.letters.append(&mut letters);
    }
    keep_newest(&mut all.letters, most);
    Ok(all)
}

pub(super) fn latest(config: &Config) -> Result<Vec<DeadLetterView>, StreamError> {
    Ok(read(config, &|_, _| true, LATEST)?.letters)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_excerpt_holds_the_place_of_the_fault() {
        let value = format!("{{\n{}!{}", "é".repeat(400), "é".repeat(400));
        let (text, at) = excerpt("not an event: expected value at line 2 column 801", value.as_bytes());
        assert!(text.starts_with("…é") && text.ends_with("é…") && text[at.unwrap()..].starts_with('!'), "{text}");
        assert_eq!(excerpt("at column 99999999999", b"ab"), ("ab".into(), Some(1)));
        assert_eq!([excerpt("late", b"ab"), excerpt("at column 1", b"")], [("ab".into(), None), ("".into(), Some(0))]);
    }
}
