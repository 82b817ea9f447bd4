//! `watchfire evaluate`: detectors and configs side by side, against labels.
//!
//! Each file runs by itself. Its [`labels`] are read apart from its values, so the engine never has them.

mod labels;
mod results;
mod table;

use std::collections::HashSet;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use watchfire_detectors::DetectorKind;
use watchfire_detectors::quality::Quality;
use watchfire_engine::{Controls, Rule};
use watchfire_events::file::read_incidents;

use self::labels::Labels;
use self::results::Results;
use crate::args::{EvaluateArgs, Judged, Layout};
use crate::backtest::Backtest;
use crate::config::ConfigFile;
use crate::input::Inputs;

/// How deep folders are searched, which also ends a loop of links.
const MAX_DEPTH: usize = 8;
const ENDINGS: [&str; 4] = [".csv", ".tsv", ".jsonl", ".ndjson"];

/// A config, a detector, or the one with the other.
struct Contender {
    name: String,
    backtest: Backtest,
    quality: Quality,
}

pub(crate) fn run(args: &EvaluateArgs) -> Result<()> {
    let mut contenders = contenders(args)?;
    let zone = contenders[0].backtest.settings.zone();
    ensure!(
        contenders.iter().all(|contender| contender.backtest.settings.zone() == zone),
        "the configs have different time zones, so they would read the files' times differently"
    );
    let incidents = args.labels.as_ref().map(|path| {
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        read_incidents(Box::new(file), &zone).with_context(|| path.display().to_string())
    });
    let (incidents, mut files, mut series) = (incidents.transpose()?, 0, 0);
    let mut unmet: Vec<&str> = incidents.iter().flatten().filter_map(|incident| incident.entity.as_deref()).collect();

    for (path, is_named) in expand(args)? {
        let Some(labels) = Labels::read(&path, incidents.as_deref(), &zone, is_named)? else {
            eprintln!("note: {} has no labels, and is left out", path.display());
            continue;
        };
        unmet.retain(|entity| !labels.has_entity(entity));
        (files, series) = (files + 1, series + labels.len());
        for Contender { backtest, quality, .. } in &mut contenders {
            let (mut inputs, mut results) = (Inputs::open(std::slice::from_ref(&path), &zone)?, Results::new(&labels));
            backtest.clone().run(&mut inputs, |output| {
                results.add(output);
                Ok(())
            })?;
            for samples in results.samples(args.on) {
                quality.add(&samples[(samples.len() as f64 * args.skip) as usize..]);
            }
        }
    }
    ensure!(files > 0, "no labelled file was found; add a `label` column, or list the incidents with --labels");
    if let Some(entity) = unmet.first() {
        eprintln!("warning: --labels names the entity {entity:?}, which no file has");
    }
    if contenders[0].quality.sequences.recall().is_none() {
        eprintln!("warning: no scored step is labelled; check the labels' times, and --skip");
    }
    if args.config.len() > 1 && args.on == Judged::Flags {
        eprintln!("note: flags come before any filter; add --on reports to compare the configs' rules");
    }
    let mut out = std::io::stdout().lock();
    match args.format {
        Layout::Table => table::write(&contenders, [files, series], args, &mut out)?,
        Layout::Json => writeln!(out, "{:#}", table::json(&contenders, args))?,
    }
    Ok(())
}

/// Each config with each detector.
fn contenders(args: &EvaluateArgs) -> Result<Vec<Contender>> {
    let or_none = |count: usize| (0..count).map(Some).chain((count == 0).then_some(None));
    let mut contenders = Vec::new();
    for config in or_none(args.config.len()).map(|index| Some(&args.config[index?])) {
        let settings = config.map(|path| ConfigFile::read(path)).transpose()?.unwrap_or_default().engine()?;
        for detector in or_none(args.detector.len()).map(|index| Some(args.detector[index?])) {
            let mut settings = settings.clone();
            settings.rules.extend(detector.map(|detector| Rule { detector: Some(detector), ..Rule::default() }));
            let name = match (config, detector) {
                (Some(path), Some(detector)) => format!("{} {}", path.display(), detector.name()),
                (Some(path), None) => path.display().to_string(),
                (None, _) => detector.unwrap_or(DetectorKind::default()).name().into(),
            };
            let backtest = Backtest { settings, controls: Controls::default(), topic: None, step: args.step };
            contenders.push(Contender { name, backtest, quality: Quality::new(args.delay, args.interval.get()) });
        }
    }
    Ok(contenders)
}

/// Each file, and whether the user named it. The others were found in a folder.
fn expand(args: &EvaluateArgs) -> Result<Vec<(PathBuf, bool)>> {
    let mut files = Vec::new();
    for path in &args.paths {
        ensure!(path != Path::new("-"), "evaluate reads each file several times, so it cannot take standard input");
        if path.is_dir() { search(path, MAX_DEPTH, &mut files)? } else { files.push((path.clone(), true)) }
    }
    let labels = args.labels.as_ref().and_then(|path| path.canonicalize().ok());
    files.retain(|(path, is_named)| *is_named || path.canonicalize().ok() != labels);
    let mut seen = HashSet::new();
    files.retain(|(path, _)| seen.insert(path.canonicalize().unwrap_or(path.clone())));
    Ok(files)
}

fn search(folder: &Path, depth: usize, files: &mut Vec<(PathBuf, bool)>) -> Result<()> {
    let entries = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.with_context(|| format!("cannot list {}", folder.display()))?;
    paths.sort();
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        if name.starts_with('.') {
            continue;
        } else if path.is_dir() && depth > 0 {
            search(&path, depth - 1, files)?;
        } else if ENDINGS.iter().any(|ending| name.trim_end_matches(".gz").ends_with(ending)) {
            files.push((path, false));
        }
    }
    Ok(())
}
