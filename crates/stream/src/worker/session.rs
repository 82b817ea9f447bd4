//! One life of a worker: from connecting until the service stops or something fails.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerGroupMetadata};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Message, Offset, TopicPartitionList};

use super::member::{Member, Rebalance, only};
use super::offsets::{self, plain};
use super::orphans::Orphans;
use super::transaction::{Outcome, Transactor};
use super::{Assigned, Position, Role, Tick};
use crate::clients::{Probe, TIMEOUT};
use crate::outputs::Record;
use crate::service::Context;
use crate::{StreamError, topics};

/// A round of reading ends when this has passed and nothing more waits, or at the latest after the longer time.
const SHORT_ROUND: Duration = Duration::from_millis(80);
const LONG_ROUND: Duration = Duration::from_millis(400);
const BEAT: Duration = Duration::from_secs(1);
/// Transactions are aborted now and then, in a rebalance say. This many in a row is a failure.
const MAX_ABORTS: u32 = 20;
/// A partition that has records and gives none for so many beats needs a new consumer.
const MAX_STALLED_BEATS: u32 = 60;

pub(super) struct Session<'a, R: Role> {
    role: &'a mut R,
    context: &'a Context,
    consumer: BaseConsumer<Member>,
    probe: Probe,
    transactor: Transactor<'a>,
    slots: Vec<Slot<R::Task>>,
    /// The group's generation in which it last made sure of its partitions. It goes with every commit, which is what
    /// fences an instance that has lost them.
    group: Option<Arc<ConsumerGroupMetadata>>,
    last_beat: Instant,
}

/// An assigned partition.
struct Slot<T> {
    topic: String,
    partition: i32,
    task: T,
    /// How far it had been read at the last beat, where its end was, and for how many beats it has been stuck between.
    read: i64,
    end: i64,
    stalled: u32,
    caught_up: bool,
    paused: bool,
    /// Prepared and not yet committed.
    records: Vec<Record>,
    position: Option<Position>,
    committed: Option<Position>,
    aborts: u32,
}

impl<'a, R: Role> Session<'a, R> {
    pub(super) fn connect(role: &'a mut R, context: &'a Context) -> Result<Self, StreamError> {
        let (kafka, name) = (&context.config.kafka, role.name());
        // Tools that watch lag look for the sources under the configured group.
        let group = if name == "intake" { kafka.group.clone() } else { format!("{}-{name}", kafka.group) };
        let transactor = Transactor::connect(context, name, R::COMPRESSION)?;
        let mut config = kafka.consumer(&group);
        // A static member that restarts gets its partitions back at once, without a rebalance.
        let consumer: BaseConsumer<Member> =
            config.set("group.instance.id", &kafka.instance).create_with_context(Member::default())?;
        let (probe, slots, last_beat) = (kafka.probe()?, Vec::new(), Instant::now());
        Ok(Self { role, context, consumer, probe, transactor, slots, group: None, last_beat })
    }

    pub(super) fn run(mut self) -> Result<(), StreamError> {
        let result = self.work();
        self.consumer.context().leave();
        // Closing a consumer has no deadline, and nothing that comes next needs it to be closed.
        let consumer = self.consumer;
        let closing = std::thread::spawn(move || drop(consumer));
        let deadline = Instant::now() + BEAT;
        while !closing.is_finished() && Instant::now() < deadline {
            std::thread::sleep(BEAT / 100);
        }
        result
    }

