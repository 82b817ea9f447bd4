//! Runs a stage that has state: detection, alerting, correlation or dispatch.
//!
//! Output commits with the input offset, and state only now and then. A partition is taken up from its last
//! checkpoint, and the input between that and the committed offset is replayed with its output thrown away.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::Message;
use rdkafka::message::{BorrowedMessage, OwnedMessage};
use watchfire_engine_core::{ModelGate, Output, Settings};
use watchfire_runtime::checkpoint::{CheckpointScheduler, Checkpointer};
use watchfire_runtime::clients::Probe;
use watchfire_runtime::parallel::Helpers;
use watchfire_runtime::worker::{Assigned, Position, Processor, Tick};
use watchfire_runtime::{Prepared, Record, StreamError, parallel};
use watchfire_state::StateError;

use super::gauges::Gauges;
use super::memory::SERIES_BYTES;
use super::stage_spec::StageSpec;
use super::tuning_poll::TuningPoll;
use super::{fitting, memory};
use crate::context::Context;
use crate::outputs;

/// For each core, a round works on this much input at most: about a fifth of a second's.
const ROUND_BYTES: usize = 8 << 20;
/// Less than this is not worth another thread.
const THREAD_BYTES: usize = 32 << 10;

pub(crate) struct Stateful<'a, S> {
    context: &'a Context,
    /// What has been read in this round.
    read_bytes: usize,
    scheduler: CheckpointScheduler,
    helpers: Helpers,
    models: ModelGate,
    stage: PhantomData<fn() -> S>,
}

pub(crate) struct StageTask<'a, S> {
    stage: S,
    /// Those that it was last given.
    settings: Option<Arc<Settings>>,
    /// The number of the console's last query that it has looked at.
    queries: u64,
    /// Read in this round, and not yet applied.
    unapplied: Vec<OwnedMessage>,
    output: Output,
    checkpointer: Checkpointer,
    /// The offset after the last record that was applied.
    next: i64,
    /// While replaying: the offset from which output is new.
    replay_until: Option<i64>,
    /// An operator has set the offset, and so has chosen to pass over any record before it that cannot be read.
    is_reset: bool,
    /// A record that cannot be read. The partition halts once all before it is committed.
    fault: Option<StreamError>,
    changed: bool,
    checkpoint_needed: bool,
    last_checkpoint: Instant,
    input_bytes: usize,
    reminded: Option<Instant>,
    tuning_poll: TuningPoll,
    gauges: Gauges<'a>,
}

impl<S> StageTask<'_, S> {
    /// About the bytes of its next checkpoint.
    fn size(&self) -> usize {
        self.checkpointer.last_bytes().max(self.gauges.series() * SERIES_BYTES)
    }
}

impl<'a, S> Stateful<'a, S> {
    pub(crate) fn new(context: &'a Context) -> Self {
        let scheduler = CheckpointScheduler::new(Duration::from_millis(context.config.snapshot_interval as u64));
        Self {
            context,
            read_bytes: 0,
            scheduler,
            helpers: Helpers::default(),
            models: fitting::gate(),
            stage: PhantomData,
        }
    }
}

impl<'a, S: StageSpec> Stateful<'a, S> {
    /// The replay ran under the settings that the input first had. From here on the current ones hold.
    fn end_replay(&self, task: &mut StageTask<'a, S>, offset: i64) {
        if task.replay_until.take_if(|until| offset >= *until).is_some() {
            task.stage.as_detect().into_iter().for_each(|detect| detect.take_models_by(Arc::clone(&self.models)));
            self.attend(task);
            task.changed = true;
        }
    }

    /// Takes in what has changed outside the stage's input. A replay must find that in a checkpoint.
    fn attend(&self, task: &mut StageTask<'a, S>) {
        let settings = self.context.cluster.settings();
        if task.settings.as_ref().is_none_or(|known| !Arc::ptr_eq(known, &settings)) {
            task.checkpoint_needed |= task.stage.take_settings(&settings, &mut task.output);
            task.settings = Some(settings);
        }
        task.checkpoint_needed |= task.stage.attend(self.context);
    }

