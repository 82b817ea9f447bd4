//! Puts the signals of all partitions of detection in order of event time.
//!
//! Sources of the same kind and step wait for each other, since one product's models, or one host's metrics,
//! may be spread over them. A quiet source holds nobody up.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_detectors::Step;
use watchfire_events::Kind;

use crate::wire::signal::{LaneId, Progress, Signal};

#[derive(Serialize, Deserialize)]
pub(super) struct Queue {
    /// What each partition of detection last said.
    progress: Vec<Option<Vec<Progress>>>,
    waiting: BTreeMap<(Kind, Step), BTreeMap<i64, Vec<Signal>>>,
}

impl Queue {
    pub(super) fn new(partitions: u32) -> Self {
        Self { progress: vec![None; partitions as usize], waiting: BTreeMap::new() }
    }

    pub(super) fn push(&mut self, signal: Signal) {
        let times = self.waiting.entry((signal.lane.kind, signal.lane.step)).or_default();
        times.entry(signal.time).or_default().push(signal);
    }

    pub(super) fn advance(&mut self, partition: u32, lanes: Vec<Progress>) {
        if let Some(progress) = self.progress.get_mut(partition as usize) {
            *progress = Some(lanes);
        }
    }

    /// All signals of the earliest step that is complete, by group and entity.
    pub(super) fn pop(&mut self) -> Option<Vec<Signal>> {
        let progress = &self.progress;
        let mut signals = self.waiting.iter_mut().find_map(|(&(kind, step), times)| {
            let earliest = times.first_entry()?;
            let is_own = |lane: &LaneId| earliest.get().iter().any(|signal| signal.lane.source == lane.source);
            let holds = |Progress { lane, until, quiet }: &Progress| {
                (lane.kind, lane.step) == (kind, step) && until < earliest.key() && (!quiet || is_own(lane))
            };
            let complete = progress.iter().all(|lanes| lanes.as_ref().is_some_and(|lanes| !lanes.iter().any(holds)));
            complete.then(|| earliest.remove())
        })?;
        signals.sort_by(|a, b| (&a.group, &a.entity, &a.lane.source).cmp(&(&b.group, &b.entity, &b.lane.source)));
        Some(signals)
    }
}