    fn work(&mut self) -> Result<(), StreamError> {
        let topics = self.role.topics();
        let (names, mut orphans) = (Vec::from_iter(topics.iter().map(String::as_str)), Orphans::new());
        self.consumer.subscribe(&names)?;
        while !self.context.status.is_stopping() {
            self.role.begin_round();
            let events = self.read()?;
            self.role.end_round(self.slots.iter_mut().map(|slot| &mut slot.task).collect(), &self.probe)?;
            events.into_iter().try_for_each(|event| self.rebalance(event))?;
            let elapsed = self.last_beat.elapsed();
            let beat = (elapsed >= BEAT).then(|| {
                let obstacle = self.survey(&topics).unwrap_or_else(|error| Some(error.to_string()));
                self.context.status.set(self.role.name(), obstacle.as_deref());
                self.last_beat = Instant::now();
                // Time spent waiting for a broker is not time in which a partition was seen to be empty.
                elapsed.min(2 * BEAT)
            });
            if let Some(Slot { topic, partition, .. }) = self.slots.iter().find(|slot| slot.stalled > MAX_STALLED_BEATS)
            {
                return Err(StreamError::Kafka(format!("partition {partition} of {topic} has records, and none come")));
            }
            // Taking turns to go first, so that a partition whose work is slow does not starve the others.
            let turn = self.slots.len().min(1);
            self.slots.rotate_left(turn);
            self.commit(Tick { beat, ..Tick::default() })?;
            self.pause()?;
            if R::MAY_GROW && orphans.are_there(&self.consumer, &self.probe, &topics).unwrap_or(false) {
                tracing::info!(stage = self.role.name(), "a partition has no owner; asking for a rebalance");
                self.consumer.unsubscribe();
                self.consumer.subscribe(&names)?;
            }
        }
        self.commit(Tick { last: true, ..Tick::default() })
    }

    /// A rebalance ends the reading.
    fn read(&mut self) -> Result<Vec<Rebalance>, StreamError> {
        let mut began = Instant::now();
        let (mut wait, mut current, mut work) = (Duration::ZERO, 0, 0);
        // Waking up is most of what an idle instance costs.
        let is_busy = R::IS_ATTENTIVE
            || self
                .slots
                .iter()
                .any(|slot| self.role.backlog(&slot.task) > 0 || slot.position.is_some() || slot.paused);
        let mut length = if is_busy { SHORT_ROUND } else { LONG_ROUND };
        loop {
            let message = match self.consumer.poll(wait) {
                Some(message) => message,
                None => {
                    let events = self.consumer.context().events();
                    wait = length.saturating_sub(began.elapsed());
                    // A poll of under a millisecond spins.
                    if events.is_empty() && wait > Duration::from_millis(2) {
                        continue;
                    }
                    return Ok(events);
                }
            };
            if !wait.is_zero() && length == LONG_ROUND {
                began = Instant::now();
            }
            (wait, length) = (Duration::ZERO, SHORT_ROUND);
            let message = match message {
                Ok(message) => message,
                Err(error) if is_fatal(&error) => return Err(error.into()),
                // Already logged, and librdkafka tries again by itself.
                Err(_) if began.elapsed() < LONG_ROUND => continue,
                Err(_) => return Ok(Vec::new()),
            };
            let (topic, partition) = (message.topic(), message.partition());
            let matches = |slot: &Slot<R::Task>| slot.partition == partition && slot.topic == topic;
            if !self.slots.get(current).is_some_and(matches) {
                let Some(found) = self.slots.iter().position(matches) else { continue };
                current = found;
            }
            self.role.handle(&mut self.slots[current].task, &message)?;
            // Reading the clock costs as much as a tenth of a small record.
            work += 100 + message.payload_len();
            if work > 20_000 {
                work = 0;
                if began.elapsed() >= LONG_ROUND || self.role.has_enough() {
                    return Ok(Vec::new());
                }
            }
        }
    }

    fn rebalance(&mut self, event: Rebalance) -> Result<(), StreamError> {
        match event {
            Rebalance::Revoked(partitions) => {
                tracing::info!(stage = self.role.name(), partitions = partitions.count(), "giving up partitions");
                // librdkafka would remember a pause for when the partition comes back.
                self.consumer.resume(&partitions)?;
                self.slots.retain(|slot| partitions.find_partition(&slot.topic, slot.partition).is_none());
                Ok(())
            }
            Rebalance::Assigned(given) => {
                // A static member can get back a topic that its config no longer has.
                let topics = self.role.topics();
                let partitions = only(&given, |topic, _| topics.iter().any(|own| own == topic));
                let opened = self.renew().and_then(|()| self.open(partitions));
                self.consumer.incremental_assign(opened.as_ref().unwrap_or(&TopicPartitionList::new()))?;
                opened?;
                // Every new partition says where it stands before any is read, so none is taken for idle.
                self.commit(Tick::default())
            }
        }
    }

