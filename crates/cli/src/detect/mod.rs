//! `watchfire detect`: the engine over files.

mod labels;
mod points;
mod table;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use serde_json::{Value, json};
use watchfire_engine_core::{Controls, Output, Rule, Weights};
use watchfire_formats::file::{Dialect, read_text};
use watchfire_formats::json;
use watchfire_notify_core::Page;
use watchfire_types::{Channel, Content, OutboxMessage, Step, Time, build};

use self::labels::LabelTroubles;
use self::table::Findings;
use crate::args::{DetectArgs, Format};
use crate::backtest::Backtest;
use crate::config::{ConfigFile, Reading};
use crate::input::{Inputs, Naming, title};

const MAX_WEIGHTS_BYTES: usize = 16 << 20;

pub(crate) fn run(args: &DetectArgs) -> Result<()> {
    let config = args.config.as_deref().map(ConfigFile::read).transpose()?;
    let mut config = config.unwrap_or_default();
    let Reading { collector, mapping, queries, step } = args.live.reading(&mut config, args.topic.as_deref());
    let mut settings = config.engine()?;
    settings.rules.extend(args.detector.map(|detector| build!(Rule { detector: Some(detector) })));
    if settings.tunes() {
        eprintln!("note: only `run` acts on a rule's `tune`; `watchfire tune` does the same for a file");
    }
    settings.publishes_statistics = args.format == Format::Statistics;
    if settings.routes.are_mute() {
        settings.routes.default.channels.push(Channel::Email);
    }
    let weights = args.weights.as_deref().map(read_weights).transpose()?.unwrap_or_default();
    let zone = settings.zone();
    let dialect =
        Dialect { collector, mapping, predictions: args.predictions.hints(), ..args.dialect.in_zone(zone.clone()) };
    settings.calls.extend(args.causes.calls(&dialect)?);
    let step = args.step.or(step);
    let (files, _answers) = args.live.besides(&args.files, &queries, (Time::now(), 14 * Step::DAY.millis()), step)?;
    let (changes, mut inputs) = (args.causes.changes(&zone)?, Inputs::open(&files, &dialect)?);
    let cannot_write = |path: &Path| format!("cannot write {}", path.display());
    let create = |path| anyhow::Ok((path, File::create(path).with_context(|| cannot_write(path))?));
    let html = args.html.as_deref().map(create).transpose()?;

    let mut out = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    let naming = Naming::new(&inputs.files);
    let mut findings = (args.format == Format::Table || html.is_some()).then(Findings::default);
    let mut page = html.is_some().then(Page::default);
    if args.format == Format::Points {
        out.write_all(points::HEADER.as_bytes())?;
    }
    let mut has_statistics = false;
    let controls = build!(Controls { weights, silences: Vec::new() });
    let (mut models, mut labels) = (BTreeSet::new(), LabelTroubles::default());
    let pipeline = Backtest { settings, controls, changes, topic: args.topic.clone(), step: args.step }.run(
        &mut inputs,
        |output| {
            let points = output.points.as_deref().unwrap_or_default();
            if let Some(page) = &mut page {
                points.iter().for_each(|point| page.add(&point.series, point.time, point.value, point.verdict));
                let scores = points
                    .iter()
                    .map(|point| &point.series)
                    .filter(|id| id.metric == "score.coverage" || id.metric.ends_with(".nondefault_coverage"));
                models.extend(scores.map(|id| (id.group.clone(), id.entity.clone())));
                output.changes.iter().for_each(|change| page.add_change(change));
                output.outbox.iter().for_each(|(_, message)| page.add_report(message));
            }
            if let Some(findings) = &mut findings {
                findings.add(points, output);
            }
            labels.add(output);
            has_statistics |= !output.statistics.is_empty();
            print(output, args, &naming, &mut out)
        },
    )?;
    labels.warnings().for_each(|warning| eprintln!("warning: {warning}"));
    if let Some(page) = &mut page {
        for (group, model) in &models {
            let view = page.wants_model().then(|| pipeline.model_view(group, model)).flatten();
            view.into_iter().for_each(|view| page.add_model([group, model], view));
        }
    }
    if args.format == Format::Statistics && !has_statistics {
        eprintln!("note: there are no raw inferences to compute statistics from");
    }

    if let Some(findings) = findings {
        if args.format == Format::Table {
            findings.print(&naming, &zone, &mut out)?;
        }
        if let Some(((path, mut file), page)) = html.zip(page) {
            let names: Vec<&str> = inputs.files.iter().filter_map(|file| file.name.rsplit('/').next()).collect();
            file.write_all(findings.html(&page, &title(&names), &naming, &zone)?.as_bytes())
                .with_context(|| cannot_write(path))?;
        }
    }
    Ok(out.flush()?)
}

fn read_weights(path: &Path) -> Result<Weights> {
    let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    // A shell on Windows redirects output as UTF-16.
    let (text, _) = read_text(Box::new(file), MAX_WEIGHTS_BYTES).with_context(|| path.display().to_string())?;
    serde_json::from_str(&text)
        .with_context(|| format!("{} is not what `watchfire weights --format json` prints", path.display()))
}

fn print(output: &Output, args: &DetectArgs, naming: &Naming, out: &mut impl Write) -> Result<()> {
    match args.format {
        Format::Table => {}
        Format::Anomalies => json_lines(&output.anomalies, out)?,
        Format::Reports => json_lines(&output.reports, out)?,
        Format::Incidents => json_lines(&output.incidents, out)?,
        Format::Filtered => json_lines(&output.filtered, out)?,
        Format::Deliveries => json_lines(&output.outbox.iter().filter_map(delivery).collect::<Vec<_>>(), out)?,
        Format::Statistics => output
            .statistics
            .iter()
            .try_for_each(|event| out.write_all(&[json::encode(event), b"\n".into()].concat()))?,
        Format::Points => {
            let mut wanted = output.points.iter().flatten().filter(|point| args.all_series || !point.is_added);
            wanted.try_for_each(|point| points::write(point, naming, out))?;
        }
    }
    Ok(out.flush()?)
}

fn delivery((channel, message): &(Channel, OutboxMessage)) -> Option<Value> {
    let OutboxMessage { route, time, content, .. } = message;
    let mut line = json!({"id": message.id(), "route": route, "channel": channel.name(), "time": time});
    match content {
        Content::Notice(notice) => (line["report"], line["incident"]) = (json!(notice.report), json!(notice.incident)),
        Content::Digest(digest) => line["digest"] = json!(digest),
        _ => return None,
    }
    Some(line)
}

fn json_lines(events: &[impl Serialize], out: &mut impl Write) -> Result<()> {
    events.iter().try_for_each(|event| Ok(writeln!(out, "{}", serde_json::to_string(event)?)?))
}
