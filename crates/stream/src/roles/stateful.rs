//! Runs a stage that has state: detection, alerting or dispatch.
//!
//! Output commits with the input offset, and state only now and then. A partition is taken up from its last
//! snapshot, and the input between that and the committed offset is replayed with its output thrown away.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::Message;
use rdkafka::message::{BorrowedMessage, OwnedMessage};
use watchfire_engine::{Output, Settings};

use super::gauges::Gauges;
use super::memory::{self, SERIES_BYTES};
use super::placed::Placed;
use super::turns::Turns;
use crate::StreamError;
use crate::clients::Probe;
use crate::outputs;
use crate::record::Record;
use crate::service::Context;
use crate::state::Snapshots;
use crate::tuning::Visits;
use crate::worker::{Assigned, Position, Role, Tick, parallel};

/// For each core, a round works on this much input at most: about a fifth of a second's.
const ROUND_BYTES: usize = 8 << 20;
/// Less than this is not worth another thread.
const THREAD_BYTES: usize = 32 << 10;

pub(crate) struct Stateful<'a, S> {
    context: &'a Context,
    /// What has been read in this round.
    read_bytes: usize,
    turns: Turns,
    stage: PhantomData<fn() -> S>,
}

pub(crate) struct StageTask<'a, S> {
    stage: S,
    /// Those that it was last given.
    settings: Option<Arc<Settings>>,
    /// The number of the console's last question that it has looked at.
    questions: u64,
    /// Read in this round, and not yet applied.
    inbox: Vec<OwnedMessage>,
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

impl<S> StageTask<'_, S> {
    /// About the bytes of its next snapshot.
    fn size(&self) -> usize {
        self.snapshots.last_bytes().max(self.gauges.series() * SERIES_BYTES)
    }
}

impl<'a, S> Stateful<'a, S> {
    pub(crate) fn new(context: &'a Context) -> Self {
        let turns = Turns::new(Duration::from_millis(context.config.snapshot_interval as u64));
        Self { context, read_bytes: 0, turns, stage: PhantomData }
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

    fn apply(&self, task: &mut StageTask<'a, S>, message: &OwnedMessage) -> Result<(), StreamError> {
        self.end_replay(task, message.offset());
        if let Some(detect) = task.stage.as_detect().filter(|_| task.replay_until.is_none()) {
            memory::allow(detect, self.context.config.max_memory);
        }
        let bytes = message.payload().unwrap_or_default();
        if let Err(error) = task.stage.apply(bytes, &mut task.output) {
            task.output.dead_letters.push(super::stray(message, error)?);
        }
        task.snapshot_needed |= task.stage.as_detect().is_some_and(|detect| detect.has_turned());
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

    fn snapshot_is_due(&mut self, task: &StageTask<'a, S>, tick: Tick) -> bool {
        let cannot_wait = task.snapshot_needed || task.snapshots.is_pending() || (tick.last && task.input_bytes > 0);
        cannot_wait || self.turns.take(task.last_snapshot, task.size(), task.input_bytes)
    }
}

impl<'a, S: Placed> Role for Stateful<'a, S> {
    type Task = StageTask<'a, S>;

    const COMPRESSION: &'static str = S::COMPRESSION;
    const IS_ATTENTIVE: bool = S::IS_ASKED;
    const PACE: Duration = S::PACE;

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
            inbox: Vec::new(),
            output: Output::default(),
            snapshots,
            next,
            replay_until: Some(assigned.committed.map_or(0, |at| at.offset.min(assigned.offsets.end))),
            changed: false,
            // Even an empty state is saved, for the settings that a replay will need.
            snapshot_needed: start.is_none(),
            last_snapshot: Instant::now(),
            input_bytes: 0,
            reminded: None,
            visits: Visits::default(),
            gauges: Gauges::new(context, assigned.partition),
        };
        self.end_replay(&mut task, next);
        Ok((task, start))
    }

    fn begin_round(&mut self) {
        self.read_bytes = 0;
    }

    fn handle(&mut self, task: &mut Self::Task, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        self.read_bytes += message.payload_len();
        task.inbox.push(message.detach());
        Ok(())
    }

    fn has_enough(&self) -> bool {
        self.read_bytes >= ROUND_BYTES * *parallel::CORES
    }

    fn end_round(&mut self, mut tasks: Vec<&mut Self::Task>, _: &Probe) -> Result<(), StreamError> {
        let bytes = |task: &Self::Task| {
            task.inbox.iter().map(|message| message.payload().map_or(0, <[u8]>::len)).sum::<usize>()
        };
        self.turns.begin_round(Instant::now(), &Vec::from_iter(tasks.iter().map(|task| task.size())));
        tasks.retain(|task| !task.inbox.is_empty());
        tasks.sort_by_cached_key(|task| std::cmp::Reverse(bytes(task)));
        // A few bytes can close a step for many series.
        let work = self.read_bytes + tasks.iter().map(|task| task.gauges.series() / 4).sum::<usize>();
        parallel::each(tasks, (1 + work / THREAD_BYTES).min(*parallel::CORES), |task| {
            std::mem::take(&mut task.inbox).into_iter().try_for_each(|message| self.apply(task, &message))
        })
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
            task.snapshots.begin(task.next);
        }
        Ok(Some(Position { offset: task.next, note: task.snapshots.note() }))
    }

    /// A snapshot is made of the state as it is sent.
    fn can_go_ahead(&self, task: &Self::Task) -> bool {
        !task.snapshots.is_pending()
    }

    fn is_bulky(&self, task: &Self::Task) -> bool {
        task.snapshots.is_pending() && task.size() > ROUND_BYTES
    }

    fn send_snapshot(&self, task: &mut Self::Task, send: &mut dyn FnMut(&Record)) -> Result<(), StreamError> {
        if task.snapshots.is_pending() { task.snapshots.send(&task.stage, send) } else { Ok(()) }
    }

    fn committed(&mut self, task: &mut Self::Task) {
        if task.snapshots.is_pending() {
            task.snapshots.committed(&mut task.stage);
            self.context
                .metrics
                .snapshot_bytes
                .with_label_values(&[S::NAME])
                .inc_by(task.snapshots.last_bytes() as u64);
            (task.snapshot_needed, task.last_snapshot, task.input_bytes) = (false, Instant::now(), 0);
        }
    }

    fn is_restoring(&self, task: &Self::Task) -> bool {
        task.replay_until.is_some()
    }
}
