//! Each model's share of its product's traffic.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};

use crate::messages::signal::Signal;

/// A model's traffic counts for this many steps, so that one missing record does not make the others look large.
const TRAFFIC_STEPS: i64 = 2;
/// Its last share is remembered for this many, to judge its silence by.
const MEMORY_STEPS: i64 = 1000;

#[derive(Default, Persist)]
#[persist(v2::Shares)]
pub(super) struct Shares(BTreeMap<String, Traffic>);

#[derive(Persist)]
#[persist(v2::Traffic)]
struct Traffic {
    time: i64,
    /// Requests a millisecond, so that models with different steps compare.
    rate: f64,
    step_millis: i64,
    /// AlerTiger's model traffic ratio at `time`; `None` if the product had no traffic at all.
    ratio: Option<f64>,
}

impl Traffic {
    /// Rounded, since a local day may be an hour short or long.
    fn steps_before(&self, time: i64) -> i64 {
        (time - self.time + self.step_millis / 2) / self.step_millis
    }
}

impl Shares {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn of(&self, model: &str) -> Option<f64> {
        self.0.get(model)?.ratio
    }

    /// Takes all of the group's signals for one step.
    pub(super) fn apply(&mut self, signals: &[Signal]) {
        let time = signals[0].time;
        for signal in signals {
            if let Some(requests) = signal.traffic {
                let step_millis = signal.substream.step.millis();
                let traffic = Traffic { time, rate: requests / step_millis as f64, step_millis, ratio: None };
                self.0.insert(signal.entity.clone(), traffic);
            }
        }
        self.0.retain(|_, traffic| traffic.steps_before(time) < MEMORY_STEPS);
        let current = self.0.values().filter(|traffic| traffic.steps_before(time) < TRAFFIC_STEPS);
        let total: f64 = current.map(|traffic| traffic.rate).sum();
        for traffic in self.0.values_mut().filter(|traffic| traffic.time == time) {
            // Rounded, so that exactly 3% of the traffic is not 2.999…%.
            traffic.ratio = (total > 0.0).then(|| (traffic.rate / total * 1e12).round() / 1e12);
        }
    }
}
