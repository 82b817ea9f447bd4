//! What a person does about an incident.

use serde::{Deserialize, Serialize};

use crate::{Incident, Time};

/// One entry in an incident's record of work.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Action {
    pub kind: ActionKind,
    /// Who did it. It is empty if nobody gave a name.
    pub by: String,
    /// By the wall clock.
    pub time: Time,
    /// Who is to look after the incident, after [`ActionKind::Assign`].
    pub assignee: Option<String>,
    pub text: String,
}

/// What is done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ActionKind {
    /// Someone is on it, so it is not repeated or escalated.
    Acknowledge,
    Assign,
    #[default]
    Comment,
    /// It is over.
    Resolve,
    /// Its new level is meant to stay.
    Accept,
}

impl Action {
    /// Who did it, for a sentence.
    fn actor(&self) -> &str {
        if self.by.is_empty() { "someone" } else { &self.by }
    }

    /// Such as `Assigned to kim by ana`.
    pub fn summary(&self) -> String {
        let what = match (self.kind, &self.assignee) {
            (ActionKind::Acknowledge, _) => "Acknowledged".into(),
            (ActionKind::Assign, Some(assignee)) => format!("Assigned to {assignee}"),
            (ActionKind::Assign, None) => "Unassigned".into(),
            (ActionKind::Comment, _) => "Comment".into(),
            (ActionKind::Resolve, _) => "Resolved".into(),
            (ActionKind::Accept, _) => "New level accepted".to_owned(),
        };
        format!("{what} by {}", self.actor())
    }
}

impl Incident {
    /// Notes who has acknowledged it or is to look after it. False if the action changes neither.
    pub fn take(&mut self, action: &Action) -> bool {
        match action.kind {
            ActionKind::Acknowledge if self.acknowledged_by.is_none() => {
                self.acknowledged_by = Some(action.actor().into());
            }
            ActionKind::Assign if self.assignee != action.assignee => self.assignee.clone_from(&action.assignee),
            _ => return false,
        }
        true
    }
}
