//! The first stage: keeps one source partition's watermark, and sends each observation to its entity's partition.

use std::ops::Range;
use std::sync::Arc;

use serde_bytes::Bytes;
use watchfire_formats::json;
use watchfire_model_health::Request;
use watchfire_state::StateError;
use watchfire_types::{Form, Inference, Kind, Observation, Reason, Reject, Time, words};

use crate::config::settings::Timing;
use crate::messages::batch::{BatchWriter, Watermark, write_key};
use crate::messages::row::Row;
use crate::{DeadLetter, Output, Settings, Source};

/// A batch is sent when it reaches this size, well under Kafka's usual limit.
const BATCH_BYTES: usize = 512 << 10;
/// A partition that was idle may wake up behind the others, so this many of its records may be late.
const WAKING_RECORDS: u32 = 1000;

/// The record that an observation came from.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub offset: i64,
    pub key: Option<&'a [u8]>,
    /// `None` if the record holds other observations too. A dead letter then has this one alone, written anew.
    pub bytes: Option<&'a [u8]>,
}

/// All that an [`Intake`] must remember across a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct IntakeState {
    /// The newest event time so far.
    pub watermark: Option<i64>,
    /// For how many milliseconds of wall time the partition has been read to its end and had no event.
    pub empty_for: i64,
}

/// A record well ahead of its partition: a gap if the next one agrees, a wrong clock if not.
struct Held {
    observation: Observation,
    offset: i64,
    key: Option<Vec<u8>>,
    bytes: Option<Vec<u8>>,
    waited: i64,
}

impl Held {
    fn origin(&self) -> Origin<'_> {
        Origin { offset: self.offset, key: self.key.as_deref(), bytes: self.bytes.as_deref() }
    }
}

/// One source partition.
pub struct Intake {
    settings: Arc<Settings>,
    source: Source,
    partition: i32,
    timing: [Timing; 2],
    state: IntakeState,
    caught_up_for: i64,
    /// How far the watermark was behind the wall clock at the last event, that event's kind, and `caught_up_for` then.
    delay: Option<(i64, Kind, i64)>,
    waking: u32,
    held: Option<Held>,
    last_doubted: Option<i64>,
    batches: Vec<BatchWriter>,
    /// For each kind, the step of the last event, and the starts of all steps since the last watermark.
    current: [Range<i64>; 2],
    steps: [Vec<i64>; 2],
    key: Vec<u8>,
    values: Vec<u8>,
}

impl Intake {
    /// Starts on a partition of one of the sources in `settings`.
    pub fn new(settings: Arc<Settings>, source: &Source, partition: i32, state: IntakeState) -> Self {
        let zone = settings.zone();
        Self {
            batches: (0..settings.partitions).map(|_| BatchWriter::default()).collect(),
            timing: Kind::ALL.map(|kind| source.timing(kind, &zone)),
            source: source.clone(),
            settings,
            partition,
            state,
            caught_up_for: 0,
            delay: None,
            waking: WAKING_RECORDS,
            held: None,
            last_doubted: None,
            current: [0..0, 0..0],
            steps: Default::default(),
            key: Vec::new(),
            values: Vec::new(),
        }
    }

    /// What to pass to [`new`](Self::new) to go on from the last [`flush`](Self::flush).
    pub fn state(&self) -> IntakeState {
        self.state
    }

    /// The offset of a record that waits for the next one. A restart must read it again.
    pub fn held_offset(&self) -> Option<i64> {
        self.held.as_ref().map(|held| held.offset)
    }

