//! The fifth stage: decides which notices each route gets now, and which in a digest.
//!
//! Notices wait in a queue until every partition of correlation has passed their time, so that those of one step are
//! ranked together whatever their group. Each route's [`state`] then spends its budget, with an eye on its usual
//! [`demand`]. What nobody acknowledges may end in an [`escalation`].

mod demand;
mod escalation;
mod state;

use std::collections::BTreeMap;
use std::sync::Arc;

use watchfire_state::{Persist, Put, StateError, v2};
use watchfire_types::{Channel, Content, Grid, Notice, OutboxMessage, Step, Time, build};

use self::escalation::route_of;
use self::state::{Context, RouteState};
use crate::keyed::Keyed;
use crate::messages::message::{Message, Timed};
use crate::messages::routed_notice::RoutedNotice;
use crate::messages::signal::SubstreamId;
use crate::queue::EventTimeQueue;
use crate::{Output, Settings, Stage, keyed};

const REPORTS_PER_REMINDER: usize = 50;

/// One partition of the dispatch stage.
pub struct Dispatch {
    settings: Arc<Settings>,
    queue: EventTimeQueue<Task>,
    /// By route.
    routes: Keyed<RouteState>,
}

/// Something for a route's state to do at the end of a step.
#[derive(Persist)]
#[persist(v2::DispatchTask)]
struct Task {
    route: String,
    substream: SubstreamId,
    time: i64,
    job: Job,
}

#[derive(Persist)]
#[persist(v2::DispatchJob)]
enum Job {
    Gather(Box<Notice>),
    Send,
    Digest,
    Acknowledge(Box<Notice>),
    /// For the incident with this id.
    Escalate(String),
    /// From the state that has escalated its incident.
    Pass(Box<Notice>),
}

impl Timed for Task {
    fn when(&self) -> (&SubstreamId, i64) {
        (&self.substream, self.time)
    }

    fn is_shared(&self) -> bool {
        matches!(self.job, Job::Send | Job::Digest)
    }
}

impl Task {
    /// Orders a step's tasks in a way that does not depend on which partition was first.
    fn order(&self) -> (u8, &str, i64) {
        match &self.job {
            Job::Gather(notice) | Job::Acknowledge(notice) => match &notice.incident {
                Some(incident) => (0, &incident.id, incident.revision),
                None => (0, &notice.report.id, notice.report.revision),
            },
            Job::Send => (1, "", 0),
            Job::Digest => (2, "", 0),
            Job::Escalate(incident) => (3, incident, 0),
            // They come from one state, in its order.
            Job::Pass(_) => (0, "", 0),
        }
    }
}

fn is_gone(name: &str, settings: &Settings) -> bool {
    settings.routes.named(route_of(name)).1.name != route_of(name)
}

impl Dispatch {
    /// A route keeps what it has spent of its budget. One that is gone need not, nor does an escalation spend any.
    fn drop_if_spent(&mut self, name: &str) {
        let is_idle = self.routes.values().get(name).is_some_and(RouteState::is_idle);
        if is_idle && (route_of(name) != name || is_gone(name, &self.settings)) {
            self.routes.remove(name);
        }
    }

    /// Tells Alertmanager again of every report that it has been told of and that still fires. `now` is the wall clock.
    pub fn remind(&self, now: Time, output: &mut Output) {
        for (route, state) in self.routes.values().iter().map(|(name, state)| (route_of(name), state)) {
            if self.settings.routes.named(route).1.channels.contains(&Channel::Alertmanager) {
                for reports in state.firing().cloned().collect::<Vec<_>>().chunks(REPORTS_PER_REMINDER) {
                    let message = build!(OutboxMessage {
                        route: route.into(),
                        recipients: Vec::new(),
                        time: now,
                        content: Content::Reminder(reports.into()),
                    });
                    output.outbox.push((Channel::Alertmanager, message));
                }
            }
        }
    }
}

impl Stage for Dispatch {
    fn new(settings: Arc<Settings>, _partition: u32) -> Self {
        Self { queue: EventTimeQueue::new(settings.partitions), settings, routes: Keyed::new("route/") }
    }

    fn load(values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StateError> {
        let head: v2::DispatchHead = keyed::head(&values)?;
        let mut dispatch = Self::new(Persist::from_record(head.settings)?, 0);
        dispatch.queue = Persist::from_record(head.queue)?;
        dispatch.routes.load(&values, head.keys, head.routes).map(|()| dispatch)
    }

    fn configure(&mut self, settings: &Arc<Settings>, _output: &mut Output) -> bool {
        if self.settings == *settings {
            return false;
        }
        self.settings = Arc::clone(settings);
        // No notice will come to say that the reports of a route that is gone have resolved.
        self.routes.change_where(|name| is_gone(name, settings)).for_each(RouteState::forget_firing);
        Vec::from_iter(self.routes.values().keys().cloned()).iter().for_each(|name| self.drop_if_spent(name));
        true
    }

    fn apply(&mut self, record: &[u8], output: &mut Output) -> Result<(), StateError> {
        for message in watchfire_state::decode_all(record)? {
            match message {
                Message::Item(RoutedNotice { route, substream, notice, is_acknowledgement }) => {
                    let time = notice.incident.as_ref().map_or(notice.report.time, |incident| incident.time).0;
                    let job = if is_acknowledgement { Job::Acknowledge } else { Job::Gather }(Box::new(notice));
                    self.queue.push(Task { route, substream, time, job });
                }
                Message::Progress(partition, substreams) => self.queue.advance(partition, substreams),
            }
        }
        while let Some(mut tasks) = self.queue.pop() {
            tasks.sort_by(|a, b| (&a.route, a.order()).cmp(&(&b.route, b.order())));
            let days = &Grid::new(Step::DAY, self.settings.zone());
            for Task { route: name, substream, time, job } in tasks {
                let (route, queue) = (self.settings.routes.named(route_of(&name)).1, &mut self.queue);
                let mut context = Context { name: &name, route, substream: &substream, time, days, queue, output };
                let state = self.routes.change(&name);
                match job {
                    Job::Gather(notice) => state.gather(*notice, &mut context),
                    Job::Send => state.send_gathered(&mut context),
                    Job::Digest => state.send_digest(&mut context),
                    Job::Acknowledge(notice) => state.acknowledge(notice, &mut context),
                    Job::Escalate(incident) => context.escalate(&mut state.escalations, incident),
                    Job::Pass(notice) => state.pass(*notice, &mut context),
                }
                self.drop_if_spent(&name);
            }
        }
        Ok(())
    }

    fn flush(&mut self, _output: &mut Output) -> Result<(), StateError> {
        Ok(())
    }

    fn save(&self, put: &mut Put<'_>) -> Result<(), StateError> {
        let (settings, queue) = (self.settings.to_record(), self.queue.to_record());
        let head =
            v2::DispatchHead { settings, queue, keys: Some(self.routes.values().len()), routes: BTreeMap::new() };
        self.routes.save(&head, put)
    }

    fn saved(&mut self) {
        self.routes.saved();
    }
}
