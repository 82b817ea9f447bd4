//! Puts what all partitions of the stage before have sent in order of event time.
//!
//! Sources of the same kind and step wait for each other, since one product's models, or one host's metrics,
//! may be spread over them. A quiet source holds nobody up, and stragglers wait only for each other.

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
            let alike = progress.iter().filter(|it| (it.substream.kind, it.substream.step) == (kind, step));
            [false, true].into_iter().find_map(|straggles| {
                let peers = alike.clone().filter(move |it| it.straggles == straggles);
                if straggles && peers.clone().next().is_none() {
                    return None;
                }
                let is_of = |item: &T, source: &Progress| item.when().0.source == source.substream.source;
                let is_theirs = |item: &T| alike.clone().any(|it| it.straggles && is_of(item, it)) == straggles;
                let (&time, items) = times.iter_mut().find(|(_, items)| items.iter().any(is_theirs))?;
                let holds = |it: &Progress| it.until < time && (!it.quiet || items.iter().any(|item| is_of(item, it)));
                if peers.clone().any(holds) {
                    return None;
                } else if items.iter().all(is_theirs) {
                    return times.remove(&time);
                }
                Some(items.extract_if(.., |item| is_theirs(item)).collect())
            })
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
                let mut known = slowest.iter_mut().find(|known| known.substream == progress.substream);
                known.iter_mut().for_each(|known| known.straggles |= progress.straggles);
                match known {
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
