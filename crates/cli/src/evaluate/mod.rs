//! `watchfire evaluate`: detectors and configs side by side, against labels.
//!
//! Each file runs by itself. Its [`Labels`] are read apart from its values, so the engine never has them.

mod results;
mod table;

use std::io::Write;

use anyhow::{Result, ensure};
use watchfire_detectors_core::quality::Quality;
use watchfire_engine_core::{Controls, Rule};
use watchfire_types::build;

use self::results::Results;
use crate::args::{EvaluateArgs, Judged, Layout};
use crate::backtest::Backtest;
use crate::config::ConfigFile;
use crate::input::{Inputs, expand};
use crate::labels::{Labels, incidents};

const CURVE: [f64; 5] = [0.5, 0.7, 1.0, 1.4, 2.0];

/// A config, a detector and a sensitivity, or some of those.
struct Contender {
    name: String,
    sensitivity: Option<f64>,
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
    let dialect = args.dialect.in_zone(zone);
    let incidents = args.labels.as_deref().map(|path| incidents(path, &dialect));
    let (incidents, mut files, mut series) = (incidents.transpose()?, 0, 0);
    let mut unmet: Vec<&str> = incidents.iter().flatten().filter_map(|incident| incident.entity.as_deref()).collect();

    for (path, is_named) in expand(&args.paths, args.labels.as_deref())? {
        let Some(labels) = Labels::read(&path, incidents.as_deref(), &dialect, is_named)? else {
            eprintln!("note: {} has no labels, and is left out", path.display());
            continue;
        };
        unmet.retain(|entity| !labels.has_entity(entity));
        (files, series) = (files + 1, series + labels.len());
        for Contender { backtest, quality, .. } in &mut contenders {
            let (mut inputs, mut results) =
                (Inputs::open(std::slice::from_ref(&path), &dialect)?, Results::new(&labels));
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
    if (args.config.len() > 1 || contenders[0].sensitivity.is_some()) && args.on == Judged::Flags {
        eprintln!("note: flags come before any filter; add --on reports to compare the configs' rules");
    }
    let mut out = std::io::stdout().lock();
    match args.format {
        Layout::Table => table::write(&contenders, [files, series], args, &mut out)?,
        Layout::Json => writeln!(out, "{:#}", table::json(&contenders, args))?,
    }
    Ok(())
}

/// Each config with each detector and each sensitivity.
fn contenders(args: &EvaluateArgs) -> Result<Vec<Contender>> {
    let or_none = |count: usize| (0..count).map(Some).chain((count == 0).then_some(None));
    let (sensitivities, mut contenders) = (if args.curve { &CURVE } else { &args.sensitivity[..] }, Vec::new());
    for config in or_none(args.config.len()).map(|index| Some(&args.config[index?])) {
        let settings = config.map(|path| ConfigFile::read(path)).transpose()?.unwrap_or_default().engine()?;
        for detector in or_none(args.detector.len()).map(|index| Some(args.detector[index?])) {
            for sensitivity in or_none(sensitivities.len()).map(|index| Some(sensitivities[index?])) {
                let mut settings = settings.clone();
                settings.rules.extend(detector.map(|detector| build!(Rule { detector: Some(detector) })));
                settings.rules.extend(sensitivity.map(|_| build!(Rule { sensitivity })));
                let parts = [
                    config.map(|path| path.display().to_string()),
                    detector.map(|detector| detector.name().into()),
                    sensitivity.map(|sensitivity| format!("sensitivity {sensitivity}")),
                ];
                let name = parts.into_iter().flatten().reduce(|a, b| format!("{a} {b}")).unwrap_or("default".into());
                let backtest = Backtest {
                    settings,
                    controls: Controls::default(),
                    changes: Vec::new(),
                    topic: None,
                    step: args.step,
                };
                let quality = Quality::new(args.delay, args.interval.get());
                contenders.push(Contender { name, sensitivity, backtest, quality });
            }
        }
    }
    Ok(contenders)
}
