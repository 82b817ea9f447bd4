//! From detection to alerting: each entity's values in a step, for its group.
//!
//! There is a row for every entity and step, so rows are packed, and names are sent only now and then. They are stored
//! by position, so a change takes another field of the signal.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};
use watchfire_types::Names;

use super::signal::{Signal, SubstreamId};

/// A signal takes no more rows past this size.
const SIGNAL_BYTES: usize = 128 << 10;

#[derive(Serialize, Deserialize)]
pub(crate) struct MemberRow<'a> {
    pub(crate) name: &'a str,
    pub(crate) presence: Presence,
    /// Its labels and the metrics of its values, each packed as `Names`. They hold until the next ones.
    #[serde(borrow)]
    pub(crate) description: Option<(&'a Bytes, &'a Bytes)>,
    /// Little-endian `f64`s; NaN where it had none.
    pub(crate) values: &'a Bytes,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Presence {
    Heard,
    /// It had several samples of a series, so its first and last steps may cover only a part of their time.
    Dense,
    /// Detection has dropped it for good.
    Forgotten,
    /// It goes by its own watermark, which is behind its source's.
    Behind,
}

impl<'a> MemberRow<'a> {
    /// The rows of a signal, up to any that is damaged.
    pub(crate) fn all(mut rest: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let row;
            (row, rest) = postcard::take_from_bytes(rest).ok()?;
            Some(row)
        })
    }

    pub(crate) fn values(&self) -> impl ExactSizeIterator<Item = f64> {
        self.values.as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes))
    }
}

/// Gathers one substream's rows by group and time.
#[derive(Default)]
pub(crate) struct MemberWriter {
    /// Each list is in order of time.
    groups: HashMap<String, Vec<(i64, Vec<u8>)>>,
    /// For a row's values.
    pub(crate) scratch: Vec<u8>,
}

impl MemberWriter {
    pub(crate) fn push(&mut self, group: &str, time: i64, row: &MemberRow<'_>) {
        let steps = match self.groups.get_mut(group) {
            Some(steps) => steps,
            None => self.groups.entry(group.into()).or_default(),
        };
        let mut after = steps.partition_point(|(other, _)| *other <= time);
        if !steps[..after].last().is_some_and(|(other, rows)| *other == time && rows.len() < SIGNAL_BYTES) {
            steps.insert(after, (time, Vec::new()));
            after += 1;
        }
        // Writing plain values to memory cannot fail.
        let _ = postcard::to_io(row, &mut steps[after - 1].1);
    }

    pub(crate) fn drain(&mut self, substream: &SubstreamId, signals: &mut Vec<Signal>) {
        let mut groups = Vec::from_iter(self.groups.drain());
        groups.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        for (group, steps) in groups {
            signals.extend(steps.into_iter().map(|(time, rows)| Signal {
                members: Some(ByteBuf::from(rows)),
                ..Signal::empty(substream.clone(), time, group.clone(), String::new(), Names::default())
            }));
        }
    }
}
