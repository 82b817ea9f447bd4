//! `watchfire detect`: the engine over files.

mod naming;
mod points;
mod table;

use std::io::{BufWriter, StdoutLock, Write};

use anyhow::{Context, Result, anyhow};
use serde::Serialize;
use watchfire_engine::{Output, Pipeline, Rule, Settings, Source};
use watchfire_events::{Kind, words};
use watchfire_notify::Page;

use self::naming::Naming;
use self::table::Findings;
use crate::args::{DetectArgs, Format};
use crate::config::ConfigFile;
use crate::input::{Inputs, nearest_source};

const EVENTS_PER_FLUSH: u64 = 2048;
/// Skipped rows past this many are only counted.
const MAX_WARNINGS: u64 = 5;

pub(crate) fn run(args: &DetectArgs) -> Result<()> {
    let config = args.config.as_deref().map(ConfigFile::read).transpose()?;
    let mut settings = config.unwrap_or_default().engine()?;
    settings.rules.extend(args.detector.map(|detector| Rule { detector: Some(detector), ..Rule::default() }));
    let zone = settings.zone();
    let mut inputs = Inputs::open(&args.files, &zone)?;
    let sources = choose_sources(args, &inputs, &mut settings)?;
    let cannot_write = |path: &std::path::Path| format!("cannot write {}", path.display());
    let html = args
        .html
        .as_deref()
        .map(|path| Ok::<_, anyhow::Error>((path, std::fs::File::create(path).with_context(|| cannot_write(path))?)));
    let html = html.transpose()?;

    let files: Vec<String> = inputs.files.iter().map(|file| file.name.clone()).collect();
    let per_flush = if inputs.files.iter().any(|file| file.is_live) { 1 } else { EVENTS_PER_FLUSH };
    let mut printer = Printer {
        format: args.format,
        out: BufWriter::with_capacity(1 << 16, std::io::stdout().lock()),
        naming: Naming::new(&inputs.files),
        findings: (args.format == Format::Table || html.is_some()).then(Findings::default),
        page: html.is_some().then(Page::default),
        progress: inputs.progress.clone(),
        files: &files,
        skipped: 0,
        warned_of_limit: false,
    };
    if args.format == Format::Points {
        printer.out.write_all(points::HEADER.as_bytes())?;
    }
    let mut pipeline = Pipeline::new(settings);
    pipeline.output.points = Some(Vec::new());
    let (wall_clock, mut now, mut events) = (jiff::Timestamp::now().as_millisecond(), None, 0);
    while let Some((file, line, event)) = inputs.next()? {
        // A file that is set in the future as a whole is a simulation, and not a wrong clock.
        if events == 0 && event.time.0 <= wall_clock {
            now = Some(wall_clock);
        }
        pipeline.push(
            sources[file][event.kind as usize],
            event,
            (line * files.len() as u64 + file as u64) as i64,
            now,
        )?;
        events += 1;
        if events % per_flush == 0 {
            pipeline.flush()?;
            printer.print(&mut pipeline.output)?;
            now = now.map(|_| jiff::Timestamp::now().as_millisecond());
        }
    }
    pipeline.finish()?;
    printer.print(&mut pipeline.output)?;
    inputs.progress.finish_and_clear();

    let Printer { mut out, naming, findings, page, skipped, .. } = printer;
    if skipped > MAX_WARNINGS {
        eprintln!("warning: {skipped} rows were skipped in all");
    }
    if let Some(findings) = findings {
        if args.format == Format::Table {
            findings.print(&naming, &zone, &mut out)?;
        }
        if let Some(((path, mut file), page)) = html.zip(page) {
            let names: Vec<&str> = files.iter().filter_map(|path| path.rsplit('/').next()).collect();
            let title = if files.len() > 3 { words::count(files.len(), "file") } else { names.join(", ") };
            file.write_all(findings.html(&page, &title, &naming, &zone)?.as_bytes())
                .with_context(|| cannot_write(path))?;
        }
    }
    Ok(out.flush()?)
}

/// For each file and kind of event, the index of its source. With no sources in the config, makes one for
/// each step that the files have.
fn choose_sources(args: &DetectArgs, inputs: &Inputs, settings: &mut Settings) -> Result<Vec<[usize; 2]>> {
    let sources = &mut settings.sources;
    if let Some(topic) = &args.topic {
        let source = sources.iter().find(|source| source.name == *topic);
        *sources = vec![source.ok_or_else(|| anyhow!("--topic: the config has no source {topic:?}"))?.clone()];
    }
    if !sources.is_empty() {
        let chosen = inputs.map_kinds(|kind, step| nearest_source(sources, kind, step));
        sources.iter_mut().for_each(|source| source.step = args.step.or(source.step));
        return Ok(chosen);
    }
    let mut known = Vec::new();
    Ok(inputs.map_kinds(|kind, step| {
        let step = args.step.or(step);
        known.iter().position(|&other| other == (kind, step)).unwrap_or_else(|| {
            let name = if kind == Kind::Server { "server-metrics" } else { "model-stats" };
            let is_taken = sources.iter().any(|source| source.name == name);
            let name = if is_taken { format!("{name}-{}", sources.len()) } else { name.into() };
            sources.push(Source { name, step, ..Source::default() });
            known.push((kind, step));
            known.len() - 1
        })
    }))
}

/// Takes the pipeline's output to where the user wants it.
struct Printer<'a> {
    format: Format,
    out: BufWriter<StdoutLock<'static>>,
    naming: Naming,
    findings: Option<Findings>,
    page: Option<Page>,
    progress: indicatif::ProgressBar,
    files: &'a [String],
    skipped: u64,
    warned_of_limit: bool,
}

impl Printer<'_> {
    fn print(&mut self, output: &mut Output) -> Result<()> {
        let mut points = output.points.take().unwrap_or_default();
        match self.format {
            Format::Table => {}
            Format::Anomalies => json_lines(&output.anomalies, &mut self.out)?,
            Format::Reports => json_lines(&output.reports, &mut self.out)?,
            Format::Filtered => json_lines(&output.filtered, &mut self.out)?,
            Format::Points => points.iter().try_for_each(|point| points::write(point, &self.naming, &mut self.out))?,
        }
        self.out.flush()?;
        if let Some(page) = &mut self.page {
            points.iter().for_each(|point| page.add(point));
        }
        if let Some(findings) = &mut self.findings {
            findings.add(&points, output);
        }
        for letter in &output.dead_letters {
            self.skipped += 1;
            if self.skipped <= MAX_WARNINGS {
                let (line, file) =
                    (letter.offset as usize / self.files.len(), letter.offset as usize % self.files.len());
                let (file, reason) = (&self.files[file], letter.reject.reason.name());
                self.progress
                    .suspend(|| eprintln!("warning: {file}: line {line}: skipped as {reason}: {}", letter.reject));
            }
        }
        if output.refused_samples > 0 && !std::mem::replace(&mut self.warned_of_limit, true) {
            self.progress.suspend(|| eprintln!("warning: series past limits.max_series are left out"));
        }
        points.clear();
        *output = Output { points: Some(points), ..Output::default() };
        Ok(())
    }
}

fn json_lines(events: &[impl Serialize], out: &mut impl Write) -> Result<()> {
    events.iter().try_for_each(|event| Ok(writeln!(out, "{}", serde_json::to_string(event)?)?))
}
