//! The config file. [`layout`] is what a user may write, [`faults`] says where they went wrong, and
//! [`engine`], [`routes`], [`service`] and [`channels`] turn it into what the other crates take.

mod channels;
mod collectors;
mod engine;
mod faults;
mod holidays;
mod http;
mod layout;
mod models;
mod resolver;
mod rollouts;
mod routes;
mod service;
mod statistics;
mod tuning;
mod values;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use watchfire_engine_core::Settings;
use watchfire_formats::collect::Collector;
use watchfire_formats::file::read_text;

use self::collectors::InputFormat;
use self::faults::Faults;
use self::layout::Layout;

pub(crate) use self::models::read_network;
pub(crate) use self::service::ServiceConfig;
pub(crate) use self::tuning::MAX_TRIALS;
pub(crate) use self::values::{check_topic, parse_step, parse_time};

const MAX_BYTES: usize = 4 << 20;

/// A config that is valid TOML. The default is an empty one.
#[derive(Default)]
pub(crate) struct ConfigFile {
    layout: Layout,
    faults: Faults,
    /// What relative paths start from.
    folder: PathBuf,
}

impl ConfigFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let file = std::fs::File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        let (text, notes) = read_text(Box::new(file), MAX_BYTES).with_context(|| path.display().to_string())?;
        notes.iter().for_each(|note| eprintln!("note: {}: {note}", path.display()));
        Self::parse(text, path)
    }

    /// Reads the text as if it stood in the file at `path`.
    pub(crate) fn parse(text: String, path: &Path) -> Result<Self> {
        let (layout, faults) = faults::parse(path.display().to_string(), text)?;
        Ok(Self { layout, faults, folder: path.parent().unwrap_or(Path::new("")).into() })
    }

    pub(crate) fn text(&self) -> &str {
        &self.faults.text
    }

    /// What reads a file of that source's records, if they are text and not Watchfire's own events.
    pub(crate) fn collector(&mut self, topic: Option<&str>) -> Option<Arc<Collector>> {
        let (number, source) = (1..).zip(&self.layout.source).find(|(_, source)| {
            source.topic.as_deref() == topic || (topic.is_none() && self.layout.source.len() == 1)
        })?;
        let is_text = ![InputFormat::Avro, InputFormat::RemoteWrite].contains(&source.format);
        collectors::resolve(source, &format!("source[{number}]"), &mut self.faults).filter(|_| is_text)
    }

    /// Makes a fault of what is only likely to be one. Other commands take it, since a team may have such a statistic.
    pub(crate) fn strict(mut self) -> Self {
        statistics::unknown(&self.layout).for_each(|(key, cause)| self.faults.add(&key, cause));
        self
    }

    /// The part that `detect` needs. It may have no sources, and no secret is read.
    pub(crate) fn engine(mut self) -> Result<Settings> {
        let settings = engine::resolve(&self.layout, &self.folder, &mut self.faults);
        self.faults.into_result().map(|()| settings)
    }

    /// All of it, with secrets and schemas read.
    pub(crate) fn service(mut self) -> Result<ServiceConfig> {
        let settings = engine::resolve(&self.layout, &self.folder, &mut self.faults);
        let config = service::resolve(&self.layout, settings, &self.folder, &mut self.faults);
        self.faults.into_result().map(|()| config)
    }
}
