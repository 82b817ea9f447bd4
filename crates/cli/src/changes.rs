//! `watchfire change`: tells the service of a deploy, a flag or a config edit, and lists those that it knows.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use watchfire_types::{Change, Time};

use crate::args::Layout;
use crate::columns;
use crate::config::parse_time;
use crate::control::{call, read};

#[derive(clap::Subcommand)]
pub(crate) enum ChangeCommand {
    /// Record a change, and print its id
    Add {
        /// What was done, such as 'deploy v412'
        summary: String,
        /// The service or product that it was done to [default: all]
        #[arg(long)]
        group: Option<String>,
        /// When [default: now]
        #[arg(long, value_name = "TIME")]
        at: Option<String>,
        /// Such as env=prod; may be repeated
        #[arg(long, value_name = "NAME=VALUE", value_parser = label)]
        label: Vec<(String, String)>,
        /// The config file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// List the changes of the last 30 days, those that were seen in the data too
    List {
        /// What to print
        #[arg(long, value_enum, default_value_t = Layout::Table)]
        format: Layout,
        /// The config file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
}

fn label(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once('=').filter(|(name, _)| !name.is_empty());
    pair.map(|(name, value)| (name.into(), value.into())).ok_or("write a name and a value, such as env=prod")
}

pub(crate) fn run(command: ChangeCommand) -> Result<()> {
    let mut out = std::io::stdout();
    match command {
        ChangeCommand::Add { summary, group, at, label, config } => {
            let config = read(&config)?;
            let time = at.map(|text| parse_time(&text, &config.engine.zone())).transpose();
            let time = time.map_err(|cause| anyhow!("--at: {cause}"))?.unwrap_or(Time(Time::now().0 / 1000 * 1000));
            let change = Change::new(time, &summary, group.as_deref(), BTreeMap::from_iter(label))
                .map_err(|cause| anyhow!(cause))?;
            call(&config, |control| control.declare(change.clone()))?;
            writeln!(out, "{}", change.id)?;
        }
        ChangeCommand::List { format, config } => {
            let changes = call(&read(&config)?, |control| control.changes())?;
            let row = |Change { time, summary, group, is_observed, .. }: Change| {
                let source = if is_observed { "seen" } else { "sent" };
                vec![time.to_string(), group.unwrap_or("(all)".into()), source.into(), summary]
            };
            match format {
                Layout::Json => writeln!(out, "{}", serde_json::to_string_pretty(&changes)?)?,
                Layout::Table if changes.is_empty() => writeln!(out, "No changes.")?,
                Layout::Table => columns::write(
                    &["Time", "Group", "Source", "Change"],
                    changes.into_iter().map(row).collect(),
                    &mut out,
                )?,
            }
        }
    }
    Ok(())
}
