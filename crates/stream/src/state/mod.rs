//! A partition's snapshots: in the [`changelog`], which is the durable copy, and in sled, which is the quick one.
//!
//! Each snapshot has a [`Stamp`], which is written to both and is also the note of every later offset commit.
//! sled is written after the transaction, and is trusted only if its stamp is the committed one. So a folder
//! that is stale, ahead, foreign or damaged is noticed, and rebuilt from the changelog.

mod changelog;
mod store;

use std::time::{Duration, Instant};

use watchfire_engine::Stage;

use self::changelog::Changelog;
use self::store::Shelf;
pub(crate) use self::store::Store;
use crate::StreamError;
use crate::record::Record;
use crate::service::Context;
use crate::topics::Topic;
use crate::worker::Assigned;

/// The stamp's key. A stage's keys are text or start with it.
const STAMP: &[u8] = b"\0stamp";
/// An open transaction hides the changelog's end until it times out, which takes at most this long.
const PATIENCE: Duration = Duration::from_secs(45);

type Values = Vec<(Vec<u8>, Vec<u8>)>;

/// Names a snapshot: the format version, the input offset that it stands at, and a number that no other has.
#[derive(Clone, Default, PartialEq)]
struct Stamp(String);

impl Stamp {
    fn new(offset: i64) -> Self {
        Self(format!("1 {offset} {}", jiff::Timestamp::now().as_nanosecond()))
    }

    fn offset(&self) -> Option<i64> {
        self.0.strip_prefix("1 ")?.split(' ').next()?.parse().ok()
    }

    /// Takes the stamp out of a snapshot's values.
    fn take(values: &mut Values) -> Option<Self> {
        let (_, text) = values.swap_remove(values.iter().position(|(key, _)| key == STAMP)?);
        String::from_utf8(text).ok().map(Self)
    }
}

pub(crate) struct Snapshots {
    changelog: Changelog,
    shelf: Shelf,
    stamp: Stamp,
    is_pending: bool,
    last_bytes: usize,
}

impl Snapshots {
    /// Finds the partition's last snapshot. Gives the stage as it was then, and the offset that it stood at.
    pub(crate) fn restore<S: Stage>(
        context: &Context,
        name: &str,
        topic: Topic,
        assigned: &Assigned<'_>,
    ) -> Result<(Self, Option<(S, i64)>), StreamError> {
        let partition = assigned.partition;
        let mut snapshots = Self {
            changelog: Changelog::new(topic, partition),
            shelf: context.store.shelf(&format!("{name}-{partition}")),
            stamp: Stamp::default(),
            is_pending: false,
            last_bytes: 0,
        };
        let wanted =
            assigned.committed.as_ref().map(|at| Stamp(at.note.clone())).filter(|stamp| stamp.offset().is_some());
        let local = wanted.as_ref().and_then(|wanted| {
            let values = snapshots.shelf.read(wanted)?;
            let loaded = snapshots.load(values, wanted.clone());
            loaded.inspect_err(|error| tracing::warn!(stage = name, partition, %error, "sled's copy is unusable")).ok()
        });
        let (from, restored) = match local {
            Some(restored) => ("sled", Some(restored)),
            None => {
                let restored = snapshots.rebuild(context, name, assigned, wanted.as_ref())?;
                (if restored.is_some() { "changelog" } else { "nothing" }, restored)
            }
        };
        tracing::debug!(stage = name, partition, from, "restored");
        context.metrics.restores.with_label_values(&[name, from]).inc();
        Ok((snapshots, restored))
    }

    fn rebuild<S: Stage>(
        &mut self,
        context: &Context,
        name: &str,
        assigned: &Assigned<'_>,
        wanted: Option<&Stamp>,
    ) -> Result<Option<(S, i64)>, StreamError> {
        let began = Instant::now();
        let (values, stamp) = loop {
            let (mut values, is_empty) = self.changelog.read(context, assigned.probe)?;
            let stamp = Stamp::take(&mut values);
            if wanted.is_none() || stamp.as_ref() == wanted {
                break (values, stamp);
            }
            if is_empty || began.elapsed() > PATIENCE {
                let (topic, partition) = (assigned.topic, assigned.partition);
                tracing::error!(
                    topic,
                    partition,
                    "Kafka has lost a snapshot or committed offsets; events may be missing or come twice"
                );
                context.metrics.failures.with_label_values(&[name]).inc();
                break (values, stamp);
            }
            if context.status.is_stopping() {
                return Err(StreamError::Kafka("stopped while waiting for the changelog".into()));
            }
            std::thread::sleep(Duration::from_millis(500));
        };
        self.shelf.clear();
        let Some(stamp) = stamp else { return Ok(None) };
        self.shelf.write(&stamp, |put| {
            values.iter().for_each(|(key, value)| put(key, Some(value)));
            Ok(())
        });
        self.load(values, stamp).map(Some)
    }

    fn load<S: Stage>(&mut self, values: Values, stamp: Stamp) -> Result<(S, i64), StreamError> {
        let unknown = || StreamError::Setup("the stored state is of a later release; run that release".into());
        let offset = stamp.offset().ok_or_else(unknown)?;
        self.last_bytes = values.iter().map(|(key, value)| self.changelog.note_size(key, value.len())).sum();
        self.stamp = stamp;
        Ok((S::load(values)?, offset))
    }

    /// The next commit is to have a snapshot that stands at that offset.
    pub(crate) fn begin(&mut self, offset: i64) {
        (self.stamp, self.is_pending) = (Stamp::new(offset), true);
    }

    /// Whether one has begun that is not committed yet.
    pub(crate) fn is_pending(&self) -> bool {
        self.is_pending
    }

    pub(crate) fn send(&mut self, stage: &impl Stage, send: &mut dyn FnMut(&Record)) -> Result<(), StreamError> {
        self.last_bytes = 0;
        stage.save(&mut |key, value| {
            self.last_bytes += value.map_or(0, <[u8]>::len);
            self.changelog.write(key, value, send);
        })?;
        self.changelog.write(STAMP, Some(self.stamp.0.as_bytes()), send);
        Ok(())
    }

    /// The values are written anew for sled, which is cheaper than keeping them.
    pub(crate) fn committed(&mut self, stage: &mut impl Stage) {
        self.is_pending = false;
        self.shelf.write(&self.stamp, |put| stage.save(put));
        stage.saved();
    }

    /// What to store with the committed offset.
    pub(crate) fn note(&self) -> String {
        self.stamp.0.clone()
    }

    /// The size of the last snapshot that was taken or loaded.
    pub(crate) fn last_bytes(&self) -> usize {
        self.last_bytes
    }
}
