//! Runs a stage that has state: detection, alerting or dispatch.
//!
//! Output commits with the input offset, and state only now and then. A partition is taken up from its last
//! snapshot, and the input between that and the committed offset is replayed with its output thrown away.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;
use watchfire_engine::{Census, Detect, Output, Settings};

use super::placed::Placed;
use crate::StreamError;
use crate::outputs::{self, Record};
use crate::service::Context;
use crate::state::Snapshots;
use crate::tuning::Visits;
use crate::worker::{Assigned, Position, Role, Tick};

/// A snapshot is due when the input since the last one is this share of its size. So the bytes written for a
/// sample do not grow with the state, and neither does the replay for each byte of state.
const INPUT_PER_SNAPSHOT: usize = 6;
/// It is due in any case after this long, well inside the internal topics' retention.
const MAX_SNAPSHOT_AGE: Duration = Duration::from_secs(6 * 3600);
const CENSUS_BEATS: u32 = 5;

pub(crate) struct Stateful<'a, S> {
    context: &'a Context,
    stage: PhantomData<S>,
}

pub(crate) struct StageTask<'a, S> {
    stage: S,
    /// Those that it was last given.
    settings: Option<Arc<Settings>>,
    /// The number of the console's last question that it has looked at.
    questions: u64,
    output: Output,
    snapshots: Snapshots,
    /// The offset after the last record that was applied.
    next: i64,
    /// While replaying: the offset from which output is new.
    replay_until: Option<i64>,
    changed: bool,
    snapshot_needed: bool,
    last_snapshot: Instant,
    input_bytes: usize,
    reminded: Option<Instant>,
    visits: Visits,
    gauges: Gauges<'a>,
}

impl<'a, S> Stateful<'a, S> {
    pub(crate) fn new(context: &'a Context) -> Self {
        Self { context, stage: PhantomData }
    }
}

impl<'a, S: Placed> Stateful<'a, S> {
    /// The replay ran under the settings that the input first had. From here on the current ones hold.
    fn end_replay(&self, task: &mut StageTask<'a, S>, offset: i64) {
        if task.replay_until.take_if(|until| offset >= *until).is_some() {
            self.attend(task);
            task.changed = true;
        }
    }

    /// Takes in what has changed outside the stage's input. A replay must find that in a snapshot.
    fn attend(&self, task: &mut StageTask<'a, S>) {
        let settings = self.context.cluster.settings();
        if task.settings.as_ref().is_none_or(|known| !Arc::ptr_eq(known, &settings)) {
            task.snapshot_needed |= task.stage.configure(&settings, &mut task.output);
            task.settings = Some(settings);
        }
        task.snapshot_needed |= task.stage.attend(self.context);
    }

    fn snapshot_is_due(&self, task: &StageTask<'a, S>, tick: Tick) -> bool {
        let age = task.last_snapshot.elapsed();
        let earned = age.as_millis() as i64 >= self.context.config.snapshot_interval
            && task.input_bytes * INPUT_PER_SNAPSHOT >= task.snapshots.last_bytes();
        task.snapshot_needed || (task.input_bytes > 0 && (tick.last || earned || age >= MAX_SNAPSHOT_AGE))
    }
}

impl<'a, S: Placed> Role for Stateful<'a, S> {
    type Task = StageTask<'a, S>;

