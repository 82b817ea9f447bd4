//! The local copy of state, in sled. It is only a cache: a failure here is logged, and the work goes on.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use super::{STAMP, Stamp, Values};
use crate::StreamError;

pub(crate) struct Store {
    database: sled::Db,
    /// Held for as long as the store is open.
    _lock: std::fs::File,
}

impl Store {
    /// Opens the folder. If sled cannot, it is emptied, since the changelog has all that it held.
    pub(crate) fn open(folder: &Path) -> Result<Self, StreamError> {
        let failed = |cause: &dyn std::fmt::Display| {
            StreamError::Setup(format!("cannot use the state folder {}: {cause}", folder.display()))
        };
        std::fs::create_dir_all(folder).map_err(|error| failed(&error))?;
        let lock = std::fs::File::create(folder.join("lock")).map_err(|error| failed(&error))?;
        lock.try_lock().map_err(|_| failed(&"another Watchfire has it open; give each instance its own state.dir"))?;
        let path = folder.join("sled");
        let open = || guarded(|| sled::Config::new().path(&path).cache_capacity(32 << 20).flush_every_ms(None).open());
        let database = open().or_else(|cause| {
            tracing::warn!(cause, "sled's folder is damaged; rebuilding it from the changelog");
            std::fs::remove_dir_all(&path).map_err(|error| error.to_string())?;
            open()
        });
        Ok(Self { database: database.map_err(|cause| failed(&cause))?, _lock: lock })
    }

    pub(super) fn shelf(&self, name: &str) -> Shelf {
        let tree = guarded(|| self.database.open_tree(name));
        Shelf(tree.inspect_err(|cause| tracing::warn!(cause, "cannot open a tree in sled")).ok())
    }
}

/// sled may panic on damaged files.
fn guarded<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T, String> {
    let result = catch_unwind(AssertUnwindSafe(call)).map_err(|_| "sled panicked".to_owned())?;
    result.map_err(|error| error.to_string())
}

/// One partition's values. After a failed write it holds nothing, since later changes would build on a hole.
pub(super) struct Shelf(Option<sled::Tree>);

impl Shelf {
    /// The values, if they are those of that snapshot.
    pub(super) fn read(&self, wanted: &Stamp) -> Option<Values> {
        let tree = self.0.as_ref()?;
        guarded(|| tree.get(STAMP)).ok()?.filter(|stamp| stamp == wanted.0.as_bytes())?;
        let entries = || tree.iter().map(|entry| entry.map(|(key, value)| (key.to_vec(), value.to_vec()))).collect();
        let mut values = guarded(entries).ok()?;
        Stamp::take(&mut values).map(|_| values)
    }

    pub(super) fn clear(&mut self) {
        self.change(sled::Tree::clear);
    }

    /// sled recovers writes in order, so the stamp is there only if all before it are.
    pub(super) fn write<'a>(&mut self, changes: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)>, stamp: &Stamp) {
        self.change(|tree| {
            tree.remove(STAMP)?;
            for (key, value) in changes {
                value.map_or_else(|| tree.remove(key), |value| tree.insert(key, value))?;
            }
            tree.insert(STAMP, stamp.0.as_bytes())?;
            tree.flush().map(drop)
        });
    }

    fn change(&mut self, change: impl FnOnce(&sled::Tree) -> sled::Result<()>) {
        if let Some(Err(cause)) = self.0.as_ref().map(|tree| guarded(|| change(tree))) {
            tracing::error!(cause, "cannot write to sled; the next start will read the changelog instead");
            self.0 = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shelf_gives_only_the_snapshot_that_is_asked_for() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let (mut shelf, old, new) = (store.shelf("detect-0"), Stamp::new(5), Stamp::new(9));
        shelf.write([(&b"a"[..], Some(&b"1"[..])), (b"b", Some(b"2"))].into_iter(), &old);
        assert_eq!(shelf.read(&new), None);
        shelf.write([(&b"a"[..], None)].into_iter(), &new);
        assert_eq!((shelf.read(&old), shelf.read(&new)), (None, Some(vec![(b"b".to_vec(), b"2".to_vec())])));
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
