//! Keys and values in one partition of a compacted topic.
//!
//! A value is cut into chunks that fit any broker. A chunk's key is the value's key and a four-byte index.

use std::collections::{BTreeMap, HashMap};

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;

use crate::clients::Probe;
use crate::record::Record;
use crate::store::Values;
use crate::{Runtime, StreamError, TopicId, scan};

const CHUNK_BYTES: usize = 512 << 10;

pub(super) struct Changelog {
    topic: TopicId,
    partition: i32,
    /// The keys whose values have more than one chunk, so that a value that shrinks leaves none behind.
    large: HashMap<Vec<u8>, usize>,
}

impl Changelog {
    pub(super) fn new(topic: TopicId, partition: i32) -> Self {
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
    pub(super) fn read(&self, runtime: &Runtime, probe: &Probe) -> Result<(Values, bool), StreamError> {
        let (name, mut chunks) = (runtime.topics.name(self.topic), Chunks::new());
        let keep = |record: &BorrowedMessage<'_>| keep(&mut chunks, record.key(), record.payload());
        let has_records = scan::partition(probe, name, self.partition, &|| runtime.status.is_stopping(), keep)?;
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
    use crate::Store;
    use crate::checkpoint::CheckpointId;

    #[test]
    fn large_values_come_back_whole_after_growing_shrinking_and_deletion() {
        let pattern = |bytes: usize| (0..bytes).map(|at| (at % 251) as u8).collect::<Vec<u8>>();
        let (mut changelog, mut chunks) = (Changelog::new(TopicId(0), 0), Chunks::new());
        let mut send = |record: &Record| keep(&mut chunks, record.key.as_deref(), record.value.as_deref());
        for (key, bytes) in
            [("a", Some(3 * CHUNK_BYTES + 1)), ("b", Some(2 * CHUNK_BYTES)), ("a", Some(CHUNK_BYTES + 5))]
        {
            changelog.write(key.as_bytes(), bytes.map(pattern).as_deref(), &mut send);
        }
        changelog.write(b"b", None, &mut send);
        assert!(join(chunks) == [(b"a".to_vec(), pattern(CHUNK_BYTES + 5))]);
    }

    /// `tests/upgrade/golden.rs` says what an archive holds.
    #[test]
    fn each_release_s_sled_folder_has_the_checkpoints_that_its_changelogs_and_offset_notes_name() {
        let archives = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/golden")).unwrap();
        let check = |archive: std::io::Result<std::fs::DirEntry>| {
            let folder = tempfile::tempdir().unwrap();
            assert!(
                std::process::Command::new("tar")
                    .arg("-xzf")
                    .arg(archive.unwrap().path())
                    .current_dir(&folder)
                    .status()
                    .unwrap()
                    .success()
            );
            let file = |name: &str| std::fs::read(folder.path().join(name)).unwrap();
            let notes: BTreeMap<String, Vec<String>> = serde_json::from_slice(&file("notes.json")).unwrap();
            let store = Store::open(&folder.path().join("state")).unwrap();
            for stage in ["detect", "alert", "dispatch"] {
                let records: Vec<(usize, Vec<u8>, Vec<u8>)> =
                    serde_json::from_slice(&file(&format!("topics/{stage}-changelog.json"))).unwrap();
                let mut in_sled = 0;
                for (partition, note) in notes[stage].iter().enumerate() {
                    let mut chunks = Chunks::new();
                    for (_, key, value) in records.iter().filter(|record| record.0 == partition) {
                        keep(&mut chunks, Some(key), Some(&value[..]).filter(|value| !value.is_empty()));
                    }
                    let mut values = join(chunks);
                    let id = CheckpointId::take(&mut values).unwrap();
                    assert!(id.0 == *note && id.offset().is_some(), "{stage} {note}");
                    // The other partitions were on another instance.
                    if let Some(local) = store.partition(&format!("{stage}-{partition}")).read(note) {
                        assert!(BTreeMap::from_iter(local) == BTreeMap::from_iter(values), "{stage} {partition}");
                        in_sled += 1;
                    }
                }
                assert!(in_sled > 0, "{stage}");
            }
        };
        assert!(archives.map(check).count() > 0);
    }
}