    /// Takes the new generation. One that was evicted in the midst of a rebalance is not told so, and another
    /// instance may have worked on its partitions since.
    fn renew(&mut self) -> Result<(), StreamError> {
        self.group = self.consumer.group_metadata().map(Arc::new);
        let committed = offsets::committed(&self.consumer, list(self.slots.iter()))?;
        if self.slots.iter().map(|slot| &slot.committed).eq(&committed) { Ok(()) } else { Err(given_away()) }
    }

    /// Restores each partition's task, and gives the offsets to read from.
    fn open(&mut self, partitions: TopicPartitionList) -> Result<TopicPartitionList, StreamError> {
        if partitions.count() == 0 {
            return Ok(partitions);
        }
        tracing::info!(stage = self.role.name(), partitions = partitions.count(), "taking up partitions");
        self.context.status.set(self.role.name(), Some("restoring state"));
        let committed = offsets::committed(&self.consumer, partitions.clone())?;
        let (oldest, newest) = (
            offsets::ends(&self.probe, &partitions, Offset::Beginning)?,
            offsets::ends(&self.probe, &partitions, Offset::End)?,
        );
        for ((mut element, committed), (oldest, end)) in
            partitions.elements().into_iter().zip(committed).zip(oldest.into_iter().zip(newest))
        {
            let (topic, partition) = (element.topic().to_owned(), element.partition());
            let assigned = Assigned {
                topic: &topic,
                partition,
                committed: committed.clone(),
                offsets: oldest..end,
                probe: &self.probe,
            };
            let (task, wanted) = self.role.open(assigned)?;
            let mut start = wanted.unwrap_or(oldest).max(oldest);
            if start > end && start > self.probe.fetch_watermarks(&topic, partition, TIMEOUT)?.1 {
                tracing::error!(
                    topic,
                    partition,
                    "the partition is shorter than its committed offset; reading it anew"
                );
                start = oldest;
            }
            if let Some(lost @ 1..) = wanted.map(|wanted| oldest - wanted) {
                tracing::error!(topic, partition, lost, "retention removed records before they were read");
                self.context.metrics.expired.with_label_values(&[&topic]).inc_by(lost as u64);
            }
            element.set_offset(Offset::Offset(start))?;
            let (records, position, [stalled, aborts]) = (Vec::new(), None, [0; 2]);
            self.slots.push(Slot {
                topic,
                partition,
                task,
                read: start,
                end,
                stalled,
                aborts,
                committed,
                caught_up: false,
                paused: false,
                records,
                position,
            });
        }
        Ok(partitions)
    }

    /// Measures lag and finds the partitions that have been read to their end. Gives what stands in the way of
    /// being ready, if anything.
    fn survey(&mut self, topics: &[String]) -> Result<Option<String>, StreamError> {
        self.slots.iter_mut().for_each(|slot| slot.caught_up = false);
        let mut lags = vec![0; topics.len()];
        let mut obstacle = None;
        if self.slots.is_empty() {
            for topic in topics {
                // A source that does not exist yet is no obstacle: it is taken up when it appears.
                if topics::partition_count(&self.probe, topic)?.is_some() && self.group.is_none() {
                    obstacle = Some("joining its group".into());
                }
            }
        } else {
            let ends = offsets::ends(&self.probe, &list(self.slots.iter()), Offset::End)?;
            let positions = self.consumer.position()?;
            for (slot, end) in self.slots.iter_mut().zip(ends) {
                let position = positions.find_partition(&slot.topic, slot.partition).and_then(|at| plain(at.offset()));
                let position = position.unwrap_or(slot.read);
                let is_stuck =
                    std::mem::replace(&mut slot.read, position) == position && position < slot.end && !slot.paused;
                slot.stalled = if is_stuck { slot.stalled + 1 } else { 0 };
                slot.caught_up = position >= std::mem::replace(&mut slot.end, end);
                if let Some(index) = topics.iter().position(|topic| *topic == slot.topic) {
                    lags[index] += (end - position).max(0) + self.role.backlog(&slot.task) as i64;
                }
                if self.role.is_restoring(&slot.task) {
                    obstacle = Some("replaying input since the last snapshot".into());
                }
            }
        }
        for (topic, lag) in topics.iter().zip(lags) {
            self.context.metrics.lag.with_label_values(&[self.role.name(), topic]).set(lag);
        }
        Ok(obstacle)
    }

