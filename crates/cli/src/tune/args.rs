//! The arguments of `watchfire tune` and `watchfire tuning`.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::de::DeserializeOwned;
use serde::de::value::{Error, StringDeserializer};
use watchfire_detectors_core::DetectorKind;
use watchfire_detectors_core::tuning::Preference;
use watchfire_tuner_core::{Objective, Plan, Strategy};
use watchfire_types::Step;

use crate::args::Layout;
use crate::config::MAX_TRIALS;
use crate::input::DialectArgs;

/// Takes one of those words, as a config would.
fn word<T: DeserializeOwned + Clone + Send + Sync + 'static>(
    words: &[&'static str],
) -> impl TypedValueParser<Value = T> + use<T> {
    PossibleValuesParser::new(words.iter().copied())
        .try_map(|word| T::deserialize(StringDeserializer::<Error>::new(word)))
}

#[derive(clap::Args)]
pub(crate) struct TuneArgs {
    /// The files, merged by time; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// How long it may take, for all series together
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = watchfire_types::parse_duration)]
    pub(super) budget: i64,
    /// What matters most
    #[arg(long, default_value = "f1", value_parser = word::<Preference>(&["precision", "recall", "f1"]))]
    pub(super) prefer: Preference,
    /// Write a config with the first recommendation for each series
    #[arg(long, value_name = "CONFIG")]
    pub(super) write: Option<PathBuf>,
    /// Also write a page with a plot of each recommendation
    #[arg(long, value_name = "FILE")]
    pub(super) html: Option<PathBuf>,
    /// How many recommendations to give for a series
    #[arg(long, value_name = "COUNT", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=20))]
    pub(super) top: u8,
    /// Tune only the series with such a name; `*` and `?` are wildcards, and it may be repeated
    #[arg(long, value_name = "PATTERN")]
    pub(super) series: Vec<String>,
    /// Take the current detectors, the sources and the time zone from a config file
    #[arg(long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// The time resolution, such as 30s, 5m or 1d [default: the source's, or else inferred]
    #[arg(long, value_parser = crate::config::parse_step, conflicts_with = "config")]
    pub(super) step: Option<Step>,
    /// Start from what earlier searches left in this file, and add to it
    #[arg(long, value_name = "FILE")]
    pub(super) knowledge: Option<PathBuf>,
    /// What to print
    #[arg(long, value_enum, default_value_t = Layout::Table)]
    pub(super) format: Layout,
    /// The candidates; repeat it, or separate names by commas [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = word::<DetectorKind>(&Plan::DETECTORS), help_heading = "Search")]
    pub(super) detector: Vec<DetectorKind>,
    /// The most trials for a series
    #[arg(long, value_name = "COUNT", default_value_t = Plan::default().trials as u16, help_heading = "Search")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=MAX_TRIALS as i64))]
    pub(super) trials: u16,
    /// What ranks the trials: injected faults, or the objectives of AutoKAD and its baseline
    #[arg(long, default_value = "faults", value_parser = word::<Objective>(&["faults", "mse-nf", "mse"]), help_heading = "Search")]
    pub(super) objective: Objective,
    /// What picks the next trial: similarity-weighted or plain expected improvement, or chance
    #[arg(long, default_value = "sw-ei", value_parser = word::<Strategy>(&["sw-ei", "ei", "random"]), help_heading = "Search")]
    pub(super) search: Strategy,
    /// Search even for a series whose cluster has been searched enough
    #[arg(long, help_heading = "Search")]
    pub(super) always_search: bool,
    /// Fixes the injected faults and the order of the trials
    #[arg(long, default_value_t = 1, help_heading = "Search")]
    pub(super) seed: u64,
    #[command(flatten)]
    pub(crate) dialect: DialectArgs,
}

#[derive(clap::Subcommand)]
pub(crate) enum TuningCommand {
    /// List what the service has chosen for each series
    List {
        /// What to print
        #[arg(long, value_enum, default_value_t = Layout::Table)]
        format: Layout,
        /// The config file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// Put a series back on its rules' detector, and keep it there
    Revert(OneSeries),
    /// Forget a series' choice, reverted or not, so that it is tuned afresh
    Retry(OneSeries),
}

#[derive(clap::Args)]
pub(crate) struct OneSeries {
    /// The series' id, as in the list
    pub(super) id: String,
    /// The config file
    #[arg(long, value_name = "FILE")]
    pub(super) config: PathBuf,
}
