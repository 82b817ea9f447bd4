//! The series to tune, with a value a step just as detection sees them.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Result, ensure};
use watchfire_detectors_core::tuning::History;
use watchfire_detectors_core::{DetectorKind, Setup};
use watchfire_engine_core::{Controls, Patterns, Rule, Settings, Watched};
use watchfire_types::{SeriesId, Step, build, words};

use super::TuneArgs;
use crate::backtest::Backtest;
use crate::input::{Inputs, Naming};

/// Of all series together, at eight bytes each.
const MAX_STEPS: usize = 100_000_000;

pub(super) struct Series {
    pub(super) name: String,
    pub(super) watched: Watched,
    /// Whether the file named the entity, so that a rule can.
    pub(super) has_entity: bool,
    pub(super) current: Setup,
    pub(super) history: History,
}

impl Series {
    /// Tells it from the series of other files too.
    pub(super) fn key(&self) -> String {
        let SeriesId { group, entity, metric, .. } = &*self.watched.id;
        format!("{group}/{entity}/{metric}")
    }
}

/// In order of name.
pub(super) fn read(args: &TuneArgs, settings: &Settings) -> Result<Vec<Series>> {
    let mut inputs = Inputs::open(&args.files, &args.dialect.in_zone(settings.zone()))?;
    let (naming, wanted, mut quick) = (Naming::new(&inputs.files), Patterns(args.series.clone()), settings.clone());
    quick.rules.iter_mut().for_each(|rule| rule.roll_up = None);
    quick.rules.push(build!(Rule { detector: Some(DetectorKind::default()) }));
    // By address, since two sources can have series of one name. Holding the name keeps its address its own.
    let (mut histories, mut steps) = (HashMap::<*const SeriesId, (Arc<SeriesId>, Option<History>)>::new(), 0);
    let backtest =
        Backtest { settings: quick, controls: Controls::default(), changes: Vec::new(), topic: None, step: args.step };
    let pipeline = backtest.run(&mut inputs, |output| {
        for point in output.points.iter().flatten().filter(|point| !point.is_added) {
            let begin = || wanted.matches(&naming.name(&point.series)).then(|| History::new(Step::MINUTE));
            let entry = histories.entry(Arc::as_ptr(&point.series));
            if let (_, Some(history)) = entry.or_insert_with(|| (Arc::clone(&point.series), begin())) {
                steps -= history.values.len();
                history.push(point.local_step, point.value);
                steps += history.values.len();
            }
        }
        ensure!(steps <= MAX_STEPS, "the series have over {MAX_STEPS} steps in all; choose some with --series");
        Ok(())
    })?;
    let mut all = Vec::new();
    for watched in pipeline.watched() {
        let Some((id, Some(history))) = histories.remove(&Arc::as_ptr(&watched.id)) else { continue };
        let (name, history) = (naming.name(&id), History { step: watched.step, ..history });
        match watched.setup(settings) {
            Some(current) => all.push(Series { name, has_entity: !naming.is_made_up(&id), watched, current, history }),
            None => eprintln!(
                "warning: {} is left out: its detector is not one model of one metric, or has a network file",
                words::one_line(&name)
            ),
        }
    }
    let ended =
        Vec::from_iter(histories.values().filter(|(_, history)| history.is_some()).map(|(id, _)| naming.name(id)));
    if let Some(name) = ended.iter().min() {
        let (count, name) = (ended.len(), words::one_line(name));
        eprintln!(
            "warning: {count} series fell silent for longer than forget_after, and are left out up to then; one is {name}"
        );
    }
    let example = pipeline.watched().next().map(|one| format!("; one is called {:?}", naming.name(&one.id)));
    ensure!(
        !all.is_empty() || args.series.is_empty(),
        "--series: no series has such a name{}",
        example.unwrap_or_default()
    );
    ensure!(!all.is_empty(), "there is no series to tune");
    all.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(all)
}
