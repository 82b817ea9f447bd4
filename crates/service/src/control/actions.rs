//! Records what people do about an incident, and takes it to the stages that it concerns.

use watchfire_engine_core::{Output, Settings};
use watchfire_runtime::Record;
use watchfire_types::{Action, ActionKind, Incident, ReportStatus, Time, build};

use super::{Control, Entry, removal};
use crate::ControlError;
use crate::journal::{self, Journal};
use crate::topics::{self, Topic};

const MAX_NAME_BYTES: usize = 255;
const MAX_TEXT_BYTES: usize = 4000;
/// An incident takes no further comment or assignment past this many actions.
const MAX_ACTIONS: usize = 200;
/// The same action again within this time is taken for a double click.
const REPEAT_MILLIS: i64 = 60_000;

fn check(Action { kind, by, assignee, text, .. }: &Action) -> Result<(), ControlError> {
    let faults = [
        (
            by.len().max(assignee.as_ref().map_or(0, String::len)) > MAX_NAME_BYTES,
            format!("a name can have {MAX_NAME_BYTES} bytes at most"),
        ),
        (text.len() > MAX_TEXT_BYTES, format!("a comment can have {MAX_TEXT_BYTES} bytes at most")),
        (*kind == ActionKind::Comment && text.trim().is_empty(), "a comment needs some text".into()),
        (*kind != ActionKind::Assign && assignee.is_some(), "only an assignment takes an assignee".into()),
    ];
    faults.into_iter().find(|(is_wrong, _)| *is_wrong).map_or(Ok(()), |(_, cause)| Err(ControlError::Invalid(cause)))
}

impl Control {
    pub(super) fn journal(&self) -> Result<Journal, ControlError> {
        let mut journal = Journal::default();
        journal.catch_up(&self.config)?;
        Ok(journal)
    }

    /// Those of the last 30 days, in no order.
    pub fn incidents(&self) -> Result<Vec<Incident>, ControlError> {
        Ok(self.journal()?.incidents().cloned().collect())
    }

    /// One incident, and what people have done about it, the oldest first.
    pub fn incident(&self, id: &str) -> Result<(Incident, Vec<Action>), ControlError> {
        self.journal()?.incident(id).map(|(incident, actions)| (incident.clone(), actions.to_vec()))
    }

    /// Does something about an incident now, and gives the incident as it then is. Only a comment or an assignment can
    /// follow its end. A second acknowledgement changes nothing.
    pub fn act(&self, id: &str, action: Action) -> Result<Incident, ControlError> {
        check(&action)?;
        let (journal, action) = (self.journal()?, build!(Action { time: Time::now(), ..action }));
        let (incident, earlier) = journal.incident(id)?;
        let (mut incident, mut records) = (incident.clone(), Vec::new());
        let is_note = matches!(action.kind, ActionKind::Comment | ActionKind::Assign);
        let is_repeat = earlier.last().is_some_and(|last| {
            action.time.0 - last.time.0 < REPEAT_MILLIS && *last == build!(Action { time: last.time, ..action.clone() })
        });
        if !is_note && !is_repeat && incident.status == ReportStatus::Resolved {
            return Err(ControlError::Invalid("the incident has resolved already".into()));
        } else if is_note && earlier.len() >= MAX_ACTIONS {
            return Err(ControlError::Invalid(format!("the incident has {MAX_ACTIONS} entries already")));
        }
        let is_news = incident.take(&action) || action.kind != ActionKind::Acknowledge;
        // A repeat goes to the stages again, since the first may have reached the journal alone.
        match action.kind {
            ActionKind::Acknowledge | ActionKind::Assign => {
                let partitions = topics::partition_count(&self.probe, &Topic::Updates.name(&self.config))?.unwrap_or(1);
                let mut output = Output::default();
                let sent = build!(Settings { partitions }).act(&incident, action.clone(), &mut output);
                sent.map_err(watchfire_runtime::StreamError::from)?;
                records.extend(output.forward.into_iter().map(|message| topics::forwarded(Topic::Updates, message)));
            }
            ActionKind::Resolve | ActionKind::Accept => {
                let is_firing =
                    |id: &&String| journal.summaries.get(*id).is_none_or(|it| it.status != ReportStatus::Resolved);
                records = self.endings(incident.reports.iter().filter(is_firing).map(String::as_str), &action)?;
            }
            _ => {}
        }
        if is_news && !is_repeat {
            records.push(journal::action(id, action)?);
        }
        self.write(&records).map(|()| incident)
    }

    /// Accepts things as they are for a report, which then resolves. Its incident records who did so.
    pub fn accept_as(&self, report: &str, by: &str) -> Result<(), ControlError> {
        // A mail's id has the revision after that of its report.
        let (id, journal) = (report.split('.').next().unwrap_or_default(), self.journal()?);
        let unknown = || ControlError::Unknown(format!("no report of the last 30 days has the id {id:?}"));
        let summary = journal.summaries.get(id).ok_or_else(unknown)?;
        if summary.status == ReportStatus::Resolved {
            return Err(ControlError::Invalid("the report has resolved already".into()));
        }
        let text = format!("For one report: {}", summary.summary);
        let action = build!(Action { kind: ActionKind::Accept, by: by.into(), time: Time::now(), text });
        check(&action)?;
        let mut records = self.endings([id].into_iter(), &action)?;
        for incident in journal.incidents().filter(|incident| incident.reports.iter().any(|own| own == id)) {
            records.push(journal::action(&incident.id, action.clone())?);
        }
        self.write(&records)
    }

    /// The records that end some reports, and remove those of long ago.
    fn endings<'a>(
        &self,
        reports: impl Iterator<Item = &'a str>,
        action: &Action,
    ) -> Result<Vec<Record>, ControlError> {
        let mut records = Vec::from_iter(self.log()?.ended_long_ago(action.time).map(|id| removal("accepted", id)));
        let entry = if action.kind == ActionKind::Resolve { Entry::Resolved } else { Entry::Accepted };
        for id in reports {
            records.push(entry(action.time).record(id)?);
        }
        Ok(records)
    }
}
