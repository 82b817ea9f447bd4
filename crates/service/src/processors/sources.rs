//! Reads the source topics: decodes each record and hands it to the partition's [`Intake`].

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use prometheus::IntCounter;
use rdkafka::Message;
use rdkafka::message::{BorrowedMessage, OwnedMessage};
use watchfire_engine_core::{Intake, IntakeState, Origin, Output};
use watchfire_formats::collect::Collected;
use watchfire_runtime::clients::Probe;
use watchfire_runtime::worker::{Assigned, Position, Processor, Tick};
use watchfire_runtime::{Prepared, StreamError};
use watchfire_state::StateError;
use watchfire_state::v2::SourceNote;
use watchfire_types::{Kind, Observation, Time, build, words};

use super::memory;
use crate::context::Context;
use crate::decoder::{Decoded, Decoder};
use crate::topics::Topic;
use crate::{outputs, topics};

/// A partition is paused when this many of its records wait for a schema.
const MAX_WAITING: usize = 1000;
/// Records that have waited this long for a schema are no longer a backlog that other partitions wait for.
const MAX_BLOCKED: Duration = Duration::from_secs(60);

pub(crate) struct Sources<'a> {
    context: &'a Context,
    decoders: Vec<Decoder>,
    event: Observation,
    /// The wall clock at the start of the round, which is near enough.
    now: i64,
    has_enough: bool,
}

pub(crate) struct SourceTask {
    source: usize,
    partition: i32,
    /// How many partitions the topic has.
    partitions: u32,
    intake: Intake,
    output: Output,
    waiting: VecDeque<OwnedMessage>,
    blocked_for: Duration,
    /// The offset after the last record that was handled.
    next: i64,
    /// Records that were handled before a restart, though an earlier one was still held.
    skip: std::ops::Range<i64>,
    /// That record. Only its last observation can have been held, so the others are done with.
    resumed: Option<i64>,
    changed: bool,
    /// Since the last commit.
    records: u64,
    samples: usize,
    read: IntCounter,
    /// For each commit that the slowest partition has not yet passed, the watermark and the number of samples.
    lead: VecDeque<(i64, usize)>,
    /// That partition's watermark, if this instance reads them all.
    slowest: Option<i64>,
    /// It is paused when this many of its samples are ahead of the slowest, and goes on at half.
    max_lead: usize,
    is_ahead: bool,
    /// Whether the log has said that its records are dated long ago.
    is_delayed: bool,
}

impl SourceTask {
    fn push(&mut self, event: &Observation, origin: Origin<'_>, now: i64) -> Result<(), StreamError> {
        self.samples += event.values.len().max(1);
        Ok(self.intake.push(event, origin, Some(now), &mut self.output)?)
    }
}

