//! How much harm an anomaly does, as terms of its rank: the size of the change, and its role and direction.
//!
//! The eBay paper ranks by how surprising a value is. But one error after none is infinitely surprising, so here the
//! surprise counts only as far as the size bears it out.

use watchfire_types::{Anomaly, Kind, Pattern, Step, detectors};

use super::policy::Policy;
use super::ranking::deviation;
use crate::Role;
use watchfire_detectors_core::role::Resource;

/// The size of a total loss. Sizes are logarithms of how many times a value has grown or shrunk.
const OUTAGE: f64 = 3.0;
/// Fewer errors than about this many in a step are no change to speak of.
const FEW_ERRORS: f64 = 5.0;

pub(crate) fn harm(anomaly: &Anomaly, policy: &Policy, step: Step) -> f64 {
    if policy.kind == Kind::Model {
        // A feature's scale and zero are arbitrary, so its size says nothing.
        return 0.0;
    }
    if anomaly.pattern == Pattern::NoData {
        let is_all = anomaly.entity == Anomaly::ALL;
        return if is_all { 2.0 * OUTAGE } else { f64::from(anomaly.metric == Anomaly::EVERY) };
    }
    let (Some(value), Some(expected)) = (anomaly.value, anomaly.expected) else { return 0.0 };
    if [detectors::LIMIT, detectors::TIME_TO_FULL].contains(&&anomaly.detector[..]) {
        return 1.0;
    }
    let is_full = |full: f64| full > 0.0 && value >= 0.995 * full && expected >= full / 2.0;
    if policy.convention.resource == Resource::Disk && policy.convention.full(value).is_some_and(is_full) {
        return OUTAGE;
    }
    let growth = |floor: f64| match [value + floor, expected + floor] {
        [0.0, _] => OUTAGE,
        [now, usual] if now * usual > 0.0 => (now / usual).ln().abs().min(OUTAGE),
        _ => std::f64::consts::LN_2,
    };
    let (size, weight) = match policy.role() {
        _ if policy.is_benign(value - expected) => (growth(0.0) / 2.0, -1.0),
        Role::Availability => (OUTAGE * ((expected - value) / expected).abs().min(1.0).sqrt(), 1.0),
        Role::Errors => {
            let unit = if policy.counter { 1000.0 / step.millis() as f64 } else { 1.0 };
            (growth(if policy.is_count() { FEW_ERRORS * unit } else { 0.0 }).min(2.0), 0.5)
        }
        Role::Latency | Role::Traffic => (growth(0.0), 0.5),
        _ => (growth(0.0).min(2.0), 0.0),
    };
    // With no role its zero may be arbitrary too, so the surprise keeps more of its say.
    let credible = if policy.role() == Role::Other { 2.5 + size } else { (1.0 + 2.0 * size).min(5.0) };
    size + weight - (deviation(anomaly) - credible).max(0.0)
}

/// The term for the share of its group that a report is about: 0.5 for all of it, and less for one of many.
pub(crate) fn of_share(share: f64) -> f64 {
    0.5 + 0.5 * share.clamp(0.05, 1.0).ln()
}
