//! The eBay paper's point-wise ranking, `g = w_d·f_d + w_p·f_p + w_g·f_g`, and its weights learned from feedback.
//!
//! Two departures. The deviation is a logarithm, since one huge outlier would else outweigh every priority. And each
//! metric has a weight of its own, since the paper's three features cannot tell a noisy metric from a sound one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Pattern, Priority, Report, Time};

/// Silence counts as this many times the alarm threshold.
const SILENCE: f64 = 8.0;
/// Feedback on a report is shared among at most this many of its anomalies.
const MAX_FEATURES: usize = 5;
/// How far feedback may pull a weight: the variance of a Gaussian prior about its default.
const SHARED_VARIANCE: f64 = 0.25;
const METRIC_VARIANCE: f64 = 4.0;
/// Whatever the feedback, a larger deviation never ranks lower.
const LEAST_DEVIATION_WEIGHT: f64 = 0.1;
const SWEEPS: usize = 100;

/// What an anomaly is ranked by; and its entity and start, by which feedback on it becomes a label for training.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Features)]
#[non_exhaustive]
pub struct Features {
    pub group: String,
    pub entity: String,
    pub metric: String,
    pub start: Time,
    deviation: f64,
    priority: Priority,
    granularity: f64,
    /// The report's. Feedback does not move it, but allows for it.
    #[serde(default)]
    #[persist(optional)]
    harm: f64,
}

impl Features {
    /// Those of the report's first few anomalies, which are what its reader saw.
    pub fn of(report: &Report) -> Vec<Self> {
        let features = |anomaly: &Anomaly| Self {
            group: anomaly.group.clone(),
            entity: anomaly.entity.clone(),
            metric: anomaly.metric.clone(),
            start: anomaly.start,
            deviation: deviation(anomaly),
            priority: anomaly.priority,
            granularity: anomaly.granularity as f64,
            harm: report.harm,
        };
        report.anomalies.iter().take(MAX_FEATURES).map(features).collect()
    }
}

/// The logarithm of the distance from the expected value, in half-widths of the band: 0 at the alarm threshold.
pub(super) fn deviation(anomaly: &Anomaly) -> f64 {
    if anomaly.pattern == Pattern::NoData { SILENCE } else { (2.0 * anomaly.severity).max(1.0) }.ln()
}

/// Someone's word on whether a report was worth their time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Feedback)]
#[non_exhaustive]
pub struct Feedback {
    pub valid: bool,
    pub features: Vec<Features>,
}

/// A rank is the sum of these, each times its feature. With feedback, it is the log-odds that a report is valid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Weights)]
#[non_exhaustive]
pub struct Weights {
    pub base: f64,
    pub deviation: f64,
    /// For P1 to P4.
    pub priority: [f64; 4],
    pub granularity: f64,
    /// By group and metric. One that has had no feedback has none.
    pub metrics: BTreeMap<String, BTreeMap<String, f64>>,
    /// How many reports they were learned from.
    pub feedback: usize,
}

impl Default for Weights {
    fn default() -> Self {
        let (priority, metrics) = ([4.0, 2.0, 0.0, -2.0], BTreeMap::new());
        Self { base: 0.5, deviation: 1.0, priority, granularity: -0.5, metrics, feedback: 0 }
    }
}

impl Weights {
    /// Without its [harm](Report::harm), which takes its rule and its group to know.
    pub fn rank(&self, anomaly: &Anomaly) -> f64 {
        let own = self.metrics.get(&anomaly.group).and_then(|metrics| metrics.get(&anomaly.metric));
        self.base
            + self.deviation * deviation(anomaly)
            + self.priority[anomaly.priority as usize]
            + self.granularity * anomaly.granularity as f64
            + own.unwrap_or(&0.0)
    }