    /// Takes an observation. `now` is the wall clock, if the input has any bearing on it.
    pub fn push(
        &mut self,
        observation: &Observation,
        origin: Origin<'_>,
        now: Option<i64>,
        output: &mut Output,
    ) -> Result<(), StateError> {
        let Timing { max_future, max_jump, usual_jump, .. } = self.timing[observation.kind as usize];
        let time = observation.time.0;
        if now.is_some_and(|now| time > now + max_future) {
            let limit = words::duration(max_future);
            let detail = format!("dated {}, more than {limit} ahead of the wall clock", observation.time);
            self.refuse(observation, origin, detail, output);
            return Ok(());
        }
        let is_ahead = |watermark: Option<i64>| watermark.is_some_and(|watermark| time > watermark + usual_jump);
        if let Some(held) = self.held.take() {
            let is_doubted = !is_ahead(self.state.watermark);
            self.settle(&held, is_doubted.then_some(observation.time), now, output)?;
        }
        let is_live = now.is_some_and(|now| time > now - max_jump);
        if !is_live && is_ahead(self.state.watermark) {
            let (key, bytes) = (origin.key.map(<[u8]>::to_vec), origin.bytes.map(<[u8]>::to_vec));
            self.held = Some(Held { observation: observation.clone(), offset: origin.offset, key, bytes, waited: 0 });
            self.state.empty_for = 0;
            return Ok(());
        }
        // A host whose clock runs fast must not move the partition's past the wall's.
        self.accept(observation, origin, now, output)?;
        let delay = now.zip(self.state.watermark).map(|(now, watermark)| now - watermark);
        self.delay = delay.map(|delay| (delay, observation.kind, self.caught_up_for));
        Ok(())
    }

    /// Decides on a held record. `doubt` is the time of the next record, if that did not jump too.
    fn settle(
        &mut self,
        held: &Held,
        doubt: Option<Time>,
        now: Option<i64>,
        output: &mut Output,
    ) -> Result<(), StateError> {
        let (Some(next), Some(watermark)) = (doubt, self.state.watermark) else {
            return self.accept(&held.observation, held.origin(), now, output);
        };
        let (ahead, max_jump) = (held.observation.time, self.timing[held.observation.kind as usize].max_jump);
        let is_far = |a: i64, b: i64| (a - b).abs() > max_jump;
        // A second record from about the same future is a host with its own clock, and not a glitch.
        let is_alone = self.last_doubted.replace(ahead.0).is_none_or(|last| last == ahead.0 || is_far(last, ahead.0));
        if is_far(ahead.0, watermark) && !is_far(next.0, watermark) && is_alone {
            let detail = format!("dated {ahead}, far ahead of the records on both sides of it, at {next}");
            self.refuse(&held.observation, held.origin(), detail, output);
            return Ok(());
        }
        // It is kept, but does not move the watermark.
        self.accept(&held.observation, held.origin(), Some(watermark), output)
    }

    /// Dead-letters an observation that is dated too far ahead.
    fn refuse(&self, observation: &Observation, origin: Origin<'_>, detail: String, output: &mut Output) {
        let mut letter = self.letter(origin, Reject::new(Reason::FarFuture, detail));
        if origin.bytes.is_none() {
            (letter.bytes, letter.rewritten) = (json::encode(observation), true);
        }
        output.dead_letters.push(letter);
    }

    /// Dead-letters a record.
    pub fn reject(&self, origin: Origin<'_>, reject: Reject, output: &mut Output) {
        output.dead_letters.push(self.letter(origin, reject));
    }

    fn letter(&self, origin: Origin<'_>, reject: Reject) -> DeadLetter {
        DeadLetter {
            source: self.source.name.clone(),
            partition: self.partition,
            offset: origin.offset,
            key: origin.key.map(<[u8]>::to_vec),
            bytes: origin.bytes.unwrap_or_default().to_vec(),
            rewritten: false,
            reject,
        }
    }

    /// Notes that the partition was at its end, with no event, for that many more milliseconds.
    pub fn idle(&mut self, millis: i64, output: &mut Output) -> Result<(), StateError> {
        if let Some(held) = &mut self.held {
            held.waited += millis;
            return if held.waited >= self.source.idle_after() { self.release(output) } else { Ok(()) };
        }
        self.state.empty_for += millis;
        if self.state.empty_for >= self.source.idle_after() {
            self.waking = WAKING_RECORDS;
        }
        Ok(())
    }

    /// Notes that many more milliseconds of wall time. A partition that is behind the others with no backlog has a
    /// slow clock or is stuck, and is not waited for.
    pub fn pass_time(&mut self, millis: i64, has_backlog: bool) {
        self.caught_up_for = if has_backlog { 0 } else { self.caught_up_for + millis };
    }

