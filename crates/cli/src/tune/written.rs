//! The config that `--write` gives.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use toml::Value;
use watchfire_detectors_core::space::Setting;
use watchfire_engine_core::Settings;
use watchfire_formats::file::DEFAULT_GROUP;
use watchfire_types::SeriesId;

use super::{TuneArgs, Tuned};
use crate::config::ConfigFile;

const HEADING: &str = "# Written by `watchfire tune`.";

/// Refuses to replace a file that someone else wrote, unless that is the config which the rules are added to.
pub(super) fn check_target(args: &TuneArgs) -> Result<()> {
    let (Some(path), mut start) = (&args.write, Vec::new()) else { return Ok(()) };
    let is_base = args.config.as_ref().is_some_and(|base| base.canonicalize().ok() == path.canonicalize().ok());
    drop(std::fs::File::open(path).and_then(|file| file.take(HEADING.len() as u64).read_to_end(&mut start)));
    ensure!(
        is_base || start.is_empty() || start == HEADING.as_bytes(),
        "--write: {} exists, and `tune` did not write it; to add rules to it, name it as --config too",
        path.display()
    );
    Ok(())
}

/// The text of the config that was given, or else a least one, and then a rule for each series.
pub(super) fn config(tuned: &[Tuned], base: String, settings: &Settings, path: &Path) -> Result<String> {
    let (has_base, mut text) = (!base.trim().is_empty(), base);
    if !has_base {
        text = format!(
            "{HEADING} For `run`, name your own brokers and topics.\n\n[kafka]\nbrokers = \"localhost:9092\"\n"
        );
    }
    let sources = BTreeMap::from_iter(tuned.iter().map(|one| (&one.series.watched.source, one.series.watched.step)));
    for (topic, step) in sources.into_iter().filter(|_| settings.sources.is_empty()) {
        let units = [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1000, "s")];
        let (size, unit) = units.into_iter().find(|(size, _)| step.millis() % size == 0).unwrap_or((1, "ms"));
        write!(text, "\n[[source]]\ntopic = \"{topic}\"\nstep = \"{}{unit}\"\n", step.millis() / size)?;
    }
    for Tuned { series, outcome, .. } in tuned {
        let Some(first) = outcome.change().or((!has_base).then_some(&outcome.current)) else { continue };
        let SeriesId { group, entity, metric, .. } = &*series.watched.id;
        text += "\n[[rule]]\n";
        let names =
            [("group", group, group != DEFAULT_GROUP), ("entity", entity, series.has_entity), ("metric", metric, true)];
        for (key, name, _) in names.into_iter().filter(|(.., is_named)| *is_named) {
            // A pattern cannot ask for a star itself.
            writeln!(text, "{key} = {}", Value::from(name.replace('*', "?")))?;
        }
        writeln!(text, "detector = \"{}\"", first.setup.detector.name())?;
        if first.setup.detector.is_fitted() && settings.rules.iter().any(|rule| rule.context.is_some()) {
            text += "context = []\n";
        }
        if let Some(tuning) = &first.setup.tuning {
            let pair = |(name, value): (&String, &Setting)| match value {
                Setting::Number(number) => format!("{name} = {number}"),
                Setting::Word(word) => format!("{name} = \"{word}\""),
            };
            let pairs = Vec::from_iter(tuning.settings.iter().map(pair)).join(", ");
            writeln!(text, "threshold = {}\nsettings = {{ {pairs} }}", tuning.threshold)?;
        }
    }
    let checked = ConfigFile::parse(text.clone(), path).and_then(ConfigFile::engine);
    checked.map(|_| text).context("--write: the config would not be valid there; write it beside --config")
}
