//! Keys and values in one partition of a compacted topic.
//!
//! A value is cut into chunks that fit any broker. A chunk's key is the value's key and a four-byte index.

use std::collections::{BTreeMap, HashMap};

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;

use super::Values;
use crate::StreamError;
use crate::clients::Probe;
use crate::record::Record;
use crate::scan;
use crate::service::Context;
use crate::topics::Topic;

const CHUNK_BYTES: usize = 512 << 10;

pub(super) struct Changelog {
    topic: Topic,
    partition: i32,
    /// The keys whose values have more than one chunk, so that a value that shrinks leaves none behind.
    large: HashMap<Vec<u8>, usize>,
}

impl Changelog {
    pub(super) fn new(topic: Topic, partition: i32) -> Self {
        Self { topic, partition, large: HashMap::new() }
    }

    /// Notes how large a stored value is, and gives that size back.
    pub(super) fn note_size(&mut self, key: &[u8], bytes: usize) -> usize {
        if bytes > CHUNK_BYTES {
            let most = self.large.entry(key.to_vec()).or_default();
            *most = bytes.div_ceil(CHUNK_BYTES).max(*most);
        }
        bytes
    }

    /// This may be done again after an abort, so no value is taken to have shrunk until the next start.
    pub(super) fn write(&mut self, key: &[u8], value: Option<&[u8]>, send: &mut dyn FnMut(&Record)) {
        let mut chunks = value.unwrap_or_default().chunks(CHUNK_BYTES);
        self.note_size(key, value.map_or(0, <[u8]>::len));
        for index in 0..self.large.get(key).map_or(1, |&chunks| chunks as u32) {
            send(&Record {
                topic: self.topic,
                partition: Some(self.partition),
                key: Some([key, &index.to_be_bytes()].concat()),
                value: chunks.next().map(<[u8]>::to_vec),
                headers: Vec::new(),
            });
        }
    }

    /// All committed values, and whether the partition has never held a record.
    pub(super) fn read(&self, context: &Context, probe: &Probe) -> Result<(Values, bool), StreamError> {
        let (name, mut chunks) = (self.topic.name(&context.config), Chunks::new());
        let keep = |record: &BorrowedMessage<'_>| keep(&mut chunks, record.key(), record.payload());
        let has_records = scan::partition(probe, &name, self.partition, &|| context.status.is_stopping(), keep)?;
        Ok((join(chunks), !has_records))
    }
}

type Chunks = BTreeMap<(Vec<u8>, u32), Vec<u8>>;

fn keep(chunks: &mut Chunks, key: Option<&[u8]>, value: Option<&[u8]>) {
    let Some((key, index)) = key.and_then(<[u8]>::split_last_chunk) else { return };
    let key = (key.to_vec(), u32::from_be_bytes(*index));
    match value {
        Some(value) => chunks.insert(key, value.to_vec()),
        None => chunks.remove(&key),
    };
}

fn join(chunks: Chunks) -> Values {
    let mut values = Values::new();
    for ((key, _), chunk) in chunks {
        match values.last_mut() {
            Some((last, value)) if *last == key => value.extend(chunk),
            _ => values.push((key, chunk)),
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_values_come_back_whole_after_growing_shrinking_and_deletion() {
        let pattern = |bytes: usize| (0..bytes).map(|at| (at % 251) as u8).collect::<Vec<u8>>();
        let (mut changelog, mut chunks) = (Changelog::new(Topic::DetectChangelog, 0), Chunks::new());
        let mut send = |record: &Record| keep(&mut chunks, record.key.as_deref(), record.value.as_deref());
        for (key, bytes) in
            [("a", Some(3 * CHUNK_BYTES + 1)), ("b", Some(2 * CHUNK_BYTES)), ("a", Some(CHUNK_BYTES + 5))]
        {
            changelog.write(key.as_bytes(), bytes.map(pattern).as_deref(), &mut send);
        }
        changelog.write(b"b", None, &mut send);
        assert!(join(chunks) == [(b"a".to_vec(), pattern(CHUNK_BYTES + 5))]);
    }
}
