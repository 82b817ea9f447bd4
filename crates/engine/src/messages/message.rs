//! The messages of the stages that take their input in order of event time: items, and how far their sender has come.

use watchfire_state::{Migrate, Persist, StateError, v2};

use super::signal::{Progress, SubstreamId};
use crate::Output;

/// A record is sent when it reaches this size, well under Kafka's usual limit.
const RECORD_BYTES: usize = 256 << 10;

/// Something that belongs to a step of a substream.
pub(crate) trait Timed {
    /// The substream, and the end of the step.
    fn when(&self) -> (&SubstreamId, i64);

    /// Whether it serves all sources of its kind and step, and so must not wait for its own if that straggles.
    fn is_shared(&self) -> bool {
        false
    }
}

#[derive(Persist)]
#[persist(v2::Message<T::Record>)]
pub(crate) enum Message<T> {
    Item(T),
    /// From that partition. Every partition of the next stage gets it.
    Progress(u32, Vec<Progress>),
}

/// Packs messages into few records, because Kafka's cost is by the record.
#[derive(Default)]
pub(crate) struct Sender {
    /// What the next stage was last told.
    progress: Vec<Progress>,
}

impl Sender {
    /// Sends each item to its partition, and then the progress to all if it is new.
    /// `place` is this partition and the number of them.
    pub(crate) fn send<T: Persist>(
        &mut self,
        items: impl Iterator<Item = (usize, T)>,
        progress: Option<Vec<Progress>>,
        [partition, partitions]: [u32; 2],
        output: &mut Output,
    ) -> Result<(), StateError>
    where
        v2::Message<T::Record>: Migrate,
    {
        let mut records = vec![Vec::new(); partitions as usize];
        let mut add = |target: usize, message: &Message<T>| {
            let record = &mut records[target];
            if record.len() >= RECORD_BYTES {
                output.forward.push((target, std::mem::take(record)));
            }
            watchfire_state::append(message, record)
        };
        for (target, item) in items {
            add(target, &Message::Item(item))?;
        }
        if let Some(progress) = progress.filter(|progress| *progress != self.progress) {
            let message = Message::Progress(partition, progress.clone());
            (0..partitions as usize).try_for_each(|target| add(target, &message))?;
            self.progress = progress;
        }
        output.forward.extend(records.into_iter().enumerate().filter(|(_, record)| !record.is_empty()));
        Ok(())
    }
}
