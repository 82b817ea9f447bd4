//! Begins a monitor for each rollout event, and judges the periodic ones.
//!
//! Whichever instance has the monitors topic judges them all, on threads of their own. Verdicts, alerts and progress
//! commit together, so a restart or a handover repeats none.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::JoinHandle;

use rdkafka::Message;
use rdkafka::message::{BorrowedMessage, OwnedMessage};
use watchfire_engine_core::Output;
use watchfire_rollout_core::{Curve, Rollout, Verdict};
use watchfire_runtime::clients::Probe;
use watchfire_runtime::worker::{Assigned, Position, Processor, Tick};
use watchfire_runtime::{Prepared, StreamError};
use watchfire_types::{Names, Reason, Reject, Report, Time, build};

use crate::context::Context;
use crate::rollouts::table;
use crate::rollouts::table::MonitorTable;
use crate::topics::Topic;
use crate::{RegisteredMonitor, RolloutError, Rollouts, outputs};

const EVERY: i64 = 60_000;
/// A retired monitor is kept for this long.
const KEPT: i64 = 86_400_000;
/// A last verdict whose metrics cannot be had is tried again for this long.
const LAST_MAX_WAIT: i64 = 600_000;
const MAX_JUDGING: usize = 4;
const MAX_QUEUED: usize = 1000;

type Judging = JoinHandle<(Verdict, Vec<Curve>)>;

pub(crate) struct Monitors<'a> {
    context: &'a Context,
    rollouts: Arc<Rollouts>,
    probe: Probe,
}

pub(crate) enum Task {
    Events(Vec<OwnedMessage>),
    Schedule(Box<Schedule>),
}

#[derive(Default)]
pub(crate) struct Schedule {
    table: MonitorTable,
    next: i64,
    /// Once the topic has been read, the progress here is newer than any that comes back from it.
    is_read: bool,
    /// By id: when it was last judged, and the judging that is under way.
    judged: BTreeMap<String, Time>,
    judging: BTreeMap<String, (RegisteredMonitor, Judging)>,
}

impl<'a> Monitors<'a> {
    pub(crate) fn new(context: &'a Context) -> Result<Self, StreamError> {
        Ok(Self { context, rollouts: Arc::new(Rollouts::of(&context.cluster)), probe: context.config.kafka.probe()? })
    }

    fn begin(&self, events: &[OwnedMessage], records: &mut Prepared) -> Result<(), StreamError> {
        let (mut table, mut output) = (MonitorTable::read(&self.probe, &self.context.config)?, Output::default());
        for event in events {
            let sent = event.timestamp().to_millis().map_or_else(Time::now, Time);
            let rollout = Rollout::from_json(event.payload().unwrap_or_default()).map_err(RolloutError::Invalid);
            let periodic = rollout.map(|mut rollout| {
                rollout.periodic.get_or_insert_default();
                rollout
            });
            match periodic.and_then(|rollout| self.rollouts.admit(rollout, sent, &table)) {
                // An event that comes twice does not revive its monitor.
                Ok(begun)
                    if table.monitors.get(&begun.rollout.id).is_some_and(|known| known.rollout == begun.rollout) => {}
                Ok(begun) => {
                    records.push(begun.record()?);
                    begun
                        .change()
                        .into_iter()
                        .try_for_each(|change| self.context.settings.declare(change, &mut output))?;
                    table.monitors.insert(begun.rollout.id.clone(), begun);
                }
                Err(RolloutError::Stream(error)) => return Err(error),
                Err(error) => output
                    .dead_letters
                    .push(super::dead_letter(event, Reject::new(Reason::Unreadable, error.to_string()))),
            }
        }
        outputs::drain(&mut output, Topic::Updates, self.context, records)
    }

    /// Takes the verdicts that are ready.
    fn collect(&self, schedule: &mut Schedule, records: &mut Prepared) -> Result<(), StreamError> {
        let (context, now, mut output) = (self.context, Time::now(), Output::default());
        let (controls, mut changes) = (context.control.controls().unwrap_or_default(), Output::default());
        for (id, (monitor, thread)) in schedule.judging.extract_if(.., |_, (_, thread)| thread.is_finished()) {
            let failed = |_| {
                (
                    build!(Verdict {
                        retired: monitor.retires_at <= now,
                        ..Verdict::unknown(&monitor.rollout, now, "judging failed; see the log".into())
                    }),
                    Vec::new(),
                )
            };
            let judged = thread.join().unwrap_or_else(failed);
            let progress = schedule.table.progress.entry(id.clone()).or_default();
            let before = progress.clone();
            let mut notices =
                if progress.begun == monitor.begun { Vec::new() } else { progress.restart(monitor.begun, now) };
            let labels = Names::from_iter([Report::ROLLOUT, &id]);
            notices.extend(progress.take(
                &monitor,
                &judged,
                |anomaly| controls.silence(&context.cluster.settings(), anomaly, &labels, now).is_some(),
                now,
            ));
            notices.iter().try_for_each(|notice| context.cluster.settings().announce(notice, &mut output))?;
            let verdict = &build!(Verdict { retired: progress.is_done, ..judged.0 });
            if progress.health.replace(verdict.verdict) != Some(verdict.verdict) || verdict.retired {
                tracing::info!(id, verdict = verdict.verdict.name(), summary = verdict.summary, "rollout");
                records.count(&context.metrics.verdicts.with_label_values(&[verdict.verdict.name()]), 1);
                records.push(context.encoders.record(Topic::Verdicts, &id, verdict)?);
                if let Some(change) = monitor.failure(verdict).filter(|_| before.health != progress.health) {
                    context.settings.declare(change, &mut changes)?;
                }
            }
            if *progress != before {
                records.push(progress.record(&id)?);
            }
            let current =
                schedule.table.monitors.get_mut(&id).filter(|current| **current == monitor && current.retires_at > now);
            if let Some(current) = current.filter(|_| progress.is_spent(&monitor)) {
                current.retires_at = now;
                records.push(current.record()?);
            }
        }
        // A monitor whose id another has taken gets no last verdict, but its alerts must end.
        for (id, progress) in schedule.table.progress.iter_mut().filter(|(id, _)| !schedule.judging.contains_key(*id)) {
            if let Some(heir) = schedule.table.monitors.get(id).filter(|monitor| monitor.begun != progress.begun) {
                progress
                    .restart(heir.begun, now)
                    .iter()
                    .try_for_each(|notice| context.cluster.settings().announce(notice, &mut output))?;
                records.push(progress.record(id)?);
            }
        }
        outputs::drain(&mut changes, Topic::Updates, context, records)?;
        outputs::drain(&mut output, Topic::Notices, context, records)
    }

