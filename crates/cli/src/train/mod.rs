//! `watchfire train`: weights for `alertiger`, from generated series and from a user's own [`series`].

mod series;

use std::io::Write;

use anyhow::{Result, anyhow};
use watchfire_detectors_core::Network;
use watchfire_networks_core::alertiger::{Epoch, Labelled, Plan, generate};
use watchfire_networks_core::train;
use watchfire_types::words;

use crate::args::TrainArgs;
use crate::config::read_network;
use crate::replacement::Replacement;

/// How many series are generated and how many epochs run: with no files, which gives the shipped weights; and with.
const GENERATED: [u32; 2] = [30_000, 1000];
const EPOCHS: [u32; 2] = [4, 5];
/// The user's series are repeated until they have as many values as the generated ones, but no more often than this.
const MAX_REPEATS: usize = 50;

pub(crate) fn run(args: &TrainArgs) -> Result<()> {
    let has_files = !args.paths.is_empty();
    let file = Replacement::begin("--out", &args.out)?;
    let start = match &args.from {
        Some(path) => Some(read_network(path).map_err(|cause| anyhow!("--from: {cause}"))?),
        None => (has_files && !args.fresh).then(Network::shipped),
    };
    let own = if has_files { series::read(args)? } else { Vec::new() };
    let is_tuning = usize::from(has_files && start.is_some());
    let mut all = generate(args.generated.unwrap_or(GENERATED[is_tuning]) as usize, args.seed);
    let count = |all: &[Labelled]| all.iter().map(|series| series.values.len()).sum::<usize>();
    let (generated, repeats) = (all.len(), (count(&all) / count(&own).max(1)).clamp(1, MAX_REPEATS));
    all.extend(own.iter().cycle().take(repeats * own.len()).cloned());

    let epochs = args.epochs.unwrap_or(EPOCHS[is_tuning]) as usize;
    let network = train::alertiger(&all, &Plan { seed: args.seed, epochs, start: start.as_deref() }, |epoch| {
        let Epoch { history, stage, number, examples, loss } = epoch;
        eprintln!("{} days, {stage}: epoch {number} of {epochs}, {examples} examples, loss {loss:.4}", history.steps());
    })?;
    file.finish(&network.to_bytes()?, &args.out)?;
    let labelled = own.iter().flat_map(|series| &series.labels).filter(|label| **label).count();
    let yours =
        has_files.then(|| format!(" and {} of yours, with {}", own.len(), words::count(labelled, "anomalous day")));
    let (path, yours) = (args.out.display(), yours.unwrap_or_default());
    Ok(writeln!(
        std::io::stdout(),
        "wrote {path}, from {generated} generated series{yours}\nTo use it, set `network` in a [[rule]] to that file."
    )?)
}
