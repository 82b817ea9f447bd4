//! A partition's checkpoints: in the changelog topic, which is the durable copy, and in sled, which is the quick one.
//!
//! Each checkpoint has an id, which is written to both and is also the note of every later offset commit.
//! sled is written after the transaction, and is trusted only if its id is the committed one. So a folder
//! that is stale, ahead, foreign or damaged is noticed, and rebuilt from the changelog.

mod changelog;
mod scheduler;

use std::time::Duration;

use backon::BlockingRetryable;
use watchfire_state::{Put, StateError};

use self::changelog::Changelog;
use crate::retry;
use crate::store::{ID_KEY, PartitionStore};

pub use self::scheduler::CheckpointScheduler;
use crate::record::Record;
pub use crate::store::Values;
use crate::worker::Assigned;
use crate::{Runtime, StreamError, TopicId};

/// The first part of a [`CheckpointId`].
const FORMAT: u8 = 2;

/// Names a checkpoint: the format version, the input offset that it stands at, and a number that no other has.
#[derive(Clone, Default, PartialEq)]
struct CheckpointId(String);

impl CheckpointId {
    fn new(offset: i64) -> Self {
        Self(format!("{FORMAT} {offset} {}", jiff::Timestamp::now().as_nanosecond()))
    }

    fn offset(&self) -> Option<i64> {
        let mut parts = self.0.split(' ');
        parts.next()?.parse().ok().filter(|format| (1..=FORMAT).contains(format))?;
        parts.next()?.parse().ok()
    }

    /// Why it has no [`offset`](Self::offset).
    fn fault(&self) -> StateError {
        let format = self.0.split(' ').next().and_then(|format| format.parse().ok()).filter(|&format| format > FORMAT);
        format.map_or(StateError::Incomplete("its checkpoint has no offset"), StateError::Version)
    }

    /// Takes the id out of a checkpoint's values.
    fn take(values: &mut Values) -> Option<Self> {
        let (_, text) = values.swap_remove(values.iter().position(|(key, _)| key == ID_KEY)?);
        String::from_utf8(text).ok().map(Self)
    }
}

/// Makes a stage of a checkpoint's values.
pub type Load<S> = fn(Values) -> Result<S, StateError>;

/// Takes and restores the checkpoints of one partition.
pub struct Checkpointer {
    changelog: Changelog,
    store: PartitionStore,
    id: CheckpointId,
    is_pending: bool,
    last_bytes: usize,
}

impl Checkpointer {
    /// Finds the partition's last checkpoint. Gives the stage as it was then, and the offset that it stood at.
    pub fn restore<S>(
        runtime: &Runtime,
        name: &str,
        topic: TopicId,
        assigned: &Assigned<'_>,
        load: Load<S>,
    ) -> Result<(Self, Option<(S, i64)>), StreamError> {
        let partition = assigned.partition;
        let mut checkpointer = Self {
            changelog: Changelog::new(topic, partition),
            store: runtime.store.partition(&format!("{name}-{partition}")),
            id: CheckpointId::default(),
            is_pending: false,
            last_bytes: 0,
        };
        let wanted =
            assigned.committed.as_ref().map(|at| CheckpointId(at.note.clone())).filter(|id| id.offset().is_some());
        let local = wanted.as_ref().and_then(|wanted| {
            let values = checkpointer.store.read(&wanted.0)?;
            let loaded = checkpointer.load(values, wanted.clone(), load);
            loaded.inspect_err(|error| tracing::warn!(stage = name, partition, %error, "sled's copy is unusable")).ok()
        });
        let (from, restored) = match local {
            Some(restored) => ("sled", Some(restored)),
            None => {
                let restored = checkpointer.rebuild(runtime, name, assigned, wanted.as_ref(), load)?;
                (if restored.is_some() { "changelog" } else { "nothing" }, restored)
            }
        };
        tracing::debug!(stage = name, partition, from, "restored");
        runtime.metrics.restores.with_label_values(&[name, from]).inc();
        Ok((checkpointer, restored))
    }

    fn rebuild<S>(
        &mut self,
        runtime: &Runtime,
        name: &str,
        assigned: &Assigned<'_>,
        wanted: Option<&CheckpointId>,
        load: Load<S>,
    ) -> Result<Option<(S, i64)>, StreamError> {
        let read = || {
            let (mut values, is_empty) = self.changelog.read(runtime, assigned.probe).map_err(Err)?;
            let id = CheckpointId::take(&mut values);
            if wanted.is_none() || id.as_ref() == wanted { Ok((values, id)) } else { Err(Ok((values, id, is_empty))) }
        };
        let may_come = |other: &Result<_, _>| matches!(other, Ok((_, _, false))) && !runtime.status.is_stopping();
        // An open transaction hides the changelog's end.
        let pauses = retry::every(Duration::from_millis(500), runtime.kafka.open_transaction_wait());
        let (values, id) = match read.retry(pauses).when(may_come).call() {
            Ok(found) => found,
            Err(_) if runtime.status.is_stopping() => {
                return Err(StreamError::Kafka("stopped while waiting for the changelog".into()));
            }
            Err(other) => {
                let ((values, id, _), topic, partition) = (other?, assigned.topic, assigned.partition);
                tracing::error!(
                    topic,
                    partition,
                    "Kafka has lost a checkpoint or committed offsets; events may be missing or come twice"
                );
                runtime.metrics.failures.with_label_values(&[name]).inc();
                (values, id)
            }
        };
        self.store.clear();
        let Some(id) = id else { return Ok(None) };
        self.store.write(&id.0, |put| {
            values.iter().for_each(|(key, value)| put(key, Some(value)));
            Ok(())
        });
        self.load(values, id, load).map(Some)
    }

    fn load<S>(&mut self, values: Values, id: CheckpointId, load: Load<S>) -> Result<(S, i64), StreamError> {
        let offset = id.offset().ok_or_else(|| id.fault())?;
        self.last_bytes = values.iter().map(|(key, value)| self.changelog.note_size(key, value.len())).sum();
        self.id = id;
        Ok((load(values)?, offset))
    }

    /// The next commit is to have a checkpoint that stands at that offset.
    pub fn begin(&mut self, offset: i64) {
        (self.id, self.is_pending) = (CheckpointId::new(offset), true);
    }

    /// Whether one has begun that is not committed yet.
    pub fn is_pending(&self) -> bool {
        self.is_pending
    }

    /// Sends what `save` gives to the changelog, within the transaction.
    pub fn send(
        &mut self,
        save: impl FnOnce(&mut Put<'_>) -> Result<(), StateError>,
        send: &mut dyn FnMut(&Record),
    ) -> Result<(), StreamError> {
        self.last_bytes = 0;
        save(&mut |key, value| {
            self.last_bytes += value.map_or(0, <[u8]>::len);
            self.changelog.write(key, value, send);
        })?;
        self.changelog.write(ID_KEY, Some(self.id.0.as_bytes()), send);
        Ok(())
    }

    /// The values are written anew for sled, which is cheaper than keeping them.
    pub fn committed(&mut self, save: impl FnOnce(&mut Put<'_>) -> Result<(), StateError>) {
        self.is_pending = false;
        self.store.write(&self.id.0, save);
    }

    /// What to store with the committed offset.
    pub fn note(&self) -> String {
        self.id.0.clone()
    }

    /// The size of the last checkpoint that was taken or loaded.
    pub fn last_bytes(&self) -> usize {
        self.last_bytes
    }
}