    /// The most likely logistic model, given the defaults as its prior. Equal feedback gives equal weights.
    pub fn learn<'a>(feedback: impl Iterator<Item = &'a Feedback>) -> Self {
        let prior = Self::default();
        let [p1, p2, p3, p4] = prior.priority;
        let mut shared = [prior.base, prior.deviation, prior.granularity, p1, p2, p3, p4].map(Term::shared);
        shared[1].least = LEAST_DEVIATION_WEIGHT;
        let (mut metrics, mut examples, mut count) = (BTreeMap::<[&str; 2], Term>::new(), Vec::new(), 0);
        for Feedback { valid, features } in feedback {
            count += 1;
            for one in features {
                let mut rank = one.harm;
                for (term, x) in [(0, 1.0), (1, one.deviation), (2, one.granularity), (3 + one.priority as usize, 1.0)]
                {
                    shared[term].uses.push((examples.len(), x));
                    rank += shared[term].weight * x;
                }
                let own = metrics.entry([&one.group, &one.metric]);
                own.or_insert(Term { variance: METRIC_VARIANCE, ..Term::shared(0.0) }).uses.push((examples.len(), 1.0));
                examples.push(Example { rank, is_valid: *valid, share: 1.0 / features.len() as f64 });
            }
        }
        for _ in 0..SWEEPS {
            metrics.values_mut().chain(&mut shared).for_each(|term| term.improve(&mut examples));
        }
        // Rounded, so that what is shown is what is used.
        let round = |term: &Term| (term.weight * 1000.0).round() / 1000.0;
        let [base, deviation, granularity, priority @ ..] = shared.each_ref().map(round);
        let mut weights = Self { base, deviation, priority, granularity, metrics: BTreeMap::new(), feedback: count };
        for ([group, metric], term) in &metrics {
            weights.metrics.entry((*group).into()).or_default().insert((*metric).into(), round(term));
        }
        weights
    }
}

struct Example {
    rank: f64,
    is_valid: bool,
    share: f64,
}

/// One weight, and the examples that it bears on with its feature in each.
struct Term {
    weight: f64,
    prior: f64,
    variance: f64,
    least: f64,
    uses: Vec<(usize, f64)>,
}

impl Term {
    fn shared(prior: f64) -> Self {
        Self { weight: prior, prior, variance: SHARED_VARIANCE, least: f64::MIN, uses: Vec::new() }
    }

    /// A Newton step in this weight alone. It is bounded, since far from the optimum a full one overshoots.
    fn improve(&mut self, examples: &mut [Example]) {
        let (mut slope, mut curvature) = ((self.prior - self.weight) / self.variance, 1.0 / self.variance);
        for &(index, x) in &self.uses {
            let Example { rank, is_valid, share } = examples[index];
            let chance = 1.0 / (1.0 + (-rank).exp());
            slope += share * x * (f64::from(u8::from(is_valid)) - chance);
            curvature += share * x * x * chance * (1.0 - chance);
        }
        let reach = self.uses.iter().map(|(_, x)| x.abs()).fold(1.0, f64::max);
        let step = (slope / curvature).clamp(-1.0 / reach, 1.0 / reach).max(self.least - self.weight);
        self.weight += step;
        self.uses.iter().for_each(|&(index, x)| examples[index].rank += step * x);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weights_that_made_the_feedback_are_found_again() {
        let mut random = fastrand::Rng::with_seed(1);
        let feedback: Vec<Feedback> = (0..4000)
            .map(|_| {
                let (deviation, granularity) = (3.0 * random.f64(), f64::from(random.u8(..4)));
                let (priority, urgency) = [(Priority::P2, 1.0), (Priority::P3, 0.0)][random.usize(..2)];
                let (metric, own) = [("sound", 0.0), ("noisy", -2.0)][random.usize(..2)];
                let rank: f64 = 2.0 * deviation - granularity + urgency + own;
                let features = Features {
                    entity: "e".into(),
                    start: Time(0),
                    group: "g".into(),
                    metric: metric.into(),
                    deviation,
                    priority,
                    granularity,
                    harm: 0.0,
                };
                Feedback { valid: random.f64() < 1.0 / (1.0 + (-rank).exp()), features: vec![features] }
            })
            .collect();
        let Weights { deviation, granularity, priority, metrics, .. } = Weights::learn(feedback.iter());
        let found = [deviation, granularity, priority[1] - priority[2], metrics["g"]["noisy"] - metrics["g"]["sound"]];
        assert!(found.iter().zip([2.0, -1.0, 1.0, -2.0]).all(|(found, made)| (found - made).abs() < 0.2), "{found:?}");
        assert_eq!(Weights::learn([].iter()), Weights::default());
    }
}
