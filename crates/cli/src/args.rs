//! What the user typed.

use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueEnum};
use watchfire_detectors::{DetectorKind, Step};

/// Streaming anomaly detection over Kafka, for ML models and servers.
#[derive(Parser)]
#[command(name = "watchfire", version)]
pub(crate) struct Args {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show the whole pipeline on an embedded broker and mailbox
    Demo(DemoArgs),
    /// Run the service
    Run {
        /// The config file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// Check a config file, and name the key and line of each fault
    CheckConfig {
        /// The config file
        file: PathBuf,
    },
    /// Send the rows of CSV or JSON Lines files to a source topic
    Publish(PublishArgs),
    /// Find anomalies in CSV or JSON Lines files, with the engine that `run` uses
    Detect(DetectArgs),
}

#[derive(clap::Args)]
pub(crate) struct DemoArgs {
    /// Where to leave the mails
    #[arg(long, value_name = "DIR", default_value = "watchfire-demo")]
    pub(crate) out: PathBuf,
    /// End once the story is told, and do not go on serving HTTP
    #[arg(long)]
    pub(crate) exit: bool,
}

#[derive(clap::Args)]
pub(crate) struct PublishArgs {
    /// The files, merged by time; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    pub(crate) files: Vec<PathBuf>,
    /// The config file
    #[arg(long, value_name = "FILE")]
    pub(crate) config: PathBuf,
    /// The topic [default: the source whose step is nearest to the file's]
    #[arg(long)]
    pub(crate) topic: Option<String>,
}

#[derive(clap::Args)]
pub(crate) struct DetectArgs {
    /// The files, merged by time; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    pub(crate) files: Vec<PathBuf>,
    /// Take rules, sources and the time zone from a config file
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// The source of the config to read the files as [default: the one whose step is nearest to the file's]
    #[arg(long, requires = "config")]
    pub(crate) topic: Option<String>,
    /// Use this detector for every series: auto or mmd
    #[arg(long, value_name = "NAME")]
    pub(crate) detector: Option<DetectorKind>,
    /// The time resolution, such as 30s, 5m or 1d [default: the source's, or else inferred]
    #[arg(long, value_parser = crate::config::parse_step)]
    pub(crate) step: Option<Step>,
    /// What to print
    #[arg(long, value_enum, default_value_t = Format::Table)]
    pub(crate) format: Format,
    /// Also write a page with a plot of each series
    #[arg(long, value_name = "FILE")]
    pub(crate) html: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Format {
    /// The anomalies, for a person
    Table,
    /// Anomaly events as JSON Lines
    Anomalies,
    /// Report events as JSON Lines
    Reports,
    /// Filtered anomalies with their reasons, as JSON Lines
    Filtered,
    /// CSV with a row for each series and step
    Points,
}
