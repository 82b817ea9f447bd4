//! Rules for the source itself: which crate and module may use which, that stored layouts do not change unseen,
//! and that links lead somewhere.

#![allow(clippy::unwrap_used)]

mod crates;
mod links;
mod modules;
mod stored;

use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The Rust file at that path, or all under it, in order.
fn sources(path: &Path) -> Vec<(PathBuf, syn::File)> {
    if path.is_dir() {
        let mut paths = Vec::from_iter(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        paths.sort();
        paths.iter().flat_map(|path| sources(path)).collect()
    } else if path.exists() && path.extension().is_some_and(|extension| extension == "rs") {
        vec![(path.into(), syn::parse_file(&std::fs::read_to_string(path).unwrap()).unwrap())]
    } else {
        Vec::new()
    }
}
