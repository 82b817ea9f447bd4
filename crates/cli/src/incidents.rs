//! `watchfire incident`: lists incidents, and records what a person does about one.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use watchfire_types::{Action, ActionKind, Incident, ReportStatus, build, words};

use crate::args::Layout;
use crate::columns;
use crate::control::{call, read};

#[derive(clap::Subcommand)]
pub(crate) enum IncidentCommand {
    /// List the incidents that are firing, the most urgent first
    List {
        /// With those that have resolved in the last 30 days
        #[arg(long)]
        all: bool,
        /// What to print
        #[arg(long, value_enum, default_value_t = Layout::Table)]
        format: Layout,
        /// The config file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// Show an incident, with who has done what about it
    Show {
        /// The incident's id
        id: String,
        /// The config file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// Say that you are on it, so that it is not repeated or escalated
    #[command(visible_alias = "ack")]
    Acknowledge(Target),
    /// Name who is to look after it
    Assign {
        #[command(flatten)]
        target: Target,
        /// Their name; '' for nobody
        assignee: String,
    },
    /// Add a comment
    Comment {
        #[command(flatten)]
        target: Target,
        /// What to say
        text: String,
    },
    /// Say that it is over, which resolves its reports
    Resolve(Target),
    /// Accept that its new level is meant to stay, which resolves its reports
    Accept(Target),
}

#[derive(clap::Args)]
pub(crate) struct Target {
    /// The incident's id, as in the address of its page
    id: String,
    #[command(flatten)]
    author: Author,
    /// The config file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

#[derive(clap::Args)]
pub(crate) struct Author {
    /// Your name, for the record [default: $USER]
    #[arg(long, value_name = "NAME")]
    by: Option<String>,
}

impl Author {
    pub(crate) fn name(&self) -> String {
        self.by.clone().or_else(|| std::env::var("USER").ok()).unwrap_or_default()
    }
}

pub(crate) fn run(command: IncidentCommand) -> Result<()> {
    let (target, action) = match command {
        IncidentCommand::List { all, format, config } => {
            return list(call(&read(&config)?, |control| control.incidents())?, all, format);
        }
        IncidentCommand::Show { id, config } => return show(call(&read(&config)?, |control| control.incident(&id))?),
        IncidentCommand::Acknowledge(target) => (target, build!(Action { kind: ActionKind::Acknowledge })),
        IncidentCommand::Assign { target, assignee } => {
            (target, build!(Action { kind: ActionKind::Assign, assignee: Some(assignee).filter(|it| !it.is_empty()) }))
        }
        IncidentCommand::Comment { target, text } => (target, build!(Action { kind: ActionKind::Comment, text })),
        IncidentCommand::Resolve(target) => (target, build!(Action { kind: ActionKind::Resolve })),
        IncidentCommand::Accept(target) => (target, build!(Action { kind: ActionKind::Accept })),
    };
    let mut action = build!(Action { by: target.author.name(), ..action });
    let incident = call(&read(&target.config)?, |control| control.act(&target.id, action.clone()))?;
    // Another may have been first.
    action.by = incident.acknowledged_by.filter(|_| action.kind == ActionKind::Acknowledge).unwrap_or(action.by);
    Ok(writeln!(std::io::stdout(), "{}", words::one_line(&format!("{}: {}", action.summary(), incident.summary)))?)
}

fn state(incident: &Incident) -> String {
    match &incident.acknowledged_by {
        _ if incident.status == ReportStatus::Resolved => "resolved".into(),
        Some(name) => format!("acknowledged by {name}"),
        None => "firing".into(),
    }
}

fn list(mut incidents: Vec<Incident>, all: bool, format: Layout) -> Result<()> {
    let (mut out, is_over) = (std::io::stdout(), |it: &Incident| it.status == ReportStatus::Resolved);
    incidents.retain(|it| all || !is_over(it));
    incidents.sort_by_key(|it| (is_over(it), (!is_over(it)).then_some(it.priority), -it.start.0, it.id.clone()));
    let row = |it: Incident| {
        let (state, assignee) = (state(&it), it.assignee.unwrap_or("-".into()));
        vec![it.id, it.priority.name().into(), state, assignee, it.start.to_string(), it.summary]
    };
    match format {
        Layout::Json => writeln!(out, "{}", serde_json::to_string_pretty(&incidents)?)?,
        Layout::Table if incidents.is_empty() => writeln!(out, "No incidents.")?,
        Layout::Table => {
            let rows = incidents.into_iter().map(row).collect();
            columns::write(&["Id", "Priority", "State", "Assignee", "Since", "Summary"], rows, &mut out)?;
        }
    }
    Ok(())
}

fn show((incident, actions): (Incident, Vec<Action>)) -> Result<()> {
    let head = format!("{}, {}: {}", incident.priority.name(), state(&incident), incident.summary);
    let line =
        |it: &Action| format!("{}  {}{}{}", it.time, it.summary(), if it.text.is_empty() { "" } else { ": " }, it.text);
    let mut lines = [head, incident.conclusion].into_iter().chain(actions.iter().map(line));
    Ok(lines.try_for_each(|line| writeln!(std::io::stdout(), "{}", words::one_line(&line)))?)
}
