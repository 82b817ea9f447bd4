//! The fourth stage: decides which notices each route gets now, and which in a digest.
//!
//! Notices wait in a queue until every partition of alerting has passed their time, so that those of one step are
//! ranked together whatever their group. Each route's [`desk`] then spends its budget, with an eye on its usual
//! [`demand`].

mod demand;
mod desk;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_detectors::Step;
use watchfire_events::{Channel, Content, Notice, Parcel, Time};

use self::desk::{Context, Desk};
use crate::grid::Grid;
use crate::queue::{Queue, Timed};
use crate::wire::message::{self, Message};
use crate::wire::offer::Offer;
use crate::wire::signal::LaneId;
use crate::{Output, Put, Settings, Stage, StageError, wire};

const REPORTS_PER_REMINDER: usize = 50;

/// One partition of the dispatch stage.
#[derive(Serialize, Deserialize)]
pub struct Dispatch {
    settings: Arc<Settings>,
    queue: Queue<Task>,
    /// By route.
    desks: BTreeMap<String, Desk>,
}

/// Something for a route's desk to do at the end of a step.
#[derive(Serialize, Deserialize)]
struct Task {
    route: String,
    lane: LaneId,
    time: i64,
    job: Job,
}

#[derive(Serialize, Deserialize)]
enum Job {
    Gather(Box<Notice>),
    Send,
    Digest,
}

impl Timed for Task {
    fn when(&self) -> (&LaneId, i64) {
        (&self.lane, self.time)
    }
}

impl Task {
    /// Orders a step's tasks in a way that does not depend on which partition was first.
    fn order(&self) -> (u8, &str, i64) {
        match &self.job {
            Job::Gather(notice) => (0, &notice.report.id, notice.report.revision),
            Job::Send => (1, "", 0),
            Job::Digest => (2, "", 0),
        }
    }
}

impl Dispatch {
    /// Tells Alertmanager again of every report that it has been told of and that still fires. `now` is the wall clock.
    pub fn remind(&self, now: Time, output: &mut Output) {
        for (route, desk) in &self.desks {
            if self.settings.routes.named(route).1.channels.contains(&Channel::Alertmanager) {
                for reports in desk.firing().cloned().collect::<Vec<_>>().chunks(REPORTS_PER_REMINDER) {
                    let parcel = Parcel {
                        route: route.clone(),
                        recipients: Vec::new(),
                        time: now,
                        content: Content::Reminder(reports.into()),
                    };
                    output.parcels.push((Channel::Alertmanager, parcel));
                }
            }
        }
    }
}

impl Stage for Dispatch {
    fn new(settings: Arc<Settings>, _partition: u32) -> Self {
        Self { queue: Queue::new(settings.partitions), settings, desks: BTreeMap::new() }
    }

    fn load(values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StageError> {
        wire::decode(&values.first().ok_or(StageError::Incomplete("it has no value"))?.1)
    }

    fn configure(&mut self, settings: &Arc<Settings>, _output: &mut Output) -> bool {
        if self.settings == *settings {
            return false;
        }
        self.settings = Arc::clone(settings);
        // No notice will come to say that the reports of a route that is gone have resolved.
        let gone = self.desks.iter_mut().filter(|(name, _)| settings.routes.named(name).1.name != **name);
        gone.for_each(|(_, desk)| desk.forget_firing());
        true
    }

    fn apply(&mut self, record: &[u8], output: &mut Output) -> Result<(), StageError> {
        for message in message::read(record)? {
            match message {
                Message::Item(Offer { route, lane, notice }) => {
                    self.queue.push(Task {
                        route,
                        lane,
                        time: notice.report.time.0,
                        job: Job::Gather(Box::new(notice)),
                    });
                }
                Message::Progress(partition, lanes) => self.queue.advance(partition, lanes),
            }
        }
        while let Some(mut tasks) = self.queue.pop() {
            tasks.sort_by(|a, b| (&a.route, a.order()).cmp(&(&b.route, b.order())));
            let days = &Grid::new(Step::DAY, self.settings.zone());
            for Task { route: name, lane, time, job } in tasks {
                let (route, queue) = (self.settings.routes.named(&name).1, &mut self.queue);
                let mut context = Context { name: &name, route, lane: &lane, time, days, queue, output };
                let desk = self.desks.entry(name.clone()).or_default();
                match job {
                    Job::Gather(notice) => desk.gather(*notice, &mut context),
                    Job::Send => desk.send_gathered(&mut context),
                    Job::Digest => desk.send_digest(&mut context),
                }
            }
        }
        Ok(())
    }

    fn flush(&mut self, _output: &mut Output) -> Result<(), StageError> {
        Ok(())
    }

    fn save(&self, put: &mut Put<'_>) -> Result<(), StageError> {
        wire::encode(self).map(|state| put(b"state", Some(&state)))
    }
}