    fn name(&self) -> &'static str {
        S::NAME
    }

    fn topics(&self) -> Vec<String> {
        vec![S::TOPICS[0].name(&self.context.config)]
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Self::Task, Option<i64>), StreamError> {
        let context = self.context;
        let (snapshots, restored) = Snapshots::restore::<S>(context, S::NAME, S::TOPICS[1], &assigned)?;
        let start = restored.as_ref().map(|(_, offset)| *offset);
        let next = start.unwrap_or(0).max(assigned.offsets.start);
        let fresh = || S::new(context.cluster.settings(), assigned.partition as u32);
        let mut task = StageTask {
            stage: restored.map_or_else(fresh, |(stage, _)| stage),
            settings: None,
            questions: 0,
            output: Output::default(),
            snapshots,
            next,
            replay_until: Some(assigned.committed.map_or(0, |at| at.offset)),
            changed: false,
            // Even an empty state is saved, for the settings that a replay will need.
            snapshot_needed: start.is_none(),
            last_snapshot: Instant::now(),
            input_bytes: 0,
            reminded: None,
            visits: Visits::default(),
            gauges: Gauges { context, partition: assigned.partition, census: None, beats: 0 },
        };
        self.end_replay(&mut task, next);
        Ok((task, start))
    }

    fn handle(&mut self, task: &mut Self::Task, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        self.end_replay(task, message.offset());
        let bytes = message.payload().unwrap_or_default();
        if let Err(error) = task.stage.apply(bytes, &mut task.output) {
            task.output.dead_letters.push(super::stray(message, error)?);
        }
        (task.next, task.input_bytes) = (message.offset() + 1, task.input_bytes + bytes.len());
        if task.replay_until.is_some() {
            task.stage.flush(&mut task.output)?;
            task.output = Output::default();
            self.end_replay(task, message.offset() + 1);
        } else {
            task.changed = true;
        }
        Ok(())
    }

    fn prepare(
        &mut self,
        task: &mut Self::Task,
        tick: Tick,
        records: &mut Vec<Record>,
    ) -> Result<Option<Position>, StreamError> {
        if let Some(detect) = task.stage.as_detect() {
            let (Context { cluster, settings, config, .. }, partition) = (self.context, task.gauges.partition as usize);
            cluster.exchange.attend(detect, partition, &mut task.questions, settings, config);
        }
        if task.replay_until.is_some() {
            return Ok(None);
        }
        if let Some(detect) = task.stage.as_detect() {
            task.gauges.show(detect, tick);
            task.snapshot_needed |= task.visits.attend(detect, self.context, task.snapshots.last_bytes());
        }
        self.attend(task);
        task.stage.remind(&mut task.reminded, &mut task.output);
        let snapshot = self.snapshot_is_due(task, tick);
        if !std::mem::take(&mut task.changed) && !snapshot && task.output.parcels.is_empty() {
            return Ok(None);
        }
        task.stage.flush(&mut task.output)?;
        outputs::drain(&mut task.output, S::TOPICS[2], self.context, records)?;
        if snapshot {
            task.snapshots.take(task.stage.save()?, task.next, records);
            self.context
                .metrics
                .snapshot_bytes
                .with_label_values(&[S::NAME])
                .inc_by(task.snapshots.last_bytes() as u64);
            (task.snapshot_needed, task.last_snapshot, task.input_bytes) = (false, Instant::now(), 0);
        }
        Ok(Some(Position { offset: task.next, note: task.snapshots.note() }))
    }

    fn committed(&mut self, task: &mut Self::Task) {
        task.snapshots.committed();
    }

    fn is_restoring(&self, task: &Self::Task) -> bool {
        task.replay_until.is_some()
    }
}

/// What a partition of detection adds to the instance's gauges, until it is given up.
struct Gauges<'a> {
    context: &'a Context,
    partition: i32,
    census: Option<Census>,
    beats: u32,
}

impl Gauges<'_> {
    fn show(&mut self, detect: &Detect, tick: Tick) {
        self.context.cluster.exchange.clocks.insert(self.partition, detect.clocks().collect());
        self.beats += u32::from(tick.beat.is_some());
        let size = self.census.as_ref().map(|census| census.ready + census.warming);
        // A census visits every series, so a large partition takes it less often.
        if size.is_none_or(|size| self.beats >= if size < 10_000 { 1 } else { CENSUS_BEATS }) {
            self.beats = 0;
            self.count(detect.census());
            for (source, clock) in self.context.settings.sources.iter().zip(detect.clocks()) {
                self.context.metrics.event_time.with_label_values(&[&source.name]).set(clock.unwrap_or(0) / 1000);
            }
        }
    }

    fn count(&mut self, new: Census) {
        let old = self.census.replace(new.clone()).unwrap_or_default();
        let series = &self.context.metrics.series;
        series.with_label_values(&["ready"]).add(new.ready as i64 - old.ready as i64);
        series.with_label_values(&["warming"]).add(new.warming as i64 - old.warming as i64);
    }
}

impl Drop for Gauges<'_> {
    fn drop(&mut self) {
        if self.census.is_some() {
            self.count(Census::default());
            self.context.cluster.exchange.clocks.remove(&self.partition);
        }
    }
}