    /// Starts on the monitors that have waited longest, and removes those that retired long ago.
    fn start(&self, schedule: &mut Schedule, records: &mut Prepared) -> Result<(), StreamError> {
        let (Schedule { table: MonitorTable { monitors, progress, .. }, judged, judging, .. }, now) =
            (schedule, Time::now());
        let is_done = |monitor: &RegisteredMonitor| {
            let own = progress.get(&monitor.rollout.id).filter(|progress| progress.begun == monitor.begun);
            monitor.rollout.periodic.is_none() || own.is_some_and(|progress| progress.is_done)
        };
        let is_due = |monitor: &&RegisteredMonitor| {
            let (id, every) =
                (&monitor.rollout.id, monitor.rollout.periodic.as_ref().and_then(|periodic| periodic.every));
            let next = match judged.get(id) {
                Some(last) if *last >= monitor.retires_at => last.0 + EVERY,
                last => last.map_or(0, |last| last.0 + every.map_or(EVERY, |every| every.0)).min(monitor.retires_at.0),
            };
            !is_done(monitor) && !judging.contains_key(id) && next <= now.0
        };
        let mut due: Vec<RegisteredMonitor> = monitors.values().filter(is_due).cloned().collect();
        due.sort_by_key(|monitor| judged.get(&monitor.rollout.id).copied());
        let gone: Vec<_> =
            monitors.extract_if(.., |_, monitor| is_done(monitor) && monitor.retires_at.0 + KEPT < now.0).collect();
        for (id, _) in gone {
            records.extend(table::removal(&id));
            progress.remove(&id);
            judged.remove(&id);
        }
        for monitor in due.into_iter().take(MAX_JUDGING.saturating_sub(judging.len())) {
            let (rollouts, rollout, end) =
                (Arc::clone(&self.rollouts), monitor.rollout.clone(), now.min(monitor.retires_at));
            let (retired, may_retry) = (monitor.retires_at <= now, now.0 < monitor.retires_at.0 + LAST_MAX_WAIT);
            let judge = move || {
                let judged = rollouts.judge(&rollout, end);
                let retired = retired && (judged.is_ok() || !may_retry);
                let (verdict, curves) =
                    judged.unwrap_or_else(|error| (Verdict::unknown(&rollout, end, error.to_string()), Vec::new()));
                (build!(Verdict { retired, ..verdict }), curves)
            };
            // With no thread to be had, it stays due.
            if let Ok(thread) = std::thread::Builder::new().name("judging".into()).spawn(judge) {
                judged.insert(monitor.rollout.id.clone(), now);
                judging.insert(monitor.rollout.id.clone(), (monitor, thread));
            }
        }
        Ok(())
    }
}

impl Processor for Monitors<'_> {
    type Task = Task;

    fn name(&self) -> &'static str {
        "rollout"
    }

    fn topics(&self) -> Vec<String> {
        [Topic::Monitors, Topic::RolloutEvents].map(|topic| topic.name(&self.context.config)).into()
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Task, Option<i64>), StreamError> {
        Ok(if assigned.topic == Topic::Monitors.name(&self.context.config) {
            (Task::Schedule(Box::default()), None)
        } else {
            (Task::Events(Vec::new()), assigned.committed.map(|at| at.offset))
        })
    }

    fn handle(&mut self, task: &mut Task, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        match task {
            Task::Events(queue) => queue.push(message.detach()),
            Task::Schedule(schedule) => {
                schedule.table.apply(message, !schedule.is_read);
                schedule.next = message.offset() + 1;
            }
        }
        Ok(())
    }

    fn prepare(
        &mut self,
        task: &mut Task,
        tick: Tick,
        records: &mut Prepared,
    ) -> Result<Option<Position>, StreamError> {
        let offset = match task {
            Task::Events(queue) => {
                let Some(last) = queue.last().map(Message::offset) else { return Ok(None) };
                self.begin(&std::mem::take(queue), records)?;
                Some(last + 1)
            }
            Task::Schedule(schedule) => {
                schedule.is_read |= tick.caught_up;
                if schedule.is_read
                    && let Some((_, error)) = schedule.table.unreadable.pop_first()
                {
                    return Err(error);
                }
                // No alert may get past a silence that is still being read.
                if schedule.is_read && self.context.control.controls().is_some() {
                    self.collect(schedule, records)?;
                    self.start(schedule, records)?;
                }
                (!records.is_empty()).then_some(schedule.next)
            }
        };
        Ok(offset.map(Position::at))
    }

    fn needs_backpressure(&self, task: &Task) -> bool {
        matches!(task, Task::Events(queue) if queue.len() >= MAX_QUEUED)
    }
}
