//! The config file. [`layout`] is what a user may write, [`faults`] says where they went wrong, and
//! [`engine`], [`routes`], [`service`] and [`channels`] turn it into what the other crates take.

mod channels;
mod collectors;
mod engine;
mod faults;
mod layout;
mod models;
mod rollouts;
mod routes;
mod service;
mod tuning;
mod values;

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use watchfire_engine::Settings;

use self::faults::Faults;
use self::layout::Layout;
pub(crate) use self::models::read_network;
pub(crate) use self::service::ServiceConfig;
pub(crate) use self::tuning::MAX_TRIALS;
pub(crate) use self::values::{check_topic, parse_step, parse_time};

const MAX_BYTES: u64 = 4 << 20;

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
        let mut bytes = Vec::new();
        let decode =
            |file| encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file);
        let read = std::fs::File::open(path).and_then(|file| decode(file).take(MAX_BYTES + 1).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(bytes.len() as u64 <= MAX_BYTES, "{} is larger than {} MiB", path.display(), MAX_BYTES >> 20);
        let text = String::from_utf8(bytes).map_err(|error| {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = valid.split(|&byte| byte == b'\n').count();
            anyhow!("{}: line {line}: not UTF-8 text; save the file as UTF-8", path.display())
        })?;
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
