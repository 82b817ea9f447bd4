//! A file that a command keeps between runs. It is written whole or not at all.

use std::fs::Permissions;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use tempfile::NamedTempFile;

/// Begun before the work, so that a bad path shows at once. A failure leaves an older file whole.
pub(crate) struct Replacement<'a> {
    pub(crate) path: &'a Path,
    draft: NamedTempFile,
}

impl<'a> Replacement<'a> {
    /// `flag` is the one that named the path.
    pub(crate) fn begin(flag: &str, path: &'a Path) -> Result<Self> {
        ensure!(!path.is_dir(), "{flag}: {} is a folder; name a file", path.display());
        ensure!(path.is_file() || !path.exists(), "{flag}: {} is not a plain file", path.display());
        let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        ensure!(folder.is_dir(), "cannot write {}: there is no folder {}", path.display(), folder.display());
        Ok(Self {
            path,
            draft: NamedTempFile::new_in(folder).with_context(|| format!("cannot write {}", path.display()))?,
        })
    }

    /// The file gets the permissions of `like`, if that exists.
    pub(crate) fn finish(mut self, bytes: &[u8], like: &Path) -> Result<()> {
        let permissions = like.metadata().map_or(Permissions::from_mode(0o644), |like| like.permissions());
        let written = self.draft.write_all(bytes).and_then(|()| self.draft.as_file().set_permissions(permissions));
        let kept = written.and_then(|()| Ok(self.draft.persist(self.path)?));
        kept.map(drop).with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// What an earlier run kept, from up to `limit` bytes. A file that is missing or empty gives the default.
pub(crate) fn read_kept<T: Default>(
    flag: &str,
    path: &Path,
    limit: u64,
    parse: impl FnOnce(&[u8]) -> Result<T, String>,
) -> Result<T> {
    let mut bytes = Vec::new();
    match std::fs::File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes)) {
        Ok(1..) => parse(&bytes).map_err(|cause| anyhow!("{flag}: {}: {cause}", path.display())),
        Err(error) if error.kind() != ErrorKind::NotFound => {
            Err(anyhow!("{flag}: cannot read {}: {error}", path.display()))
        }
        _ => Ok(T::default()),
    }
}
