//! `watchfire feedback`, `accept`, `weights` and `silence`. They talk to Kafka, so they need no instance to be up.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use watchfire_engine_core::{Feedback, Matcher, Recurrence, Silence, Weights};
use watchfire_service::{Config, Control, ControlError, Judgement};
use watchfire_types::{Time, build, words};

use crate::args::{AcceptArgs, Answer, FeedbackArgs, Layout, SilenceCommand, WeightsArgs};
use crate::config::{ConfigFile, parse_time};
use crate::logging::LogFormat;
use crate::{columns, logging};

pub(crate) fn read(path: &Path) -> Result<Config> {
    logging::start(LogFormat::Text, "warn");
    Ok(ConfigFile::read(path)?.service()?.stream)
}

pub(crate) fn call<T>(config: &Config, work: impl FnOnce(&Control) -> Result<T, ControlError>) -> Result<T> {
    Control::connect(config).and_then(|control| work(&control)).map_err(|error| match error {
        ControlError::Stream(error) => anyhow!("cannot use Kafka at {}: {error}", config.kafka.brokers),
        error => error.into(),
    })
}

pub(crate) fn feedback(FeedbackArgs { report, answer, metric, config }: FeedbackArgs) -> Result<()> {
    if answer == Answer::Clear {
        ensure!(metric.is_none(), "--metric: only the word on a whole report can be cleared");
        call(&read(&config)?, |control| control.withdraw(&report))?;
        return Ok(writeln!(std::io::stdout(), "cleared: report {report} has no mark")?);
    }
    let judgement = build!(Judgement { report, valid: answer == Answer::Valid, metric });
    call(&read(&config)?, |control| control.judge(&judgement))?;
    let verdict = if judgement.valid { "valid" } else { "not valid" };
    Ok(writeln!(std::io::stdout(), "noted: report {} was {verdict}", judgement.report)?)
}

pub(crate) fn accept(AcceptArgs { report, author, config }: &AcceptArgs) -> Result<()> {
    call(&read(config)?, |control| control.accept_as(report, &author.name()))?;
    Ok(writeln!(std::io::stdout(), "accepted: report {report} resolves with its source's next step")?)
}

pub(crate) fn gathered_feedback(config: &Path) -> Result<Vec<Feedback>> {
    call(&read(config)?, |control| control.feedback())
}

pub(crate) fn weights(args: &WeightsArgs) -> Result<()> {
    let (weights, mut out) = (call(&read(&args.config)?, |control| control.weights())?, std::io::stdout());
    if args.format == Layout::Json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&weights)?)?);
    }
    let shared = |Weights { base, deviation, priority: [p1, p2, p3, p4], granularity, .. }: &Weights| {
        [*base, *deviation, *p1, *p2, *p3, *p4, *granularity]
    };
    let names = ["base", "deviation", "P1", "P2", "P3", "P4", "granularity"].map(String::from);
    let mut terms: Vec<_> =
        names.into_iter().zip(shared(&weights).into_iter().zip(shared(&Weights::default()))).collect();
    let mut metrics: Vec<_> = (weights.metrics.iter())
        .flat_map(|(group, all)| all.iter().map(move |(metric, &weight)| (format!("{group}/{metric}"), (weight, 0.0))))
        .collect();
    metrics.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
    terms.extend(metrics);
    let rows =
        terms.into_iter().map(|(name, (now, default))| vec![name, format!("{now:+.2}"), format!("{default:+.2}")]);
    columns::write(&["Term", "Weight", "Default"], rows.collect(), &mut out)?;
    Ok(writeln!(out, "\nLearned from feedback on {}.", words::count(weights.feedback, "report"))?)
}

pub(crate) fn silence(command: SilenceCommand) -> Result<()> {
    let mut out = std::io::stdout();
    match command {
        SilenceCommand::Add { matchers, every, duration, until, from, comment, config } => {
            let config = read(&config)?;
            let time = |flag: &str, text: Option<String>| {
                let time = text.map(|text| parse_time(&text, &config.engine.zone()));
                time.transpose().map_err(|cause| anyhow!("{flag}: {cause}"))
            };
            let start = time("--from", from)?;
            let begun = start.map_or(Time::now().0 / 1000 * 1000, |start| start.0);
            let end =
                time("--until", until)?.or(duration.map(|millis| Time(begun + millis))).unwrap_or(Silence::ENDLESS);
            let every = every.map(|text| Recurrence::parse(&text, &config.engine.zone())).transpose();
            let every = every.map_err(|cause| anyhow!("--every: {cause}"))?;
            let silence = Matcher::all_of(&matchers.join("\n")).and_then(|it| Silence::new(it, start, end, comment));
            let silence = silence.map_err(|cause| anyhow!(cause))?.recurring(every);
            call(&config, |control| control.silence(&silence))?;
            eprintln!("silenced {}", silence.span(|time| time.to_string()));
            writeln!(out, "{}", silence.id)?;
        }
        SilenceCommand::List { format, config } => {
            let config = read(&config)?;
            let mut silences = call(&config, |control| control.silences())?;
            silences.extend(config.engine.silences.iter().filter(|silence| silence.end >= Time::now()).cloned());
            silences.sort_by_key(|silence| silence.end);
            let row = |Silence { id, matchers, start, end, comment, every, .. }: Silence| {
                let texts =
                    [start, Some(end).filter(|&end| end != Silence::ENDLESS)].map(|it| it.map(|it| it.to_string()));
                let [start, end] = texts.map(|text| text.unwrap_or("-".into()));
                vec![id, Matcher::line(&matchers), start, end, comment, every.map(String::from).unwrap_or_default()]
            };
            match format {
                Layout::Json => writeln!(out, "{}", serde_json::to_string_pretty(&silences)?)?,
                Layout::Table if silences.is_empty() => writeln!(out, "No silences.")?,
                Layout::Table => {
                    let rows = silences.into_iter().map(row).collect();
                    columns::write(&["Id", "Matchers", "From", "Until", "Comment", "Every"], rows, &mut out)?;
                }
            }
        }
        SilenceCommand::Remove { id, config } => {
            let config = read(&config)?;
            ensure!(
                config.engine.silences.iter().all(|silence| silence.id != id),
                "that silence is in the config; remove it there"
            );
            call(&config, |control| control.unsilence(&id))?;
            writeln!(out, "silence {id} has ended")?;
        }
    }
    Ok(())
}
