//! Each model's share of its product's traffic.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};

use watchfire_types::{Anomaly, Kind};

use crate::Output;
use crate::messages::signal::{AnomalyUpdate, Signal};

/// A model's traffic counts for this many steps, so that one missing record does not make the others look large.
const TRAFFIC_STEPS: i64 = 2;
/// Its last share is remembered for this many, to judge its silence by.
const MEMORY_STEPS: i64 = 1000;
/// For this many steps a model is new, and its peak is remembered.
const RECENT_STEPS: i64 = 30;
/// The traffic of a model with this share shows in its siblings' however that varies.
const LARGE: f64 = 0.3;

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
    /// When it last had about its largest share; and its own rate and its siblings' then.
    peak: Option<(i64, [f64; 2])>,
    /// Its first step, if it had siblings by then.
    since: Option<i64>,
    /// It has fallen silent, and its siblings have taken its traffic.
    #[persist(optional)]
    is_replaced: bool,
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

    /// Its largest share of late.
    pub(super) fn usual(&self, model: &str) -> f64 {
        self.0
            .get(model)
            .and_then(|traffic| traffic.peak)
            .map_or(0.0, |(_, [own, others])| (own / (own + others)).max(0.0))
    }

    /// Takes all of the group's signals for one step.
    pub(super) fn apply(&mut self, signals: &[Signal]) {
        let time = signals[0].time;
        let since = Some(time).filter(|_| !self.0.is_empty());
        for signal in signals {
            if let Some(requests) = signal.traffic {
                let step_millis = signal.substream.step.millis();
                let new = Traffic { time, rate: 0.0, step_millis, ratio: None, peak: None, since, is_replaced: false };
                let traffic = self.0.entry(signal.entity.clone()).or_insert(new);
                (traffic.time, traffic.rate, traffic.step_millis) = (time, requests / step_millis as f64, step_millis);
            }
        }
        self.0.retain(|_, traffic| traffic.steps_before(time) < MEMORY_STEPS);
        let total: f64 = self.current(time).map(|traffic| traffic.rate).sum();
        for traffic in self.0.values_mut().filter(|traffic| traffic.time == time) {
            // Rounded, so that exactly 3% of the traffic is not 2.999…%.
            traffic.ratio = (total > 0.0).then(|| (traffic.rate / total * 1e12).round() / 1e12);
            let is_outdone = |(then, [own, others]): (i64, [f64; 2])| {
                time - then > RECENT_STEPS * traffic.step_millis || traffic.ratio >= Some(0.9 * own / (own + others))
            };
            if traffic.peak.is_none_or(is_outdone) {
                traffic.peak = Some((time, [traffic.rate, total - traffic.rate]));
            }
        }
    }

    fn current(&self, time: i64) -> impl Iterator<Item = &Traffic> {
        self.0.values().filter(move |traffic| traffic.steps_before(time) < TRAFFIC_STEPS)
    }

    /// Puts out the models' silences. That of one whose siblings have taken its traffic is none, and is dropped.
    pub(super) fn judge_silences(&mut self, signals: &mut [Signal], output: &mut Output) {
        let is_of_model = |signal: &&mut Signal| signal.substream.kind == Kind::Model && signal.group != Anomaly::EVERY;
        let is_new = |traffic: &Traffic, time: i64| {
            traffic.since.is_some_and(|it| time - it <= RECENT_STEPS * traffic.step_millis)
        };
        let mut current = None;
        for Signal { entity, time, updates, .. } in signals.iter_mut().filter(is_of_model) {
            updates.retain(|AnomalyUpdate { anomaly, .. }| {
                if anomaly.metric != Anomaly::EVERY {
                    return true;
                }
                let (rate, has_newcomer) = *current.get_or_insert_with(|| {
                    (
                        self.current(*time).map(|it| it.rate).sum::<f64>(),
                        self.current(*time).any(|it| is_new(it, *time)),
                    )
                });
                let is_replaced = self.0.get_mut(entity).is_some_and(|own| {
                    if anomaly.end.is_none() {
                        let [had, others] = own.peak.map_or([f64::INFINITY; 2], |(_, rates)| rates);
                        let is_telling = has_newcomer || is_new(own, *time) || had >= LARGE * (had + others);
                        own.is_replaced = is_telling && rate - others >= had / 2.0;
                    }
                    own.is_replaced
                });
                output.anomalies.extend((!is_replaced).then(|| anomaly.clone()));
                !is_replaced
            });
        }
    }
}