    fn commit(&mut self, tick: Tick) -> Result<(), StreamError> {
        for slot in &mut self.slots {
            let tick = Tick { caught_up: tick.beat.is_some() && slot.caught_up, ..tick };
            slot.position = self.role.prepare(&mut slot.task, tick, &mut slot.records)?.or(slot.position.take());
        }
        let changed = (0..self.slots.len()).filter(|&index| self.slots[index].position.is_some());
        let (large, small): (Vec<_>, _) = changed.partition(|&index| self.role.is_bulky(&self.slots[index].task));
        std::iter::once(&small[..])
            .chain(large.chunks(1))
            .filter(|some| !some.is_empty())
            .try_for_each(|some| self.transact(some))
    }

    /// Commits what the slots with those indices have prepared.
    fn transact(&mut self, indices: &[usize]) -> Result<(), StreamError> {
        let mut offsets = TopicPartitionList::new();
        for Slot { topic, partition, position, .. } in indices.iter().map(|&index| &self.slots[index]) {
            if let Some(Position { offset, note }) = position {
                let mut element = offsets.add_partition(topic, *partition);
                element.set_offset(Offset::Offset(*offset))?;
                element.set_metadata(note);
            }
        }
        let group = self.group.clone().filter(|_| !self.consumer.assignment_lost()).ok_or_else(given_away)?;
        let fill = |send: &mut dyn FnMut(&Record)| {
            indices.iter().try_for_each(|&index| {
                self.slots[index].records.iter().for_each(&mut *send);
                self.role.send_snapshot(&mut self.slots[index].task, send)
            })
        };
        match self.transactor.commit(fill, &offsets, &group)? {
            Outcome::Committed => {
                self.context.metrics.commits.with_label_values(&[self.role.name()]).inc();
                for &index in indices {
                    let slot = &mut self.slots[index];
                    (slot.records, slot.committed, slot.aborts) = (Vec::new(), slot.position.take(), 0);
                    self.role.committed(&mut slot.task);
                }
            }
            Outcome::Aborted(cause) if indices.iter().any(|&index| self.slots[index].aborts == MAX_ABORTS) => {
                return Err(StreamError::Kafka(cause));
            }
            Outcome::Aborted(cause) => {
                indices.iter().for_each(|&index| self.slots[index].aborts += 1);
                tracing::warn!(stage = self.role.name(), cause, "a transaction was aborted; trying it again");
                self.context.metrics.failures.with_label_values(&[self.role.name()]).inc();
            }
        }
        Ok(())
    }

    fn pause(&mut self) -> Result<(), StreamError> {
        for slot in self.slots.iter_mut().filter(|slot| self.role.is_full(&slot.task) != slot.paused) {
            slot.paused = !slot.paused;
            let partition = list(std::iter::once(&*slot));
            if slot.paused { self.consumer.pause(&partition) } else { self.consumer.resume(&partition) }?;
        }
        let paused = self.slots.iter().filter(|slot| slot.paused).count();
        self.context.metrics.paused.with_label_values(&[self.role.name()]).set(paused as i64);
        Ok(())
    }
}

fn given_away() -> StreamError {
    StreamError::Kafka("the group gave this instance's partitions away".into())
}

fn list<'a, T: 'a>(slots: impl Iterator<Item = &'a Slot<T>>) -> TopicPartitionList {
    let mut list = TopicPartitionList::new();
    for slot in slots {
        list.add_partition(&slot.topic, slot.partition);
    }
    list
}

/// Whether the consumer cannot go on. One whose offset has expired starts again, and then reports the loss.
fn is_fatal(error: &KafkaError) -> bool {
    matches!(
        error,
        KafkaError::MessageConsumptionFatal(_)
            | KafkaError::MessageConsumption(RDKafkaErrorCode::AutoOffsetReset | RDKafkaErrorCode::FencedInstanceId)
    )
}
