//! The files that help to name a cause: calls and changes.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use jiff::tz::TimeZone;
use watchfire_formats::change;
use watchfire_formats::file::{Dialect, read_calls, read_text};
use watchfire_types::Change;

const MAX_CHANGES_BYTES: usize = 16 << 20;

#[derive(clap::Args)]
pub(crate) struct CauseArgs {
    /// Which group calls which: a CSV file with the columns caller and callee
    #[arg(long, value_name = "FILE")]
    calls: Option<PathBuf>,
    /// Deploys, flags and config changes, as JSON Lines with a time, a summary and perhaps a group
    #[arg(long, value_name = "FILE")]
    changes: Option<PathBuf>,
}

fn open(path: &Path) -> Result<Box<File>> {
    Ok(Box::new(File::open(path).with_context(|| format!("cannot open {}", path.display()))?))
}

impl CauseArgs {
    pub(crate) fn calls(&self, dialect: &Dialect) -> Result<Vec<(String, String)>> {
        let Some(path) = &self.calls else { return Ok(Vec::new()) };
        read_calls(open(path)?, dialect).with_context(|| path.display().to_string())
    }

    /// The oldest first.
    pub(crate) fn changes(&self, zone: &TimeZone) -> Result<Vec<Change>> {
        let Some(path) = &self.changes else { return Ok(Vec::new()) };
        let (text, _) = read_text(open(path)?, MAX_CHANGES_BYTES).with_context(|| path.display().to_string())?;
        // `change list --format json` prints a list.
        let (noun, items) = if text.trim_start().starts_with('[') {
            let list: Vec<serde_json::Value> =
                serde_json::from_str(&text).with_context(|| path.display().to_string())?;
            ("item", Vec::from_iter(list.iter().map(ToString::to_string)))
        } else {
            ("line", Vec::from_iter(text.lines().map(String::from)))
        };
        let read = |(number, item): (usize, String)| {
            change::decode(item.as_bytes(), None, zone)
                .map_err(|cause| anyhow!("{}: {noun} {number}: {cause}", path.display()))
        };
        let items = (1..).zip(items).filter(|(_, item)| !item.trim().is_empty());
        let mut changes = items.map(read).collect::<Result<Vec<_>>>()?;
        changes.sort_by_key(|change| change.time);
        Ok(changes)
    }
}
