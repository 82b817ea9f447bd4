//! The local copy of state, in sled. It is only a cache: a failure here is logged, and the work goes on.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use watchfire_state::{Put, StateError};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::StreamError;

/// Whatever its cache is set to, sled keeps 256 nodes of up to 16 values in memory. So values are stored in pieces.
const PIECE_BYTES: usize = 8 << 10;

/// The id's key. A stage's keys are text or start with it.
pub(crate) const ID_KEY: &[u8] = b"\0stamp";

/// A checkpoint's keys, each with its value.
pub type Values = Vec<(Vec<u8>, Vec<u8>)>;

/// The sled folder.
pub struct Store {
    /// `None` if it cannot be had, as on a full disk.
    database: Option<sled::Db>,
    /// Held for as long as the store is open.
    _lock: std::fs::File,
}

impl Store {
    /// Opens the folder. If sled cannot, it is emptied, since the changelog has all that it held.
    pub fn open(folder: &Path) -> Result<Self, StreamError> {
        let failed = |cause: &dyn std::fmt::Display| {
            StreamError::Setup(format!("cannot use the state folder {}: {cause}", folder.display()))
        };
        std::fs::create_dir_all(folder).map_err(|error| failed(&error))?;
        let lock = std::fs::File::create(folder.join("lock")).map_err(|error| failed(&error))?;
        lock.try_lock().map_err(|_| failed(&"another Watchfire has it open; give each instance its own state.dir"))?;
        let path = folder.join("sled");
        // Unless it is temporary, sled waits for the disk after every 512 KiB, which a copy that is checked does not
        // need. It deletes temporary files with the last clone of their config, so one clone is never dropped.
        let config = sled::Config::new().path(&path).cache_capacity(32 << 20).flush_every_ms(None).temporary(true);
        std::mem::forget(config.clone());
        let open = || guarded(|| config.open());
        let database = open().or_else(|cause| {
            tracing::warn!(cause, "sled's folder is damaged; rebuilding it from the changelog");
            std::fs::remove_dir_all(&path).map_err(|error| error.to_string())?;
            open()
        });
        let database =
            database.inspect_err(|cause| tracing::error!(cause, "cannot open sled; going on with the changelog alone"));
        Ok(Self { database: database.ok(), _lock: lock })
    }

    pub(crate) fn partition(&self, name: &str) -> PartitionStore {
        let tree = self.database.as_ref().map(|database| guarded(|| database.open_tree(name))).transpose();
        PartitionStore {
            tree: tree.inspect_err(|cause| tracing::warn!(cause, "cannot open a tree in sled")).ok().flatten(),
            hashes: HashMap::new(),
        }
    }
}

/// sled may panic on damaged files.
fn guarded<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T, String> {
    let result = catch_unwind(AssertUnwindSafe(call)).map_err(|_| "sled panicked".to_owned())?;
    result.map_err(|error| error.to_string())
}

/// One partition's values. After a failed write it holds nothing, since later changes would build on a hole.
///
/// The id is stored with a digest of all values. sled checks each record that it reads, but goes on without one
/// that it has lost.
pub(crate) struct PartitionStore {
    tree: Option<sled::Tree>,
    /// The hash of each value and its number of pieces, by the hash of its key.
    hashes: HashMap<u64, (u64, usize)>,
}

impl PartitionStore {
    /// Gives how many pieces the key had before.
    fn note(&mut self, key: &[u8], value: Option<&[u8]>) -> usize {
        let key = xxh3_64(key);
        let before = match value {
            Some(value) => self.hashes.insert(key, (xxh3_64_with_seed(value, key), value.len().div_ceil(PIECE_BYTES))),
            None => self.hashes.remove(&key),
        };
        before.map_or(0, |(_, pieces)| pieces)
    }

    fn seal(&self, id: &str) -> Vec<u8> {
        format!("{} {:016x}", id, self.hashes.values().fold(0, |digest, (hash, _)| digest ^ hash)).into()
    }

