//! A rule's fixed `min` and `max`. They need no warm-up, and a breach lasts until the value is within them again.

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Evidence, Time, build, detectors, words};

use super::subject::{Subject, Updates};
use crate::messages::signal::Outcome;

#[derive(Persist)]
#[persist(v2::Breach)]
pub(super) struct Breach {
    anomaly: Anomaly,
    /// A bit for each of the latest steps, the newest lowest: set if it was past the limit.
    recent: u128,
    pub(super) is_open: bool,
    last: Time,
}

impl Breach {
    /// Moves a series' breach on by a step, starting or ending it as need be.
    pub(super) fn step(
        current: &mut Option<Box<Self>>,
        (time, value): (Time, f64),
        subject: &Subject<'_>,
        updates: &mut Updates<'_>,
    ) {
        let policy = subject.policy;
        let Some(limit) = policy.max.filter(|&max| value > max).or(policy.min.filter(|&min| value < min)) else {
            let Some(breach) = current else { return };
            breach.recent <<= 1;
            if breach.recent.trailing_zeros() >= if breach.is_open { policy.close_after } else { policy.window() } {
                let outcome = if policy.min.or(policy.max).is_some() { Outcome::Recovered } else { Outcome::Gone };
                current.take().into_iter().for_each(|breach| breach.end(outcome, updates));
            }
            return;
        };
        let breach = current.get_or_insert_with(|| {
            let anomaly = build!(Anomaly { evidence: Evidence::Outlier, ..subject.finding(detectors::LIMIT, time) });
            Box::new(Self { anomaly, recent: 0, is_open: false, last: time })
        });
        (breach.recent, breach.last) = (breach.recent << 1 | 1, time);
        let anomaly = &mut breach.anomaly;
        anomaly.steps += 1;
        let worst = anomaly.value.zip(anomaly.expected).map_or(0.0, |(worst, limit)| (worst - limit).abs());
        let is_worse = (value - limit).abs() > 1.1 * worst;
        if is_worse {
            let [reached, bound] = [value, limit].map(|number| words::number_beside(number, value - limit));
            let side = if value > limit { "above its maximum" } else { "below its minimum" };
            (anomaly.value, anomaly.expected) = (Some(value), Some(limit));
            anomaly.note = Some(format!("It has reached {reached}, {side} of {bound}."));
        }
        if !breach.is_open && policy.has_lasted(breach.recent) {
            breach.is_open = true;
            updates.open(anomaly.clone());
        } else if breach.is_open && is_worse {
            updates.refresh(anomaly.clone(), None);
        }
    }

    pub(super) fn end(self, outcome: Outcome, updates: &mut Updates<'_>) {
        if self.is_open {
            updates.close(self.anomaly, self.last, outcome);
        }
    }
}
