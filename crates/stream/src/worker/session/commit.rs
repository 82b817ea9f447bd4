//! Commits what the tasks have prepared: all in one transaction, but each large snapshot in its own.

use rdkafka::consumer::Consumer;
use rdkafka::{Offset, TopicPartitionList};

use super::{Session, Slot, given_away};
use crate::StreamError;
use crate::record::Record;
use crate::worker::transaction::Outcome;
use crate::worker::{Position, Role, Tick};

/// Transactions are aborted now and then, in a rebalance say. This many in a row is a failure.
const MAX_ABORTS: u32 = 20;

impl<R: Role> Session<'_, R> {
    pub(super) fn commit(&mut self, tick: Tick) -> Result<(), StreamError> {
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
}
