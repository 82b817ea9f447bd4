//! `watchfire doctor`: checks a config against the live world.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, anyhow};
use watchfire_notify_core::Sender;
use watchfire_service::{Check, Health};
use watchfire_types::{Channel, words};

use crate::config::ConfigFile;

#[derive(clap::Args)]
pub(crate) struct DoctorArgs {
    /// The config file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Check nothing, and print the commands that create Watchfire's topics
    #[arg(long)]
    print_topics: bool,
}

/// The status is 1 if it has found a fault.
pub(crate) fn run(args: &DoctorArgs) -> Result<ExitCode> {
    let (config, mut out) = (ConfigFile::read(&args.config)?.service()?, std::io::stdout().lock());
    if args.print_topics {
        config.stream.topic_commands().iter().try_for_each(|command| writeln!(out, "{command}"))?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut faults = 0;
    let mut tell = |check: Check| {
        faults += usize::from(check.health == Health::Bad);
        let mark = match check.health {
            Health::Good => "ok",
            Health::Doubtful => "warning",
            Health::Bad => "FAULT",
        };
        // A closed pipe shows at the last line.
        _ = writeln!(out, "{mark:8}{}", words::one_line(&format!("{}: {}", check.subject, check.text)));
    };
    config.stream.examine(&mut tell);
    for source in &config.stream.rollout.sources {
        tell(source.examine());
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    for destination in config.destinations {
        let sender = Sender::new(destination, "").map_err(|cause| anyhow!(cause))?;
        let (channel, found) = (sender.channel().name(), runtime.block_on(sender.check()));
        let good = match sender.channel() {
            Channel::Email => "the server takes the sender and every recipient; nothing was sent",
            Channel::Alertmanager => "each instance takes alerts",
            _ => "each receiver's host answers; nothing was posted",
        };
        found.is_empty().then(|| Check::new(Health::Good, channel, good)).into_iter().for_each(&mut tell);
        let cure = format!("check [{channel}] and the routes");
        found.into_iter().for_each(|fault| tell(Check::new(Health::Bad, channel, format!("{fault}; {cure}"))));
    }
    writeln!(out, "\n{}.", if faults == 0 { "No faults".into() } else { words::count(faults, "fault") })?;
    Ok(ExitCode::from(u8::from(faults > 0)))
}
