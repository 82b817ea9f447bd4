//! Puts what all partitions of the stage before have sent in order of event time.
//!
//! Sources of the same kind and step wait for each other, since one product's models, or one host's metrics,
//! may be spread over them. A quiet source holds nobody up.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};
use watchfire_types::{Kind, Step};

use crate::messages::message::Timed;
use crate::messages::signal::{Progress, Signal, SubstreamId};

#[derive(Persist)]
#[persist(v2::EventTimeQueue<T::Record>)]
pub(crate) struct EventTimeQueue<T> {
    /// What each partition of the stage before last said.
    progress: Vec<Option<Vec<Progress>>>,
    slowest: Option<Vec<Progress>>,
    waiting: BTreeMap<(Kind, Step), BTreeMap<i64, Vec<T>>>,
}

impl<T: Timed> EventTimeQueue<T> {
    pub(crate) fn new(partitions: u32) -> Self {
        Self { progress: vec![None; partitions as usize], slowest: None, waiting: BTreeMap::new() }
    }

    pub(crate) fn push(&mut self, item: T) {
        let (substream, time) = item.when();
        self.waiting.entry((substream.kind, substream.step)).or_default().entry(time).or_default().push(item);
    }

    pub(crate) fn advance(&mut self, partition: u32, substreams: Vec<Progress>) {
        if let Some(progress) = self.progress.get_mut(partition as usize) {
            *progress = Some(substreams);
        }
        self.slowest = self.find_slowest();
    }

    /// All items of the earliest step that is complete.
    pub(crate) fn pop(&mut self) -> Option<Vec<T>> {
        let progress = self.slowest.as_ref()?;
        self.waiting.iter_mut().find_map(|(&(kind, step), times)| {
            let earliest = times.first_entry()?;
            let is_own =
                |substream: &SubstreamId| earliest.get().iter().any(|item| item.when().0.source == substream.source);
            let holds = |Progress { substream, until, quiet, .. }: &Progress| {
                (substream.kind, substream.step) == (kind, step)
                    && until < earliest.key()
                    && (!quiet || is_own(substream))
            };
            (!progress.iter().any(holds)).then(|| earliest.remove())
        })
    }

    /// How far the slowest partition has come in each substream; `None` until all have said.
    pub(crate) fn progress(&self) -> Option<Vec<Progress>> {
        self.slowest.clone()
    }

    /// How many series the partitions before have in all.
    pub(crate) fn series(&self) -> u64 {
        self.progress.iter().flatten().filter_map(|substreams| substreams.first()).map(|progress| progress.series).sum()
    }

    fn find_slowest(&self) -> Option<Vec<Progress>> {
        let mut slowest: Vec<Progress> = Vec::new();
        for substreams in &self.progress {
            for progress in substreams.as_ref()? {
                match slowest.iter_mut().find(|known| known.substream == progress.substream) {
                    Some(known) if known.quiet == progress.quiet => known.until = known.until.min(progress.until),
                    // A quiet source's time runs on, and goes back when it wakes. Not all partitions know of that yet.
                    Some(known) => (known.until, known.quiet) = (i64::MIN, false),
                    None => slowest.push(Progress { series: 0, ..progress.clone() }),
                }
            }
        }
        Some(slowest)
    }
}

impl Timed for Signal {
    fn when(&self) -> (&SubstreamId, i64) {
        (&self.substream, self.time)
    }
}