/// What was stored with a committed offset. A note that is not Watchfire's counts as none.
pub(crate) fn read_note(note: &str) -> Result<SourceNote, StateError> {
    let Some(rest) = note.strip_prefix(r#"{"watchfire":"#) else { return Ok(SourceNote::default()) };
    match rest.split([',', '}']).next().and_then(|version| version.parse().ok()) {
        Some(later @ 2..) => Err(StateError::Version(later)),
        _ => serde_json::from_str(note).map_err(StateError::damaged),
    }
}

impl<'a> Sources<'a> {
    pub(crate) fn new(context: &'a Context) -> Result<Self, StreamError> {
        let sources = context.config.engine.sources.iter().zip(&context.config.formats);
        let decoders =
            sources.map(|(source, format)| Decoder::new(&source.name, format.clone(), context.registry.clone()));
        let decoders = decoders.collect::<Result<_, _>>()?;
        Ok(Self { context, decoders, event: Observation::default(), now: 0, has_enough: false })
    }

    /// False if the record has to wait for its schema.
    fn take(&mut self, task: &mut SourceTask, record: &impl Message) -> Result<bool, StreamError> {
        let (offset, key) = (record.offset(), record.key());
        let origin = Origin { offset, key, bytes: Some(record.payload().unwrap_or_default()) };
        if !task.skip.contains(&offset) {
            match self.decoders[task.source].decode(record, &mut self.event) {
                Ok(Decoded::Waiting) => return Ok(false),
                Ok(Decoded::One) => task.push(&self.event, origin, self.now)?,
                Ok(Decoded::Many(Collected { observations, fault, .. })) => {
                    let done = if task.resumed == Some(offset) { observations.len().saturating_sub(1) } else { 0 };
                    let part = Origin { bytes: origin.bytes.filter(|_| observations.len() == 1), ..origin };
                    observations[done..].iter().try_for_each(|event| task.push(event, part, self.now))?;
                    if let Some(fault) = fault.filter(|_| task.resumed != Some(offset)) {
                        task.intake.reject(origin, fault, &mut task.output);
                    }
                }
                Err(reject) => task.intake.reject(origin, reject, &mut task.output),
            }
        }
        (task.next, task.records, task.changed) = (offset + 1, task.records + 1, true);
        Ok(true)
    }

    fn warn_of_delay(&self, task: &mut SourceTask) {
        let (topic, partition) = (&self.context.settings.sources[task.source].name, task.partition);
        let delay = task.intake.delay();
        if let Some(delay) = delay.filter(|_| !task.is_delayed).map(words::duration) {
            tracing::warn!(
                topic,
                partition,
                delay,
                "records are dated long before they arrive; check their senders' clocks"
            );
        }
        task.is_delayed = delay.is_some();
    }

    /// Samples wait in detection's memory until the slowest partition has passed them, so one that runs
    /// ahead has to stop. Detection's watermark tells of those on other instances, but late, and librdkafka takes up to
    /// a second to go on after a pause.
    fn measure_lead(&self, task: &mut SourceTask) {
        if let (Some(watermark), samples @ 1..) = (task.intake.state().watermark, std::mem::take(&mut task.samples)) {
            task.lead.push_back((watermark, samples));
        }
        let source = &self.context.settings.sources[task.source];
        let grace = source.grace(Kind::Server);
        let margin = grace + 2 * source.step(Kind::Server).millis().min(grace.max(60_000));
        // An instance that has no partition of detection cannot tell, and does not pause.
        let detection = self
            .context
            .cluster
            .exchange
            .watermarks
            .iter()
            .map(|watermarks| watermarks[task.source])
            .min()
            .unwrap_or(Some(i64::MAX));
        while task
            .lead
            .pop_front_if(|(watermark, _)| Some(*watermark - margin) <= detection.max(task.slowest))
            .is_some()
        {}
        let lead: usize = task.lead.iter().map(|(_, samples)| samples).sum();
        task.is_ahead = lead > if task.is_ahead { task.max_lead / 2 } else { task.max_lead };
    }
}

impl Processor for Sources<'_> {
    type Task = SourceTask;

    /// Batches of samples are mostly floats, which cost CPU to compress and shrink little.
    const COMPRESSION: &'static str = "none";
    const PACE: Duration = Duration::from_millis(200);

    fn name(&self) -> &'static str {
        "intake"
    }

    /// Tools that watch lag look for the sources under the configured group.
    fn group(&self, service: &str) -> String {
        service.into()
    }

    fn topics(&self) -> Vec<String> {
        self.context.settings.sources.iter().map(|source| source.name.clone()).collect()
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(SourceTask, Option<i64>), StreamError> {
        let Assigned { topic, partition, committed, offsets, probe } = assigned;
        let settings = &self.context.settings;
        let gone = || StreamError::Kafka(format!("the topic {topic} is gone"));
        let source = settings.sources.iter().position(|source| source.name == topic).ok_or_else(gone)?;
        // Offsets that an operator has reset have no note, and those past the end are of a topic that was replaced.
        let note = read_note(committed.as_ref().filter(|at| at.offset <= offsets.end).map_or("", |at| &at.note))?;
        let start = committed.map(|at| at.offset);
        let next = start.filter(|start| (offsets.start..=offsets.end).contains(start)).unwrap_or(offsets.start);
        // One offset may be left over by the marker that ends a producer's transaction.
        let state = build!(IntakeState {
            watermark: note.watermark,
            empty_for: if next + 1 < offsets.end { 0 } else { note.empty_for }
        });
        let partitions = topics::partition_count(probe, topic)?.ok_or_else(gone)?;
        let task = SourceTask {
            source,
            partition,
            partitions,
            intake: Intake::new(Arc::clone(settings), &settings.sources[source], partition, state),
            output: Output::default(),
            waiting: VecDeque::new(),
            blocked_for: Duration::ZERO,
            next,
            skip: start.map_or(0..0, |held| held + 1..note.next),
            resumed: start.filter(|&held| held < note.next),
            changed: true,
            records: 0,
            samples: 0,
            read: self.context.metrics.records.with_label_values(&[topic]),
            lead: VecDeque::new(),
            slowest: None,
            max_lead: memory::max_lead(self.context.config.max_memory, partitions),
            is_ahead: false,
            is_delayed: false,
        };
        Ok((task, start))
    }

    fn begin_round(&mut self) {
        (self.now, self.has_enough) = (Time::now().0, false);
    }

    fn handle(&mut self, task: &mut SourceTask, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        if !task.waiting.is_empty() || !self.take(task, message)? {
            task.waiting.push_back(message.detach());
        }
        // They reach detection before the next partition's.
        self.has_enough |= task.samples >= task.max_lead / 3;
        Ok(())
    }

    fn has_enough(&self) -> bool {
        self.has_enough
    }

    /// Once a producer writes to a new partition, the watermarks of the old ones no longer speak for the topic. So this
    /// is asked after reading, and before the watermarks are passed on.
    fn end_round(&mut self, mut tasks: Vec<&mut SourceTask>, probe: &Probe) -> Result<(), StreamError> {
        tasks.sort_by_key(|task| task.source);
        for tasks in tasks.chunk_by_mut(|a, b| a.source == b.source) {
            let (topic, held) = (&self.context.settings.sources[tasks[0].source].name, tasks.len());
            let has_read = tasks.iter().any(|task| task.samples > 0);
            // The first try may go to a broker that has just gone.
            let ask = || topics::partition_count(probe, topic);
            let count = if has_read { ask().or_else(|_| ask())? } else { None };
            let slowest = tasks.iter().map(|task| task.intake.state().watermark).min().flatten();
            for task in tasks {
                task.partitions = task.partitions.max(count.unwrap_or(0));
                task.slowest = slowest.filter(|_| held == task.partitions as usize);
            }
        }
        Ok(())
    }

    fn prepare(
        &mut self,
        task: &mut SourceTask,
        tick: Tick,
        records: &mut Prepared,
    ) -> Result<Option<Position>, StreamError> {
        while let Some(record) = task.waiting.pop_front() {
            if !self.take(task, &record)? {
                task.waiting.push_front(record);
                break;
            }
        }
        if let Some(heartbeat) =
            tick.heartbeat.filter(|_| tick.caught_up && task.waiting.is_empty() && task.samples == 0)
        {
            task.intake.idle(heartbeat.as_millis() as i64, &mut task.output)?;
            task.changed = true;
        }
        if let Some(heartbeat) = tick.heartbeat {
            task.blocked_for = if task.waiting.is_empty() { Duration::ZERO } else { task.blocked_for + heartbeat };
            let is_stuck = task.blocked_for > MAX_BLOCKED;
            let has_backlog = !is_stuck && (!tick.caught_up || !task.waiting.is_empty());
            task.intake.pass_time(heartbeat.as_millis() as i64, has_backlog);
            task.changed |= is_stuck;
            self.warn_of_delay(task);
        }
        self.measure_lead(task);
        if !std::mem::take(&mut task.changed) {
            return Ok(None);
        }
        records.count(&task.read, std::mem::take(&mut task.records));
        task.intake.flush(task.partitions, &mut task.output)?;
        outputs::drain(&mut task.output, Topic::Samples, self.context, records)?;
        let IntakeState { watermark, empty_for, .. } = task.intake.state();
        // One that was held before a restart and has not been read again still is.
        let held = task.intake.held_offset().or(task.resumed.filter(|&held| held == task.next));
        let next = if held.is_some() { task.next.max(task.skip.end) } else { task.next };
        let note = serde_json::to_string(&SourceNote { watchfire: 1, watermark, empty_for, next })?;
        Ok(Some(Position { offset: held.unwrap_or(task.next), note }))
    }

    fn can_go_ahead(&self, _: &SourceTask) -> bool {
        true
    }

    fn needs_backpressure(&self, task: &SourceTask) -> bool {
        task.is_ahead || task.waiting.len() >= MAX_WAITING
    }

    fn backlog(&self, task: &SourceTask) -> usize {
        task.waiting.len()
    }
}