    fn apply(&self, task: &mut StageTask<'a, S>, message: &OwnedMessage) -> Result<(), StreamError> {
        if task.fault.is_some() {
            return Ok(());
        }
        self.end_replay(task, message.offset());
        if let Some(detect) = task.stage.as_detect().filter(|_| task.replay_until.is_none()) {
            memory::allow(detect, self.context);
        }
        let bytes = message.payload().unwrap_or_default();
        if let Err(error) = task.stage.apply(bytes, &mut task.output) {
            // A batch that ends within a row has had its earlier rows applied, and so no state may be committed.
            let is_half_applied = matches!(error, StateError::Incomplete(_));
            match super::stray(message, error) {
                Ok(letter) => task.output.dead_letters.push(letter),
                Err(_) if task.is_reset && task.replay_until.is_some() => task.checkpoint_needed = true,
                Err(fault) => {
                    (task.fault, task.changed) = (Some(fault), task.changed && !is_half_applied);
                    return Ok(());
                }
            }
        }
        task.checkpoint_needed |= task.stage.as_detect().is_some_and(|detect| detect.has_toggled());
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

    fn checkpoint_is_due(&mut self, task: &StageTask<'a, S>, tick: Tick) -> bool {
        let cannot_wait =
            task.checkpoint_needed || task.checkpointer.is_pending() || (tick.last && task.input_bytes > 0);
        cannot_wait || self.scheduler.take(task.last_checkpoint, task.size(), task.input_bytes)
    }
}

impl<'a, S: StageSpec> Processor for Stateful<'a, S> {
    type Task = StageTask<'a, S>;

    const COMPRESSION: &'static str = S::COMPRESSION;
    const IS_ATTENTIVE: bool = S::ASKED.is_some();
    const PACE: Duration = S::PACE;

    fn name(&self) -> &'static str {
        S::NAME
    }

    fn topics(&self) -> Vec<String> {
        vec![S::TOPICS[0].name(&self.context.config)]
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Self::Task, Option<i64>), StreamError> {
        let context = self.context;
        let (checkpointer, restored) =
            Checkpointer::restore(&context.runtime, S::NAME, S::TOPICS[1].into(), &assigned, S::load)?;
        let damaged = restored.as_ref().map_or(0, |(stage, _)| stage.damaged_detectors());
        if damaged > 0 {
            tracing::error!(
                stage = S::NAME,
                assigned.partition,
                damaged,
                "detectors were damaged; their series warm up anew"
            );
            context.metrics.damaged.inc_by(damaged as u64);
        }
        let start = restored.as_ref().map(|(_, offset)| *offset);
        let next = start.unwrap_or(0).max(assigned.offsets.start);
        let fresh = || S::new(context.cluster.settings(), assigned.partition as u32);
        let mut task = StageTask {
            stage: restored.map_or_else(fresh, |(stage, _)| stage),
            settings: None,
            queries: 0,
            unapplied: Vec::new(),
            output: Output::default(),
            checkpointer,
            next,
            is_reset: assigned.committed.as_ref().is_some_and(|at| at.note.is_empty()),
            fault: None,
            replay_until: Some(assigned.committed.map_or(0, |at| at.offset.min(assigned.offsets.end))),
            changed: false,
            // Even an empty state is saved, for the settings that a replay will need.
            checkpoint_needed: start.is_none() || damaged > 0,
            last_checkpoint: Instant::now(),
            input_bytes: 0,
            reminded: None,
            tuning_poll: TuningPoll::default(),
            gauges: Gauges::new(
                context,
                S::ASKED.unwrap_or(0) * context.settings.partitions as usize + assigned.partition as usize,
            ),
        };
        // A model that was taken is in a checkpoint, so a replay takes none.
        task.stage.as_detect().into_iter().for_each(|detect| detect.take_models_by(Arc::new(|_| false)));
        self.end_replay(&mut task, next);
        Ok((task, start))
    }

    fn begin_round(&mut self) {
        self.read_bytes = 0;
    }

