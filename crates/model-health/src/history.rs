//! One feature of one model over its latest steps.

use std::collections::VecDeque;

use watchfire_state::{Persist, v2};
use watchfire_types::Slot;

use crate::distribution::Distribution;
use crate::feature_step::{Behaviour, TYPES, Type};
use crate::measure::{Measure, NORM};

/// Of the statistics that a team sends for a feature, this many are kept to compare.
const MAX_STATISTICS: usize = 24;
/// A feature has moved with this change of its coverage, or with this population stability index.
const MOVED: [f64; 2] = [0.05, 0.1];

#[derive(Default, Persist)]
#[persist(v2::FeatureHistory)]
pub(crate) struct FeatureHistory {
    pub(crate) is_score: bool,
    /// The latest that an event gave.
    pub(crate) importance: Option<f64>,
    /// The steps that drift is measured against, and after those the one that closed last.
    pub(crate) past: VecDeque<StepSummary>,
    /// The categories that have a series, each with the steps for which it has been absent.
    pub(crate) categories: Vec<(String, u32)>,
    /// The steps since an event last named it.
    pub(crate) absent: i64,
    /// For how many steps it has not varied, has moved or has had other types than before; and when that began.
    pub(crate) doubted: Option<(u32, i64)>,
    types: u8,
}

#[derive(Persist)]
#[persist(v2::StepSummary)]
pub(crate) struct StepSummary {
    /// The end of the step.
    pub(crate) end: i64,
    /// Those of the feature as a whole, by part and name.
    pub(crate) statistics: Vec<(String, String, f64)>,
    /// Only raw inferences give one.
    pub(crate) distribution: Option<Distribution>,
}

impl StepSummary {
    pub(crate) fn value(&self, part: &str, name: &str) -> Option<f64> {
        self.statistics.iter().find(|(own_part, own_name, _)| own_part == part && own_name == name).map(|found| found.2)
    }
}

impl FeatureHistory {
    pub(crate) fn last_value(&self, part: &str, name: &str) -> Option<f64> {
        self.past.back()?.value(part, name)
    }

    pub(crate) fn distributions(&self) -> impl Iterator<Item = &Distribution> {
        self.past.iter().filter_map(|summary| summary.distribution.as_ref())
    }

    /// The largest change of the mean from one step to the next, up to a new one.
    pub(crate) fn wobble(&self, mean: f64) -> Option<f64> {
        let means: Vec<f64> = self.past.iter().filter_map(|summary| summary.value("", "mean")).chain([mean]).collect();
        means.windows(2).map(|pair| (pair[1] - pair[0]).abs()).reduce(f64::max)
    }

    /// Keeps the step that ends at `end`.
    pub(crate) fn keep(&mut self, end: i64, measures: &[Measure], distribution: Option<Distribution>) {
        let whole = measures.iter().filter(|measure| measure.part.is_empty() || measure.part == NORM);
        let statistics = whole.take(MAX_STATISTICS).map(|m| (m.part.clone(), m.name.clone(), m.value)).collect();
        self.past.push_back(StepSummary { end, statistics, distribution });
    }

    /// Whether its latest step is so unlike those before that a report may come of it.
    fn has_moved(&self) -> bool {
        let coverages = || self.past.iter().filter_map(|summary| summary.value("", "coverage"));
        let gap = coverages().next().zip(coverages().next_back()).map(|(first, last)| (first - last).abs());
        gap >= Some(MOVED[0]) || self.last_value("", "psi").or(self.last_value(NORM, "psi")) >= Some(MOVED[1])
    }

    /// Notes whether the next stage may have something to say of a step.
    pub(crate) fn doubt(&mut self, Slot { start, .. }: Slot, behaviour: &Behaviour, types: &[u64; TYPES]) {
        let (types, before) = (Type::notable(types), self.types);
        self.types = if types == 0 { before } else { types };
        let is_odd = !matches!(behaviour, Behaviour::Varies(_) | Behaviour::Unknown) || self.has_moved();
        self.doubted = match self.doubted {
            _ if before != 0 && types & !before != 0 => Some((0, start)),
            Some((steps, since)) if is_odd => Some((steps.saturating_add(1), since)),
            _ => is_odd.then_some((0, start)),
        };
    }
}
