//! The fitted detectors of one entity. They belong to it and not to a series, since they take several metrics.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_detectors::Verdict;
use watchfire_rollout::{Kind, Watch};

use super::roster::Roster;
use crate::Output;
use crate::detect::series::Series;
use crate::grid::Slot;

/// An autoencoder takes this many metrics at most. More are split among several, in order of name.
const MAX_JOINT: usize = 64;

/// By detector, targets and context. One starts afresh when any of those change, or its settings.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Watches(BTreeMap<(Kind, Vec<String>, Vec<String>), Watch>);

impl Watches {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes the step that is closing. Gives a place for each series, with a verdict if its model is there.
    pub(super) fn judge(&mut self, roster: &Roster, slot: Slot, output: &mut Output) -> Vec<Option<Verdict>> {
        let (all, name) = (&roster.series, |&index: &usize| roster.series[index].id.metric.clone());
        let mut by_kind = BTreeMap::<Kind, Vec<usize>>::new();
        for (index, kind) in
            all.iter().enumerate().filter_map(|(index, series)| Some((index, series.policy.detector.fitted?)))
        {
            by_kind.entry(kind).or_default().push(index);
        }
        let (mut earlier, mut verdicts) = (std::mem::take(&mut self.0), vec![None; all.len()]);
        for (kind, mut indices) in by_kind {
            indices.sort_by_key(name);
            for targets in indices.chunks(if kind.is_joint() { MAX_JOINT } else { 1 }) {
                let first = &all[targets[0]];
                let context =
                    first.policy.context.iter().filter(|metric| !kind.is_joint() && **metric != first.id.metric);
                let key = (kind, Vec::from_iter(targets.iter().map(name)), Vec::from_iter(context.cloned()));
                let tuning = first.policy.tuning.as_ref();
                let mut watch = earlier.remove(&key).filter(|watch| watch.tuning() == tuning).unwrap_or_else(|| {
                    let mut watch = Watch::new(kind, slot.step, [key.1.len(), key.2.len()]).tuned(tuning.cloned());
                    first.past().inspect(|past| watch.recall(&past.values, past.next()));
                    watch
                });
                let values = |names: &[String]| {
                    names.iter().map(|name| roster.named(name).map_or(f64::NAN, Series::value)).collect()
                };
                let observe = || watch.observe(slot.local, values(&key.1), values(&key.2)).unwrap_or_default();
                let Ok(judged) = catch_unwind(AssertUnwindSafe(observe)) else {
                    output.panicked.extend(targets.iter().map(|&index| Arc::clone(&all[index].id)));
                    continue;
                };
                targets.iter().zip(judged).for_each(|(&index, verdict)| verdicts[index] = Some(verdict));
                self.0.insert(key, watch);
            }
        }
        verdicts
    }
}
