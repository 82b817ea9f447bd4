//! Puts what all partitions of the stage before have sent in order of event time.
//!
//! Sources of the same kind and step wait for each other, since one product's models, or one host's metrics,
//! may be spread over them. A quiet source holds nobody up.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_detectors::Step;
use watchfire_events::Kind;

use crate::wire::signal::{LaneId, Progress};

/// Something that belongs to a step of a lane.
pub(crate) trait Timed {
    /// The lane, and the end of the step.
    fn when(&self) -> (&LaneId, i64);
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Queue<T> {
    /// What each partition of the stage before last said.
    progress: Vec<Option<Vec<Progress>>>,
    slowest: Option<Vec<Progress>>,
    waiting: BTreeMap<(Kind, Step), BTreeMap<i64, Vec<T>>>,
}

impl<T: Timed> Queue<T> {
    pub(crate) fn new(partitions: u32) -> Self {
        Self { progress: vec![None; partitions as usize], slowest: None, waiting: BTreeMap::new() }
    }

    pub(crate) fn push(&mut self, item: T) {
        let (lane, time) = item.when();
        self.waiting.entry((lane.kind, lane.step)).or_default().entry(time).or_default().push(item);
    }

    pub(crate) fn advance(&mut self, partition: u32, lanes: Vec<Progress>) {
        if let Some(progress) = self.progress.get_mut(partition as usize) {
            *progress = Some(lanes);
        }
        self.slowest = self.find_slowest();
    }

    /// All items of the earliest step that is complete.
    pub(crate) fn pop(&mut self) -> Option<Vec<T>> {
        let progress = self.slowest.as_ref()?;
        self.waiting.iter_mut().find_map(|(&(kind, step), times)| {
            let earliest = times.first_entry()?;
            let is_own = |lane: &LaneId| earliest.get().iter().any(|item| item.when().0.source == lane.source);
            let holds = |Progress { lane, until, quiet }: &Progress| {
                (lane.kind, lane.step) == (kind, step) && until < earliest.key() && (!quiet || is_own(lane))
            };
            (!progress.iter().any(holds)).then(|| earliest.remove())
        })
    }

    /// How far the slowest partition has come in each lane; `None` until all have said.
    pub(crate) fn progress(&self) -> Option<Vec<Progress>> {
        self.slowest.clone()
    }

    fn find_slowest(&self) -> Option<Vec<Progress>> {
        let mut slowest: Vec<Progress> = Vec::new();
        for lanes in &self.progress {
            for progress in lanes.as_ref()? {
                match slowest.iter_mut().find(|known| known.lane == progress.lane) {
                    Some(known) if known.quiet == progress.quiet => known.until = known.until.min(progress.until),
                    // A quiet source's time runs on, and goes back when it wakes. Not all partitions know of that yet.
                    Some(known) => (known.until, known.quiet) = (i64::MIN, false),
                    None => slowest.push(progress.clone()),
                }
            }
        }
        Some(slowest)
    }
}
