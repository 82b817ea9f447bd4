//! Commits what the tasks have prepared: all in one transaction, but each large checkpoint in its own.

use std::sync::Arc;

use rdkafka::consumer::{Consumer, ConsumerGroupMetadata};
use rdkafka::{Offset, TopicPartitionList};

use super::{Session, Slot, given_away};
use crate::StreamError;
use crate::record::{Prepared, Record};
use crate::worker::transaction::{Outcome, TransactionalProducer};
use crate::worker::{Processor, Tick};

/// Transactions are aborted now and then, in a rebalance say. This many in a row is a failure.
const MAX_ABORTS: u32 = 20;

/// What a transaction has besides checkpoints, taken out of the slots.
struct PendingCommit {
    /// Each slot's index and records.
    parts: Vec<(usize, Prepared)>,
    offsets: TopicPartitionList,
    copies: Vec<Record>,
    group: Arc<ConsumerGroupMetadata>,
}

impl PendingCommit {
    /// `fill` sends the records. They are counted as soon as they are committed.
    fn commit(
        &self,
        producer: &TransactionalProducer<'_>,
        fill: impl FnOnce(&mut dyn FnMut(&Record)) -> Result<(), StreamError>,
    ) -> Result<Outcome, StreamError> {
        let outcome = producer.commit(fill, &self.offsets, &self.group)?;
        if matches!(outcome, Outcome::Committed) {
            self.parts.iter().for_each(|(_, records)| records.committed());
        }
        Ok(outcome)
    }

    fn records(&self) -> impl Iterator<Item = &Record> {
        self.copies.iter().chain(self.parts.iter().flat_map(|(_, records)| records.iter()))
    }
}

impl<R: Processor> Session<'_, R> {
    pub(super) fn prepare(&mut self, tick: Tick) -> Result<(), StreamError> {
        let mut index = 0;
        while let Some(slot) = self.slots.get_mut(index) {
            let tick = Tick { caught_up: tick.heartbeat.is_some() && slot.caught_up, ..tick };
            match self.processor.prepare(&mut slot.task, tick, &mut slot.records) {
                Ok(position) => (slot.position, index) = (position.or(slot.position.take()), index + 1),
                Err(error) => {
                    let Slot { topic, partition, committed, .. } = self.slots.remove(index);
                    self.halt(topic, partition, committed.map_or(0, |at| at.offset), error)?;
                    self.pause_halted()?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn commit(&mut self) -> Result<(), StreamError> {
        let (large, small): (Vec<_>, _) =
            self.prepared().partition(|&index| self.processor.is_bulky(&self.slots[index].task));
        for indices in std::iter::once(&small[..]).chain(large.chunks(1)).filter(|some| !some.is_empty()) {
            let pending = self.load(indices)?;
            let fill = |send: &mut dyn FnMut(&Record)| {
                pending.records().for_each(&mut *send);
                indices.iter().try_for_each(|&index| self.processor.send_checkpoint(&mut self.slots[index].task, send))
            };
            let outcome = pending.commit(&self.producer, fill)?;
            self.settle(pending, outcome)?;
        }
        Ok(())
    }

    /// Commits and does `work`: both at once if the tasks allow it, since a commit is mostly waiting. `work` must leave
    /// the slots in their places.
    pub(super) fn commit_during<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, StreamError>,
    ) -> Result<T, StreamError> {
        let indices = Vec::from_iter(self.prepared());
        if indices.is_empty() || !indices.iter().all(|&index| self.processor.can_go_ahead(&self.slots[index].task)) {
            return self.commit().and_then(|()| work(self));
        }
        let (pending, producer) = (self.load(&indices)?, Arc::clone(&self.producer));
        let fill = |send: &mut dyn FnMut(&Record)| {
            pending.records().for_each(send);
            Ok(())
        };
        let (worked, outcome) = std::thread::scope(|scope| {
            let commit = std::thread::Builder::new()
                .spawn_scoped(scope, || pending.commit(&producer, fill))
                .map_err(|error| StreamError::Kafka(format!("cannot start a thread for a commit: {error}")))?;
            Ok::<_, StreamError>((work(self), commit.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))))
        })?;
        self.settle(pending, outcome?).and(worked)
    }

    /// The indices of the slots that have something to commit.
    pub(super) fn prepared(&self) -> impl Iterator<Item = usize> {
        (0..self.slots.len()).filter(|&index| self.slots[index].position.is_some())
    }

    fn load(&mut self, indices: &[usize]) -> Result<PendingCommit, StreamError> {
        let group = self.group.clone().filter(|_| !self.consumer.assignment_lost()).ok_or_else(given_away)?;
        let mut pending =
            PendingCommit { parts: Vec::new(), offsets: TopicPartitionList::new(), copies: Vec::new(), group };
        for &index in indices {
            if let Slot { topic, partition, position: Some(position), records, .. } = &mut self.slots[index] {
                let mut element = pending.offsets.add_partition(topic, *partition);
                element.set_offset(Offset::Offset(position.offset))?;
                element.set_metadata(&position.note);
                pending.copies.push(self.backup.record(topic, *partition, position)?);
                pending.parts.push((index, std::mem::take(records)));
            }
        }
        Ok(pending)
    }

    fn settle(&mut self, pending: PendingCommit, outcome: Outcome) -> Result<(), StreamError> {
        match outcome {
            Outcome::Committed => {
                self.runtime.metrics.commits.with_label_values(&[self.processor.name()]).inc();
                for (index, _) in pending.parts {
                    let slot = &mut self.slots[index];
                    (slot.committed, slot.aborts) = (slot.position.take(), 0);
                    self.processor.committed(&mut slot.task);
                }
            }
            Outcome::Aborted(cause)
                if pending.parts.iter().any(|(index, _)| self.slots[*index].aborts == MAX_ABORTS) =>
            {
                return Err(StreamError::Kafka(cause));
            }
            Outcome::Aborted(cause) => {
                for (index, records) in pending.parts {
                    let slot = &mut self.slots[index];
                    (slot.records, slot.aborts) = (records, slot.aborts + 1);
                }
                tracing::warn!(stage = self.processor.name(), cause, "a transaction was aborted; trying it again");
                self.runtime.metrics.failures.with_label_values(&[self.processor.name()]).inc();
            }
        }
        Ok(())
    }
}
