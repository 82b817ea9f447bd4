//! Drives the engine from files, for `detect`, `evaluate` and `tune`.

use anyhow::{Result, anyhow};
use watchfire_engine_core::{Controls, DeadLetter, Output, Pipeline, Settings, Source};
use watchfire_types::{Change, Kind, Step, Time, build};

use crate::input::{Inputs, nearest_source};

/// Results are handed over after this many events, or this many values.
const EVENTS_PER_FLUSH: u64 = 2048;
const VALUES_PER_FLUSH: usize = 1 << 16;
/// Skipped rows past this many are only counted.
const MAX_WARNINGS: u64 = 5;

/// What to run the files under.
#[derive(Clone)]
pub(crate) struct Backtest {
    pub(crate) settings: Settings,
    pub(crate) controls: Controls,
    /// Those that people would have sent, the oldest first.
    pub(crate) changes: Vec<Change>,
    /// The source to read the files as, and a step in place of its own.
    pub(crate) topic: Option<String>,
    pub(crate) step: Option<Step>,
}

impl Backtest {
    /// Hands the results to `take` a part at a time, every point among them. Rows that are skipped are warned of.
    pub(crate) fn run(mut self, inputs: &mut Inputs, mut take: impl FnMut(&Output) -> Result<()>) -> Result<Pipeline> {
        // Nothing searches here, so no series need keep its past.
        self.settings.rules.iter_mut().for_each(|rule| rule.tune = None);
        let sources = self.choose_sources(inputs)?;
        // A series counts against the limit as soon as it is read, so reading must not run far ahead of retiring.
        let most = if inputs.files.iter().any(|file| file.is_live) { 1 } else { EVENTS_PER_FLUSH };
        let per_flush = (self.settings.max_series as u64 / 16).clamp(1, most);
        let files: Vec<String> = inputs.files.iter().map(|file| file.name.clone()).collect();
        let (progress, mut skipped, mut refused) = (inputs.progress.clone(), 0, false);
        let mut hand_over = |output: &mut Output| {
            for DeadLetter { offset, reject, .. } in &output.dead_letters {
                skipped += 1;
                if skipped <= MAX_WARNINGS {
                    let (line, file) = (*offset as usize / files.len(), &files[*offset as usize % files.len()]);
                    let reason = reject.reason.name();
                    progress.suspend(|| eprintln!("warning: {file}: line {line}: skipped as {reason}: {reject}"));
                }
            }
            if output.refused_samples > 0 && !std::mem::replace(&mut refused, true) {
                progress.suspend(|| eprintln!("warning: series past limits.max_series are left out"));
            }
            take(output)?;
            let mut points = output.points.take().unwrap_or_default();
            points.clear();
            *output = build!(Output { points: Some(points) });
            anyhow::Ok(())
        };

        let mut pipeline = Pipeline::new(self.settings);
        pipeline.control(self.controls);
        pipeline.output.points = Some(Vec::new());
        let (mut now, mut events, mut changes) = (None, 0, self.changes.into_iter().peekable());
        let mut values = 0;
        while let Some((file, line, event)) = inputs.next()? {
            // A file that is set in the future as a whole is a simulation, and not a wrong clock.
            if events == 0 && event.time <= Time::now() {
                now = Some(Time::now().0);
            }
            while let Some(change) = changes.next_if(|change| change.time <= event.time) {
                pipeline.declare(change)?;
            }
            let offset = (line * files.len() as u64 + file as u64) as i64;
            pipeline.push(sources[file][event.kind as usize], event, offset, now)?;
            (events, values) = (events + 1, values + event.values.len() + event.inference.values.len() / 8);
            if events % per_flush == 0 || values >= VALUES_PER_FLUSH {
                values = 0;
                pipeline.flush()?;
                hand_over(&mut pipeline.output)?;
                now = now.map(|_| Time::now().0);
            }
        }
        changes.try_for_each(|change| pipeline.declare(change))?;
        pipeline.finish()?;
        hand_over(&mut pipeline.output)?;
        progress.finish_and_clear();
        if skipped > MAX_WARNINGS {
            eprintln!("warning: {skipped} rows were skipped in all");
        }
        Ok(pipeline)
    }

    /// For each file and kind of event, the index of its source. With no sources in the config, makes one for
    /// each step that the files have.
    fn choose_sources(&mut self, inputs: &Inputs) -> Result<Vec<[usize; 2]>> {
        let sources = &mut self.settings.sources;
        if let Some(topic) = &self.topic {
            let source = sources.iter().find(|source| source.name == *topic);
            *sources = vec![source.ok_or_else(|| anyhow!("--topic: the config has no source {topic:?}"))?.clone()];
        }
        if !sources.is_empty() {
            let chosen = inputs.map_kinds(|kind, step| nearest_source(sources, kind, step));
            sources.iter_mut().for_each(|source| source.step = self.step.or(source.step));
            return Ok(chosen);
        }
        let mut known = Vec::new();
        Ok(inputs.map_kinds(|kind, step| {
            let step = self.step.or(step);
            known.iter().position(|&other| other == (kind, step)).unwrap_or_else(|| {
                let name = if kind == Kind::Server { "server-metrics" } else { "model-stats" };
                let is_taken = sources.iter().any(|source| source.name == name);
                let name = if is_taken { format!("{name}-{}", sources.len()) } else { name.into() };
                sources.push(build!(Source { name, step }));
                known.push((kind, step));
                known.len() - 1
            })
        }))
    }
}
