//! Series that stop while their entity goes on.

use watchfire_types::{Kind, Slot, Time, metric};

use super::histograms::is_quantile;
use super::signals::Found;
use super::{Context, Entity};
use crate::series::Series;

impl Entity {
    /// Ends the anomalies of series that no longer come, and opens one for each regular metric that has stopped.
    pub(super) fn find_missing(&mut self, slot: Slot, found: &mut Vec<Found>, context: &mut Context<'_>) {
        let (timing, mut overdue) = (context.timing, Vec::new());
        found.extend(self.with_each(context, |index, series, updates| {
            if series.has_trouble() && !series.is_live(slot, timing.no_data_steps) {
                series.end(updates);
            }
            overdue.extend(series.miss(slot, timing.no_data_steps).map(|steps| (index, steps)));
        }));
        overdue.retain(|&(index, _)| self.is_missed(&self.series()[index as usize], context));
        if !overdue.is_empty() {
            found.extend(self.with_each(context, |index, series, updates| {
                if let Ok(at) = overdue.binary_search_by_key(&index, |(index, _)| *index) {
                    series.report_missing(Time(timing.grid.start(series.last_step() + 1)), overdue[at].1, updates);
                }
            }));
        }
    }

    /// Whether a series that has stopped is trouble. What is computed may have nothing to compute from, and labels
    /// such as a device's come and go: then the first series speaks for its metric, once all have stopped.
    fn is_missed(&self, series: &Series, context: &Context<'_>) -> bool {
        let (name, policy) = (&series.id.metric, &series.policy);
        let is_computed = series.is_added
            || (self.table.histograms.is_some() && is_quantile(name))
            || context.shared.policies.derived.iter().any(|derived| derived.gives(name));
        let goes_before = |other: &Series| {
            metric::base(&other.id.metric) == metric::base(name)
                && other.has_had_value()
                && (other.last_step(), name) > (series.last_step(), &other.id.metric)
        };
        let is_watched = context.substream.kind == Kind::Server && policy.no_data && !policy.ignore;
        is_watched && !is_computed && !self.series().iter().any(goes_before)
    }
}
