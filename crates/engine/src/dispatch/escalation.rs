//! Takes an incident that nobody acknowledges on to another route.
//!
//! That route's own state may be on another partition. So what is escalated to it has a state of its own here, under a
//! name that lists the routes which the incident has come by.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};
use watchfire_types::{Notice, build, words};

use super::Job;
use super::state::Context;

/// No route's name has it.
const BY: char = '\0';

/// The route that a state is for.
pub(super) fn route_of(name: &str) -> &str {
    name.split(BY).next().unwrap_or(name)
}

/// Where an incident that a route has been sent stands.
#[derive(Persist)]
#[persist(v2::Escalation)]
pub(super) enum Escalation {
    /// With the time for it, and the latest notice.
    Due(i64, Box<Notice>),
    /// To the state of that name, which gets all that follows too.
    Passed(String),
}

/// By incident.
pub(super) type Escalations = BTreeMap<String, Escalation>;

impl Context<'_> {
    /// Follows a notice that has been sent. The route's first of an incident starts the wait.
    pub(super) fn note_sent(&mut self, all: &mut Escalations, notice: &Notice, is_first: bool) {
        let Some(incident) = &notice.incident else { return };
        match (all.get_mut(&incident.id), &self.route.escalation) {
            (Some(Escalation::Due(_, latest)), _) => **latest = notice.clone(),
            (Some(Escalation::Passed(name)), _) => self.hand(name, Job::Pass(Box::new(notice.clone()))),
            (None, Some((_, wait))) if is_first && incident.acknowledged_by.is_none() => {
                let due = self.time + wait;
                all.insert(incident.id.clone(), Escalation::Due(due, Box::new(notice.clone())));
                self.schedule(Job::Escalate(incident.id.clone()), due);
            }
            _ => {}
        }
    }

    /// Stops the wait for an incident, or hands the job on if it is past that.
    pub(super) fn call_off(&mut self, all: &mut Escalations, incident: &str, job: impl FnOnce() -> Job) {
        match all.get(incident) {
            Some(Escalation::Passed(name)) => self.hand(name, job()),
            _ => _ = all.remove(incident),
        }
    }

    /// Takes the end of a wait.
    pub(super) fn escalate(&mut self, all: &mut Escalations, incident: String) {
        let Some(Escalation::Due(due, notice)) = all.get(&incident) else { return };
        let is_new = |(to, _): &&(String, i64)| self.name.split(BY).all(|passed| passed != to);
        let Some((to, wait)) = self.route.escalation.as_ref().filter(|_| *due <= self.time).filter(is_new) else {
            return;
        };
        let (from, wait) = (route_of(self.name), words::duration(*wait));
        let escalation = Some(format!("Nobody on the route {from} has acknowledged this within {wait}."));
        let (name, notice) = (format!("{to}{BY}{}", self.name), build!(Notice { escalation, ..Notice::clone(notice) }));
        self.hand(&name, Job::Pass(Box::new(notice)));
        all.insert(incident, Escalation::Passed(name));
    }
}