    /// How long before their arrival its events are dated, if that is too long to be usual and no backlog explains it.
    pub fn delay(&self) -> Option<i64> {
        let (delay, kind, _) =
            self.delay.filter(|(.., caught_up_for)| *caught_up_for >= self.source.straggles_after())?;
        (delay > self.timing[kind as usize].usual_jump).then_some(delay)
    }

    /// Believes a held record, since nothing has come to contradict it.
    pub(crate) fn release(&mut self, output: &mut Output) -> Result<(), StateError> {
        self.held.take().map_or(Ok(()), |held| self.accept(&held.observation, held.origin(), None, output))
    }

    /// Sends every partition of the next stage its rows and this partition's watermark.
    /// `partitions` is how many the source has.
    pub fn flush(&mut self, partitions: u32, output: &mut Output) -> Result<(), StateError> {
        let mut steps = std::mem::take(&mut self.steps);
        for starts in &mut steps {
            starts.sort_unstable();
            starts.dedup();
        }
        self.current = [0..0, 0..0];
        let (IntakeState { watermark, empty_for }, caught_up_for) = (self.state, self.caught_up_for);
        let is_live = self.delay.is_some_and(|(delay, kind, _)| delay <= self.timing[kind as usize].grace);
        let watermark = Watermark { partitions, watermark, empty_for, steps, caught_up_for, is_live };
        for (target, batch) in self.batches.iter_mut().enumerate() {
            output.forward.push((target, batch.finish(&self.source.name, self.partition, Some(watermark.clone()))?));
        }
        Ok(())
    }

    /// Sends an observation on, and moves the watermark up to its time but not past `limit`.
    fn accept(
        &mut self,
        observation: &Observation,
        origin: Origin<'_>,
        limit: Option<i64>,
        output: &mut Output,
    ) -> Result<(), StateError> {
        let (kind, Time(time)) = (observation.kind, observation.time);
        let timing = &self.timing[kind as usize];
        let watermark = time.min(limit.unwrap_or(time)).max(self.state.watermark.unwrap_or(0));
        self.state = IntakeState { watermark: Some(watermark), empty_for: 0 };
        if !self.current[kind as usize].contains(&time) {
            let slot = timing.grid.slot(timing.grid.index(time));
            self.current[kind as usize] = slot.start..slot.end;
            self.steps[kind as usize].push(slot.start);
        }

        self.key.clear();
        write_key([&observation.group, &observation.entity], &mut self.key);
        self.values.clear();
        self.values.extend(observation.values.iter().flat_map(|value| value.to_le_bytes()));
        let Inference { request_id, item_id, score, label, values, .. } = &observation.inference;
        let request = Request { form: observation.form, id: request_id, item: item_id, score: *score, label: *label };
        let request = Some(request).filter(|request| request.form != Form::Samples);
        let due = if request.is_some() { self.current[kind as usize].end } else { time };
        let may_be_late = watermark - due > timing.grace || self.waking > 0;
        self.waking = self.waking.saturating_sub(1);

        let target = self.settings.partition_of(&self.key);
        let batch = &mut self.batches[target];
        let row = Row {
            kind,
            key: Bytes::new(&self.key),
            time,
            behind: (watermark - time).max(0) as u64,
            offset: origin.offset as u64,
            shape: batch.shape(observation.metrics.as_bytes()),
            values: Bytes::new(if request.is_some() { values } else { &self.values }),
            labels: Bytes::new(observation.labels.as_bytes()),
            traffic: observation.traffic.filter(|_| kind == Kind::Model),
            statistics: observation.statistics.clone(),
            request,
            original: origin.bytes.filter(|_| may_be_late).map(|bytes| (origin.key.map(Bytes::new), Bytes::new(bytes))),
        };
        batch.push(&row)?;
        if batch.bytes() >= BATCH_BYTES {
            output.forward.push((target, batch.finish(&self.source.name, self.partition, None)?));
        }
        Ok(())
    }
}
