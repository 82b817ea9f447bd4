//! `watchfire tuning`. It talks to Kafka, so it needs no instance to be up.

use std::io::Write;

use anyhow::Result;
use watchfire_service::Tuned;
use watchfire_types::{SeriesId, Time};

use super::TuningCommand;
use super::args::OneSeries;
use crate::args::Layout;
use crate::columns;
use crate::control::{call, read};

pub(crate) fn run(command: TuningCommand) -> Result<()> {
    let mut out = std::io::stdout();
    match command {
        TuningCommand::List { format, config } => {
            let all = call(&read(&config)?, |control| control.tuned())?;
            match format {
                Layout::Json => writeln!(out, "{}", serde_json::to_string_pretty(&all)?)?,
                Layout::Table if all.is_empty() => {
                    writeln!(out, "No series has been tuned. That takes a rule with `tune`, and a week of values.")?;
                }
                Layout::Table => {
                    let headings = ["Id", "Series", "Searched", "State", "F before", "F after", "Detector"];
                    columns::write(&headings, all.into_iter().map(row).collect(), &mut out)?;
                }
            }
        }
        TuningCommand::Revert(OneSeries { id, config }) => {
            call(&read(&config)?, |control| control.revert(&id))?;
            writeln!(out, "series {id} goes back to its rules' detector, and is not tuned until `tuning retry`")?;
        }
        TuningCommand::Retry(OneSeries { id, config }) => {
            call(&read(&config)?, |control| control.retune(&id))?;
            writeln!(out, "series {id} will be tuned afresh")?;
        }
    }
    Ok(())
}

fn row(tuned: Tuned) -> Vec<String> {
    let (SeriesId { group, entity, metric, .. }, time) =
        (&tuned.choice.assignment.series, Time(tuned.choice.time.0 / 1000 * 1000));
    [tuned.id.clone(), format!("{group}/{entity}/{metric}"), time.to_string()]
        .into_iter()
        .chain(tuned.in_words())
        .collect()
}
