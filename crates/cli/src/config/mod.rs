//! The config file. [`layout`] is what a user may write, [`faults`] says where they went wrong, and
//! [`engine`], [`routes`], [`service`] and [`channels`] turn it into what the other crates take.

mod access;
mod channels;
mod collectors;
mod engine;
mod faults;
mod holidays;
mod http;
mod layout;
mod models;
mod presets;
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
use watchfire_formats::collect::{Collector, Mapping};
use watchfire_formats::file::read_text;
use watchfire_service::Query;
use watchfire_types::Step;

use self::collectors::InputFormat;
use self::faults::Faults;
use self::layout::Layout;

pub(crate) use self::models::read_network;
pub(crate) use self::presets::check_preset;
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
    /// Those that flags name.
    presets: Vec<String>,
}

/// How files and a Prometheus are read as one of the sources would read them.
pub(crate) struct Reading {
    /// For a file of that source's records, if they are text and not Watchfire's own events.
    pub(crate) collector: Option<Arc<Collector>>,
    pub(crate) mapping: Mapping,
    pub(crate) queries: Vec<Query>,
    /// If the source is a collector's, the step that it has.
    pub(crate) step: Option<Step>,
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
        Ok(Self { layout, faults, folder: path.parent().unwrap_or(Path::new("")).into(), presets: Vec::new() })
    }

    pub(crate) fn text(&self) -> &str {
        &self.faults.text
    }

    /// As that source, or the only one, with these presets and queries from flags. The presets' rules hold from now on.
    pub(crate) fn reading(&mut self, topic: Option<&str>, presets: &[String], queries: &[String]) -> Reading {
        self.presets = presets.into();
        let (all, unwritten) = (&self.layout.source, layout::Source::default());
        let found = (1..).zip(all).find(|(_, it)| it.topic.as_deref() == topic || (topic.is_none() && all.len() == 1));
        let (number, source) = found.unwrap_or((0, &unwritten));
        let binary = [InputFormat::Avro, InputFormat::Protobuf, InputFormat::RemoteWrite, InputFormat::Prometheus];
        let collector = collectors::resolve(source, &format!("source[{number}]"), &mut self.faults);
        let collector = collector.filter(|_| !binary.contains(&source.format));
        // The labels of a team's own records are paths.
        let source = if source.format.protocol().is_some() { source } else { &unwritten };
        let usual =
            if queries.is_empty() || !presets.is_empty() { collectors::queries(source, presets) } else { Vec::new() };
        Reading {
            collector,
            step: source
                .format
                .protocol()
                .and_then(|_| source.step.map_or(Some(Step::MINUTE), |it| Step::from_millis(it.0))),
            mapping: collectors::mapping(source, presets, !queries.is_empty()),
            queries: usual.into_iter().chain(queries.iter().map(|text| Query::from(&text[..]))).collect(),
        }
    }

    /// Makes a fault of what is only likely to be one. Other commands take it, since a team may have such a statistic.
    pub(crate) fn strict(mut self) -> Self {
        statistics::unknown(&self.layout).for_each(|(key, cause)| self.faults.add(&key, cause));
        self
    }

    /// The part that `detect` needs. It may have no sources, and no secret is read.
    pub(crate) fn engine(mut self) -> Result<Settings> {
        let settings = engine::resolve(&self.layout, &self.presets, &self.folder, &mut self.faults);
        self.faults.into_result().map(|()| settings)
    }

    /// All of it, with secrets and schemas read.
    pub(crate) fn service(mut self) -> Result<ServiceConfig> {
        let settings = engine::resolve(&self.layout, &self.presets, &self.folder, &mut self.faults);
        let config = service::resolve(&self.layout, settings, &self.folder, &mut self.faults);
        self.faults.into_result().map(|()| config)
    }
}
