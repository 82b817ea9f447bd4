//! The entities of the canary and of the baseline, on one grid of steps.

use watchfire_types::Time;

use super::Fleet;
use crate::frame::{Column, Frame, Grid};
use crate::judge::MAX_VALUES;
use crate::{Rollout, Samples};

const MAX_ENTITIES: usize = 1000;

#[derive(Clone)]
pub(super) struct Sides {
    /// It has no columns.
    pub(super) grid: Frame,
    pub(super) canary: Vec<Frame>,
    pub(super) baseline: Vec<Frame>,
}

impl Sides {
    pub(super) fn new(rollout: &Rollout, fleet: Fleet, change: Time, end: Time) -> Result<Self, String> {
        // Each entity has a warm-up of its own.
        let rollout = &Rollout { warm_up: None, ..rollout.clone() };
        let [canary, baseline] = [fleet.canary, fleet.baseline].map(|side| {
            let tidy = side.into_values().map(|samples| Frame::tidy(rollout, samples, change.0, end.0));
            Vec::from_iter(tidy.filter(|samples| samples.values().any(|points| !points.is_empty())))
        });
        let (all, count) = (canary.iter().chain(&baseline), canary.len() + baseline.len());
        let grid = Grid::of(rollout, &Vec::from_iter(all.flat_map(Samples::values)), change.0, end.0)?;
        if count > MAX_ENTITIES {
            return Err(format!("baseline: both sides have {count} hosts, and there can be {MAX_ENTITIES} at most"));
        } else if count * rollout.wanted().len() * grid.length > MAX_VALUES {
            return Err(format!("before: the hosts have more than {MAX_VALUES} steps; ask for less, or a longer step"));
        }
        let frame = |samples: &Samples| {
            let mut frame = Frame::on(grid, rollout, samples);
            frame.erase(rollout);
            frame
        };
        let [canary, baseline] = [canary, baseline].map(|side| side.iter().map(frame).collect());
        Ok(Self { grid: Frame::empty(grid), canary, baseline })
    }

    pub(super) fn frames(&self) -> Vec<&Frame> {
        self.canary.iter().chain(&self.baseline).collect()
    }

    /// Without the first moments of the canary's entities, and of those of the baseline that began after the change.
    pub(super) fn warm(&self, warm_up: i64) -> Self {
        let (mut warm, Frame { change, length, step, .. }) = (self.clone(), &self.grid);
        let canary = warm.canary.iter_mut().map(|frame| (frame, *change));
        for (frame, from) in canary.chain(warm.baseline.iter_mut().map(|frame| (frame, 0))) {
            if let Some(first) = (from..*length).find(|&at| frame.is_alive(at)).filter(|first| first >= change) {
                frame.blank(first..(first + ((warm_up + step - 1) / step) as usize).min(*length));
            }
        }
        warm
    }

    /// Whether the canary has data, and the baseline has none beside its last so many steps.
    pub(super) fn has_lost_baseline(&self, steps: usize) -> bool {
        let is_alive = |side: &[Frame], at: usize| side.iter().any(|frame| frame.is_alive(at));
        let alive = (self.grid.change..self.grid.length).rev().filter(|&at| is_alive(&self.canary, at));
        alive.take(steps).last().is_some_and(|first| !(first..self.grid.length).any(|at| is_alive(&self.baseline, at)))
    }

    /// All entities as one before the change, and the canary's after it: their sum, or else their mean.
    pub(super) fn pooled(&self, is_summed: bool) -> Frame {
        let (mut pooled, all) = (self.grid.clone(), self.frames());
        for name in all.first().into_iter().flat_map(|frame| frame.columns.keys()) {
            let columns = Vec::from_iter(all.iter().map(|frame| &frame.columns[name]));
            let value = |at: usize| {
                let columns = if at < pooled.change { &columns[..] } else { &columns[..self.canary.len()] };
                let values = columns.iter().filter(|column| column.is_measured[at]).map(|column| column.values[at]);
                let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
                sum / if is_summed { f64::min(count, 1.0) } else { count }
            };
            let values = Vec::from_iter((0..pooled.length).map(value));
            let column = Column {
                is_measured: values.iter().map(|value| !value.is_nan()).collect(),
                values,
                samples_per_step: columns.iter().map(|column| column.samples_per_step).fold(1.0, f64::max),
                is_per_second: columns.iter().any(|column| column.is_per_second),
            };
            pooled.columns.insert(name.clone(), column);
        }
        pooled
    }
}
