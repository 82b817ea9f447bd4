//! An entity's series, and the way from a row's metric names to them.

use std::sync::Arc;

use foldhash::HashMap;
use watchfire_state::{Persist, v2};
use watchfire_types::metric::{self, Bucket};
use watchfire_types::{Names, SeriesId, Slot, build};

use super::Context;
use super::buffer::ReorderBuffer;
use super::derived::Bindings;
use super::histograms::{BUCKET, Histograms, quantile_names};
use super::thinning::Thinning;
use crate::config::policy::Policy;
use crate::detect::Shape;
use crate::series::Series;

/// In place of a series' index: the sample shows that the entity is alive, and nothing more.
pub(super) const IGNORED: u32 = u32::MAX;
/// In place of a series' index: there was no room for the series.
pub(super) const REFUSED: u32 = u32::MAX - 1;
/// In place of a series' index: Prometheus has said that some series of the entity has ended.
pub(super) const STALE: u32 = u32::MAX - 2;

#[derive(Default, Persist)]
#[persist(v2::SeriesTable)]
pub(super) struct SeriesTable {
    pub(super) series: Vec<Series>,
    pub(super) histograms: Option<Box<Histograms>>,
    /// The entity's labels as the rules last saw them.
    #[persist(skip)]
    pub(super) labels: Names,
    #[persist(skip)]
    by_metric: HashMap<Box<str>, u32>,
    /// The last row's shape, and the index for each of its names. Most entities send one shape only.
    #[persist(skip)]
    shape: Option<u64>,
    #[persist(skip)]
    indices: Vec<u32>,
    /// Whether the alert stage has been told the metrics as they are now.
    #[persist(skip)]
    pub(super) is_described: bool,
    /// What its computed series are made of. They are found anew unless `is_bound`.
    #[persist(skip)]
    pub(super) bindings: Option<Box<Bindings>>,
    #[persist(skip)]
    pub(super) is_bound: bool,
}

impl SeriesTable {
    pub(super) fn new(labels: Names) -> Self {
        Self { labels, ..Self::default() }
    }

    /// The index for each of the shape's names. Adds the series that are new as of `time`.
    pub(super) fn find(&mut self, shape: &Shape, names: [&str; 2], time: i64, context: &mut Context<'_>) -> &[u32] {
        if self.shape != Some(shape.hash) {
            self.indices.clear();
            for metric in shape.names.iter() {
                let index = self.index_of(names, metric, time, context);
                self.indices.push(index);
            }
            // For a series that was refused there may be room next time.
            self.shape = Some(shape.hash).filter(|_| !self.indices.contains(&REFUSED));
        }
        &self.indices
    }

    pub(super) fn thinning(&self, index: u32) -> Thinning {
        match self.series.get(index as usize) {
            Some(series) if !series.policy.counter => Thinning::Gauge,
            // A marker has no value, and so no resets.
            None if index < STALE => {
                let is_cumulative = self.histograms.as_ref().is_some_and(|all| all.is_cumulative(index));
                if is_cumulative { Thinning::Bucket } else { Thinning::Keep }
            }
            _ => Thinning::Counter,
        }
    }

    pub(super) fn position(&self, metric: &str) -> Option<u32> {
        self.by_metric.get(metric).copied()
    }

    pub(super) fn named(&self, metric: &str) -> Option<&Series> {
        self.series.get(*self.by_metric.get(metric)? as usize)
    }

    pub(super) fn index_of(&mut self, names: [&str; 2], metric: &str, time: i64, context: &mut Context<'_>) -> u32 {
        if let Some(&known) = self.by_metric.get(metric) {
            return known;
        }
        let Some(bucket) = Bucket::of(metric) else { return self.add(names, metric, time, context) };
        // A histogram is kept for its quantiles, which count against the limit of series.
        let quantiles =
            quantile_names(bucket.family, bucket.labels).map(|name| self.index_of(names, &name, time, context));
        if let Some(unwatched @ REFUSED..) = quantiles.into_iter().min() {
            return unwatched;
        }
        let Some(index) = self.histograms.get_or_insert_default().index(&bucket) else { return REFUSED };
        self.by_metric.insert(metric.into(), index);
        index
    }