    /// The values, if they are those of that checkpoint.
    pub(crate) fn read(&mut self, wanted: &str) -> Option<Values> {
        let tree = self.tree.clone()?;
        let seal = guarded(|| tree.get(ID_KEY)).ok()?.filter(|seal| seal.starts_with(wanted.as_bytes()))?;
        let mut values = Values::new();
        let add = |entry: sled::Result<(sled::IVec, sled::IVec)>| {
            let (key, piece) = entry?;
            match (key.split_last_chunk::<4>().filter(|_| key != ID_KEY), values.last_mut()) {
                (Some((key, _)), Some((last, value))) if last == key => value.extend_from_slice(&piece),
                (Some((key, _)), _) => values.push((key.into(), piece.to_vec())),
                (None, _) => {}
            }
            Ok(())
        };
        guarded(|| tree.iter().try_for_each(add)).ok()?;
        values.iter().for_each(|(key, value)| _ = self.note(key, Some(value)));
        (seal == self.seal(wanted)).then_some(values)
    }

    pub(crate) fn clear(&mut self) {
        self.hashes.clear();
        self.change(sled::Tree::clear);
    }

    pub(crate) fn write(&mut self, id: &str, save: impl FnOnce(&mut Put<'_>) -> Result<(), StateError>) {
        self.change(|tree| tree.remove(ID_KEY));
        let saved = self.tree.is_some()
            && save(&mut |key, value| {
                let mut pieces = value.unwrap_or_default().chunks(PIECE_BYTES);
                for index in 0..self.note(key, value).max(pieces.len()) as u32 {
                    let key = [key, &index.to_be_bytes()].concat();
                    self.change(|tree| {
                        pieces.next().map_or_else(|| tree.remove(&key), |piece| tree.insert(&key, piece))
                    });
                }
            })
            .is_ok();
        let seal = self.seal(id);
        self.tree.take_if(|_| !saved);
        self.change(|tree| tree.insert(ID_KEY, seal).and_then(|_| tree.flush()));
    }

    fn change<T>(&mut self, change: impl FnOnce(&sled::Tree) -> sled::Result<T>) {
        if let Some(Err(cause)) = self.tree.as_ref().map(|tree| guarded(|| change(tree))) {
            tracing::error!(cause, "cannot write to sled; the next start will read the changelog instead");
            self.tree = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partition_gives_only_the_checkpoint_that_is_asked_for() {
        let folder = tempfile::tempdir().unwrap();
        let sled = Store::open(folder.path()).unwrap();
        let (mut store, old, new) = (sled.partition("detect-0"), "2 5 0", "2 9 0");
        let write = |store: &mut PartitionStore, id, changes: &[(&str, Option<&str>)]| {
            store.write(id, |put| {
                changes.iter().for_each(|(key, value)| put(key.as_bytes(), value.map(str::as_bytes)));
                Ok(())
            });
        };
        write(&mut store, old, &[("a", Some("1")), ("b", Some(&"long".repeat(PIECE_BYTES)))]);
        assert_eq!(store.read(new), None);
        write(&mut store, new, &[("a", None), ("b", Some("2"))]);
        assert_eq!((store.read(old), store.read(new)), (None, Some(vec![(b"b".to_vec(), b"2".to_vec())])));
        sled.database.as_ref().unwrap().open_tree("detect-0").unwrap().insert("b\0\0\0\0", "an older value").unwrap();
        assert_eq!(sled.partition("detect-0").read(new), None);
    }

    #[test]
    fn a_snapshot_outlives_the_store() {
        let (folder, id) = (tempfile::tempdir().unwrap(), "2 5 0");
        let store = Store::open(folder.path()).unwrap();
        store.partition("alert-0").write(id, |put| {
            put(b"a", Some(b"1"));
            Ok(())
        });
        drop(store);
        assert!(std::fs::metadata(folder.path().join("sled/db")).unwrap().len() > 0);
    }

    #[test]
    fn a_folder_is_used_by_one_instance_and_garbage_in_it_is_cleared() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("sled")).unwrap();
        std::fs::write(folder.path().join("sled/conf"), [0xAB; 300]).unwrap();
        std::fs::write(folder.path().join("sled/db"), [0xCD; 9000]).unwrap();
        let _first = Store::open(folder.path()).unwrap();
        assert!(Store::open(folder.path()).err().unwrap().to_string().contains("another Watchfire"));
    }
}
