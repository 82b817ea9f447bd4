//! The fitted detectors of one entity. They belong to it and not to a series, since they take several metrics.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use watchfire_detectors_core::{DetectorKind, Verdict};
use watchfire_state::{Persist, StateError, v2};
use watchfire_types::Slot;

use super::Context;
use super::table::SeriesTable;
use crate::series::Series;
use crate::series::detector::SeriesDetector;

/// An autoencoder takes this many metrics at most. More are split among several, in order of name.
const MAX_JOINT: usize = 64;

/// By detector, targets and context. One starts afresh when any of those change, or its settings.
#[derive(Default)]
pub(super) struct FittedDetectors(BTreeMap<(DetectorKind, Vec<String>, Vec<String>), SeriesDetector>);

impl Persist for FittedDetectors {
    type Record = BTreeMap<(String, Vec<String>, Vec<String>), v2::DetectorState>;

    fn to_record(&self) -> Self::Record {
        self.0.to_record()
    }

    fn from_record(record: Self::Record) -> Result<Self, StateError> {
        Persist::from_record(record).map(Self)
    }
}

impl FittedDetectors {
    pub(super) fn damaged(&self) -> usize {
        self.0.values().filter(|fitted| fitted.is_damaged).count()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes the step that is closing. Gives a place for each series, with a verdict if its model is there.
    pub(super) fn judge(&mut self, table: &SeriesTable, slot: Slot, context: &mut Context<'_>) -> Vec<Option<Verdict>> {
        let (Context { shared, output, .. }, is_taken) = (context, Cell::new(false));
        let gate = |is_ready: &dyn Fn() -> bool| {
            shared.models.as_ref().is_none_or(|gate| gate(is_ready).then(|| is_taken.set(true)).is_some())
        };
        let (all, name) = (&table.series, |&index: &usize| table.series[index].id.metric.clone());
        let mut by_kind = BTreeMap::<DetectorKind, Vec<usize>>::new();
        for (index, series) in all
            .iter()
            .enumerate()
            .filter(|(_, series)| series.policy.detector.is_fitted() && !series.policy.ignore && !series.is_added)
        {
            by_kind.entry(series.policy.detector).or_default().push(index);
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
                let mut fitted = earlier.remove(&key).filter(|fitted| fitted.is(kind, tuning)).unwrap_or_else(|| {
                    let mut fitted = SeriesDetector::of(kind, tuning, slot.step, [key.1.len(), key.2.len()]);
                    first.tuning_history().inspect(|past| fitted.detector.recall(&past.values, past.next()));
                    fitted
                });
                let values = |names: &[String]| {
                    names.iter().map(|name| table.named(name).map_or(f64::NAN, Series::value)).collect()
                };
                let observe = || {
                    fitted.detector.observe_gated(slot.local, values(&key.1), values(&key.2), &gate).unwrap_or_default()
                };
                let Ok(judged) = catch_unwind(AssertUnwindSafe(observe)) else {
                    output.panicked.extend(targets.iter().map(|&index| Arc::clone(&all[index].id)));
                    continue;
                };
                targets.iter().zip(judged).for_each(|(&index, verdict)| verdicts[index] = Some(verdict));
                self.0.insert(key, fitted);
            }
        }
        shared.must_save |= is_taken.get();
        verdicts
    }
}