    /// Gives each quantile's series its value in the step being closed. They join `touched`.
    pub(super) fn close_histograms(&mut self, names: [&str; 2], slot: Slot, context: &mut Context<'_>) {
        let Some(histograms) = &mut self.histograms else { return };
        let selectors = || context.shared.policies.derived.iter().flat_map(|derived| derived.expression.selectors());
        let is_pooled = |family: &str| selectors().any(|selector| selector.pools(family));
        for (metric, time, value) in histograms.close(context.timing.forgotten_until(slot), is_pooled) {
            let index = self.index_of(names, &metric, time, context);
            if self.series.get_mut(index as usize).is_some_and(|series| series.add(time, value)) {
                self.is_bound &= self.series[index as usize].has_had_value();
                context.shared.touched.push(index);
            }
        }
    }

    /// Counts the points that delta counters have left out of the step as 0. Those with none join `touched`.
    pub(super) fn fill_deltas(&mut self, slot: Slot, context: &mut Context<'_>) {
        let is_delta = |series: &Series| {
            let name = &series.id.metric;
            metric::base(name).ends_with("_per_second")
                && !series.policy.counter
                && !context.shared.policies.derived.iter().any(|derived| derived.gives(name))
        };
        let points = self.series.iter().filter(|series| is_delta(series)).map(Series::weight).fold(1.0, f64::max);
        for (index, series) in (0..).zip(&mut self.series).filter(|(_, series)| is_delta(series)) {
            if series.weight() > 0.0 {
                series.set(series.last_time().unwrap_or(slot.start), series.value() * series.weight() / points);
            } else if series.has_had_value() {
                series.set(slot.start, 0.0);
                context.shared.touched.push(index);
            }
        }
    }

    /// Forgets the histograms that have had no sample after `since`.
    pub(super) fn sweep_histograms(&mut self, since: i64, buffer: &mut ReorderBuffer) {
        if self.histograms.as_mut().is_some_and(|all| all.sweep(since, buffer.indices().map(|index| *index))) {
            self.index();
        }
    }

    fn add(&mut self, names: [&str; 2], metric: &str, time: i64, context: &mut Context<'_>) -> u32 {
        let policy = context.policy((names, &self.labels), Some(metric));
        self.add_under(policy, names, metric, time, context)
    }

    pub(super) fn add_under(
        &mut self,
        policy: Arc<Policy>,
        [group, entity]: [&str; 2],
        metric: &str,
        time: i64,
        context: &mut Context<'_>,
    ) -> u32 {
        if policy.is_dropped() {
            return IGNORED;
        }
        if !context.shared.limiter.take() {
            return REFUSED;
        }
        let id = build!(SeriesId { group: group.into(), entity: entity.into(), metric: metric.into() });
        self.by_metric.insert(metric.into(), self.series.len() as u32);
        if self.series.len() == self.series.capacity() {
            // Doubling would leave much unused, and most entities get all of their series at once.
            self.series.reserve_exact(1 + self.series.len() / 8);
        }
        self.series.push(Series::new(id, policy, context.substream.step, context.timing.grid.index(time)));
        self.is_described = false;
        self.series.len() as u32 - 1
    }

    /// Forgets the marked series. One that is still wanted and has samples waiting starts afresh, which is
    /// what would happen if those samples had not come yet.
    pub(super) fn forget(
        &mut self,
        mut marked: Vec<bool>,
        buffer: &mut ReorderBuffer,
        step: i64,
        context: &mut Context<'_>,
    ) {
        for &mut index in buffer.indices() {
            let Some(series) = self.series.get_mut(index as usize).filter(|series| !series.policy.is_dropped()) else {
                continue;
            };
            if std::mem::take(&mut marked[index as usize]) {
                *series = Series::new(SeriesId::clone(&series.id), series.policy.clone(), context.substream.step, step);
            }
        }
        let mut kept = 0..;
        let moved: Vec<u32> =
            marked.iter().map(|&gone| if gone { None } else { kept.next() }.unwrap_or(IGNORED)).collect();
        for index in buffer.indices().filter(|index| !(BUCKET..REFUSED).contains(index)) {
            *index = moved.get(*index as usize).copied().unwrap_or(IGNORED);
        }
        let gone = self.series.iter().zip(&marked).filter(|(_, is_gone)| **is_gone);
        let ids = gone.filter_map(|(it, _)| it.tuning_state.as_ref()?.choice_id(&it.id, context.substream.step));
        context.output.forgotten_choices.extend(ids);
        let mut marked = marked.into_iter();
        self.series.retain(|_| marked.next() == Some(false));
        context.shared.limiter.left += (moved.len() - self.series.len()) as i64;
        self.index();
    }

    /// Rebuilds what is not stored.
    pub(super) fn index(&mut self) {
        self.by_metric = (0..).zip(&self.series).map(|(index, series)| (series.id.metric[..].into(), index)).collect();
        (self.shape, self.is_described, self.is_bound) = (None, false, false);
    }
}
