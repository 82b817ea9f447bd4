//! An entity's series that are computed from its others: those that the config derives, and its error ratios.

use std::collections::BTreeSet;
use std::sync::Arc;

use watchfire_types::{MAX_NAME_BYTES, Slot, metric};

use super::Context;
use super::table::{REFUSED, SeriesTable};
use crate::config::policy::Target;
use crate::series::ratio::{self, Counts};

/// The series of a selector's metric, each with whether the selector chooses it.
type Selected = Vec<(u32, bool)>;

/// Where each finds its inputs, by their indices in the table.
pub(super) struct Bindings {
    /// The index among the settings' derived series, the series' name, and what each of its selectors reads.
    derived: Vec<(usize, String, Vec<Selected>)>,
    /// The name, the errors and the requests.
    ratios: Vec<(String, u32, Vec<u32>)>,
}

/// An error ratio that has a value in the step being closed.
#[derive(Clone, Copy)]
pub(in crate::detect) struct RatioStep {
    pub(super) series: u32,
    pub(super) errors: u32,
    pub(super) counts: Counts,
}

impl SeriesTable {
    /// Computes them for the step being closed. Derived series join `touched`, and the others go to `ratios`.
    #[inline]
    pub(super) fn derive(&mut self, names: [&str; 2], slot: Slot, context: &mut Context<'_>) {
        context.shared.ratios.clear();
        if !std::mem::replace(&mut self.is_bound, true) {
            self.bindings = self.bind(names, context);
        }
        if let Some(bindings) = self.bindings.take() {
            let times = context.shared.touched.iter().filter_map(|&index| self.series[index as usize].last_time());
            let time = times.max().unwrap_or(slot.start);
            self.compute_derived(&bindings, names, time, context);
            self.compute_ratios(&bindings, names, time, context);
            self.bindings = Some(bindings);
        }
    }

    fn bind(&self, names: [&str; 2], context: &Context<'_>) -> Option<Box<Bindings>> {
        let derived =
            Vec::from_iter(context.shared.policies.derived.iter().enumerate().filter(|(_, it)| it.applies_to(names)));
        if derived.is_empty() && !self.series.iter().any(|series| series.policy.wants_ratio()) {
            return None;
        }
        // A series is made when its first sample arrives, which depends on timing. When that counts does not.
        let mut known =
            Vec::from_iter((0u32..).zip(&self.series).filter(|(_, it)| it.has_had_value() || !it.value().is_nan()));
        known.sort_by_key(|(_, series)| &series.id.metric);
        let derived = derived.into_iter().flat_map(|(place, derived)| {
            let (selectors, known) = (derived.expression.selectors(), &known);
            let metrics = known.iter().map(|(_, series)| &series.id.metric);
            let first =
                metrics.filter(|metric| selectors.first().is_some_and(|it| it.is_of(metric) && it.chooses(metric)));
            let whole = derived.by.is_empty().then(|| derived.name.clone());
            let names = BTreeSet::from_iter(first.map(|metric| derived.name_for(metric)).chain(whole));
            names.into_iter().filter(|name| name.len() <= MAX_NAME_BYTES).map(move |name| {
                let inputs = selectors.iter().map(|selector| {
                    let family = known.iter().filter(|(_, series)| selector.is_of(&series.id.metric));
                    let is_chosen = |metric: &str| selector.chooses(metric) && derived.name_for(metric) == name;
                    family.map(|(index, series)| (*index, is_chosen(&series.id.metric))).collect()
                });
                let inputs = inputs.collect();
                (place, name, inputs)
            })
        });
        let all = Vec::from_iter(known.iter().map(|(_, series)| (&series.id.metric[..], &*series.policy)));
        let ratios = ratio::pair(&all).into_iter().map(|(errors, requests)| {
            (metric::ratio_of(all[errors].0), known[errors].0, requests.into_iter().map(|at| known[at].0).collect())
        });
        Some(Box::new(Bindings { derived: derived.collect(), ratios: ratios.collect() }))
    }

    fn compute_derived(&mut self, bindings: &Bindings, names: [&str; 2], time: i64, context: &mut Context<'_>) {
        let all = Arc::clone(&context.shared.policies.derived);
        for (derived, name, inputs) in bindings.derived.iter().map(|(place, name, inputs)| (&all[*place], name, inputs))
        {
            let select = |at: usize| {
                let family =
                    inputs[at].iter().map(|&(index, is_chosen)| (self.series[index as usize].value(), is_chosen));
                derived.expression.selectors()[at].value(family)
            };
            let Some(value) = derived.expression.evaluate(select) else { continue };
            let index = self.index_of(names, name, time, context);
            context.output.refused_samples += u64::from(index == REFUSED);
            // A metric that is sent under the same name goes first.
            if let Some(series) = self.series.get_mut(index as usize).filter(|series| series.value().is_nan()) {
                series.set(time, value);
                self.is_bound &= series.has_had_value();
                context.shared.touched.push(index);
            }
        }
    }

    fn compute_ratios(&mut self, bindings: &Bindings, names: [&str; 2], time: i64, context: &mut Context<'_>) {
        for (name, source, requests) in &bindings.ratios {
            let valued = |&index: &u32| (&self.series[index as usize], self.series[index as usize].value());
            let counts = Counts::new(valued(source), requests.iter().map(valued));
            if !counts.has_ratio() {
                continue;
            }
            let index = self.position(name).unwrap_or_else(|| {
                let (kind, step) = (context.substream.kind, context.substream.step);
                let policy = context.shared.policies.of_entity(Target {
                    kind,
                    step,
                    names,
                    labels: &self.labels,
                    metric: Some(name),
                    is_ratio: true,
                });
                let index = self.add_under(policy, names, name, time, context);
                self.series.get_mut(index as usize).into_iter().for_each(|series| series.make_ratio());
                index
            });
            let is_own = |series: &&mut crate::series::Series| {
                series.is_ratio() && series.value().is_nan() && !series.policy.ignore
            };
            if let Some(series) = self.series.get_mut(index as usize).filter(is_own) {
                series.set(time, counts.errors / counts.requests);
                context.shared.ratios.push(RatioStep { series: index, errors: *source, counts });
            }
        }
    }
}