    fn handle(&mut self, task: &mut Self::Task, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        self.read_bytes += message.payload_len();
        task.unapplied.push(message.detach());
        Ok(())
    }

    fn has_enough(&self) -> bool {
        self.read_bytes >= ROUND_BYTES * *parallel::CORES
    }

    fn end_round(&mut self, mut tasks: Vec<&mut Self::Task>, _: &Probe) -> Result<(), StreamError> {
        let bytes = |task: &Self::Task| {
            task.unapplied.iter().map(|message| message.payload().map_or(0, <[u8]>::len)).sum::<usize>()
        };
        self.scheduler.begin_round(Instant::now(), &Vec::from_iter(tasks.iter().map(|task| task.size())));
        tasks.retain(|task| !task.unapplied.is_empty());
        tasks.sort_by_cached_key(|task| std::cmp::Reverse(bytes(task)));
        // A few bytes can close a step for many series.
        let work = self.read_bytes + tasks.iter().map(|task| task.gauges.series() / 4).sum::<usize>();
        self.helpers.each(tasks, (1 + work / THREAD_BYTES).min(*parallel::CORES), |task| {
            std::mem::take(&mut task.unapplied).into_iter().try_for_each(|message| self.apply(task, &message))
        })
    }

    fn prepare(
        &mut self,
        task: &mut Self::Task,
        tick: Tick,
        records: &mut Prepared,
    ) -> Result<Option<Position>, StreamError> {
        if let Some(fault) = task.fault.take_if(|_| !task.changed || task.replay_until.is_some()) {
            return Err(fault);
        }
        if S::ASKED.is_some() {
            let Context { cluster, settings, config, .. } = self.context;
            cluster.exchange.attend(
                |query| task.stage.answer(query),
                task.gauges.place,
                &mut task.queries,
                settings,
                config,
            );
        }
        if task.replay_until.is_some() {
            return Ok(None);
        }
        if S::ASKED.is_some() {
            task.gauges.show_series(|| task.stage.series_counts(), tick);
        }
        if let Some(detect) = task.stage.as_detect() {
            task.gauges.show_time(detect);
            task.checkpoint_needed |= task.tuning_poll.attend(detect, self.context, task.checkpointer.last_bytes());
        }
        self.attend(task);
        task.stage.remind(&mut task.reminded, &mut task.output);
        let is_due = self.checkpoint_is_due(task, tick);
        if !std::mem::take(&mut task.changed) && !is_due && task.output.outbox.is_empty() {
            return Ok(None);
        }
        task.stage.flush(&mut task.output)?;
        outputs::drain(&mut task.output, S::TOPICS[2], self.context, records)?;
        if is_due {
            task.checkpointer.begin(task.next);
        }
        Ok(Some(Position { offset: task.next, note: task.checkpointer.note() }))
    }

    /// A checkpoint is made of the state as it is sent.
    fn can_go_ahead(&self, task: &Self::Task) -> bool {
        !task.checkpointer.is_pending()
    }

    fn is_bulky(&self, task: &Self::Task) -> bool {
        task.checkpointer.is_pending() && task.size() > ROUND_BYTES
    }

    fn send_checkpoint(&self, task: &mut Self::Task, send: &mut dyn FnMut(&Record)) -> Result<(), StreamError> {
        if task.checkpointer.is_pending() { task.checkpointer.send(|put| task.stage.save(put), send) } else { Ok(()) }
    }

    fn committed(&mut self, task: &mut Self::Task) {
        if task.checkpointer.is_pending() {
            task.checkpointer.committed(|put| task.stage.save(put));
            task.stage.saved();
            self.context
                .runtime
                .metrics
                .snapshot_bytes
                .with_label_values(&[S::NAME])
                .inc_by(task.checkpointer.last_bytes() as u64);
            (task.checkpoint_needed, task.last_checkpoint, task.input_bytes) = (false, Instant::now(), 0);
        }
    }

    fn needs_backpressure(&self, _: &Self::Task) -> bool {
        S::is_blocked(self.context)
    }

    fn is_restoring(&self, task: &Self::Task) -> bool {
        task.replay_until.is_some()
    }
}
