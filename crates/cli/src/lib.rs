//! The command line: arguments, the config file, and a module for each subcommand.

mod args;
mod backtest;
mod changes;
mod columns;
mod config;
mod control;
mod demo;
mod detect;
mod doctor;
mod evaluate;
mod explain;
mod incidents;
mod input;
mod labels;
mod logging;
mod publish;
mod replacement;
mod rollout;
mod run;
mod train;
mod tune;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use watchfire_types::{Channel, words};

use self::args::{Args, Command};
use self::config::ConfigFile;

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let mut status = ExitCode::SUCCESS;
    let result = match Args::parse().command {
        Command::Demo(args) => demo::run(&args),
        Command::Run { config } => run::run(&config),
        Command::CheckConfig { file } => check_config(&file),
        Command::Doctor(args) => doctor::run(&args).map(|verdict| status = verdict),
        Command::Publish(args) => publish::run(&args),
        Command::Detect(args) => detect::run(&args),
        Command::Explain(args) => explain::run(args),
        Command::Change(command) => changes::run(command),
        Command::Evaluate(args) => evaluate::run(&args),
        Command::Train(args) => train::run(&args),
        Command::Tune(args) => tune::run(&args),
        Command::Tuning(command) => tune::service::run(command),
        Command::Rollout(command) => rollout::run(command).map(|verdict| status = verdict),
        Command::Incident(command) => incidents::run(command),
        Command::Accept(args) => control::accept(&args),
        Command::Feedback(args) => control::feedback(args),
        Command::Weights(args) => control::weights(&args),
        Command::Silence(command) => control::silence(command),
        Command::Completions { shell } => completions(shell),
    };
    let is_closed_pipe = |cause: &(dyn std::error::Error + 'static)| {
        cause.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    };
    match result {
        Err(error) if !error.chain().any(is_closed_pipe) => {
            format!("{error:#}").lines().for_each(|line| eprintln!("error: {}", words::one_line(line)));
            ExitCode::from(2)
        }
        _ => status,
    }
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // It would panic on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Args::command(), "watchfire", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

fn check_config(path: &std::path::Path) -> anyhow::Result<()> {
    let config = ConfigFile::read(path)?.strict().service()?;
    let engine = &config.stream.engine;
    let (sources, rules) = (words::count(engine.sources.len(), "source"), words::count(engine.rules.len(), "rule"));
    let used = Channel::ALL.into_iter().filter(|&channel| engine.routes.uses(channel));
    let channels = used.map(Channel::name).collect::<Vec<_>>().join(" and ");
    let channels = if channels.is_empty() { "no delivery".into() } else { format!("delivery by {channels}") };
    Ok(writeln!(std::io::stdout(), "{} is valid: {sources}, {rules}, {channels}", path.display())?)
}
