//! The filters that an open anomaly must pass: AlerTiger's subscriptions, concurrency, traffic ratio and grouping (sections 3.3.1
//! and 3.3.2), then silences and the eBay paper's rule against repeats.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_events::{Anomaly, Filter, Filtered, Names, Time, words};

use super::Context;
use super::incident::{Incident, Standing};
use crate::Silence;
use crate::detect::MUCH_WORSE;
use crate::wire::signal::{Change, Signal};

/// The alerts that are not to be repeated yet: by entity, metric and whether it rose.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Repeats(BTreeMap<(String, String, bool), Told>);

#[derive(Serialize, Deserialize)]
struct Told {
    time: i64,
    until: i64,
    severity: f64,
}

impl Repeats {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn key(anomaly: &Anomaly) -> (String, String, bool) {
        (anomaly.entity.clone(), anomaly.metric.clone(), anomaly.value > anomaly.expected)
    }

    /// Notes an anomaly that a report tells of.
    pub(super) fn note(&mut self, Change { anomaly, gates, .. }: &Change, time: i64) {
        if self.0.len().is_power_of_two() {
            self.0.retain(|_, told| told.until > time);
        }
        if gates.repeat_after > 0 {
            let told = Told { time, until: time + gates.repeat_after, severity: anomaly.severity };
            self.0.insert(Self::key(anomaly), told);
        }
    }

    /// When a like anomaly was reported, if this one would repeat it.
    fn repeated(&self, Change { anomaly, gates, .. }: &Change, time: i64) -> Option<Time> {
        let told = self.0.get(&Self::key(anomaly))?;
        let is_soon = time < told.until.min(told.time + gates.repeat_after);
        (is_soon && anomaly.severity < MUCH_WORSE * told.severity).then_some(Time(told.time))
    }
}

impl Context<'_> {
    pub(super) fn silence(&self, anomaly: &Anomaly, labels: &Names, time: i64) -> Option<&Silence> {
        self.controls.silence(self.settings, anomaly, labels, Time(time))
    }
}

impl Incident {
    /// Makes candidates of the anomalies that pass, and records why the others do not.
    pub(super) fn screen(&mut self, time: i64, repeats: &Repeats, context: &mut Context<'_>) {
        let (concurrency, mut in_set) = (self.concurrency(), BTreeMap::<u64, u32>::new());
        for (set, _) in self.anomalies.values().filter(|t| t.is_open()).filter_map(|t| t.change.gates.quorum) {
            *in_set.entry(set).or_default() += 1;
        }
        for tracked in self.anomalies.values_mut() {
            let Change { anomaly, gates, .. } = &tracked.change;
            let silence = context.silence(anomaly, &self.labels, time);
            if !matches!(tracked.standing, Standing::New | Standing::Held) {
                tracked.is_candidate &= silence.is_none();
                continue;
            }
            let short =
                gates.quorum.map(|(set, needed)| (in_set[&set], needed)).filter(|(found, needed)| found < needed);
            let (reason, explanation) = if gates.is_unsubscribed {
                (Filter::Subscription, "its entity's subscription does not choose this series".into())
            } else if concurrency < gates.concurrency {
                let [share, least] = [concurrency, gates.concurrency].map(words::percent);
                (Filter::Concurrency, format!("{share} of the entity's series were anomalous; it takes {least}"))
            } else if let Some(ratio) = self.traffic_ratio.filter(|&ratio| ratio < gates.traffic_ratio) {
                let [share, least] = [ratio, gates.traffic_ratio].map(words::percent);
                (Filter::TrafficRatio, format!("the model served {share} of its product's traffic; it takes {least}"))
            } else if let Some((found, needed)) = short {
                (Filter::Grouping, format!("{found} of its rule's metrics were anomalous at once; it takes {needed}"))
            } else if let Some(Silence { id, end, comment, .. }) = silence {
                let why = if comment.is_empty() { String::new() } else { format!(": {comment}") };
                (Filter::Silence, format!("silence {id} covers it until {end}{why}"))
            } else if let Some(then) = repeats.repeated(&tracked.change, time) {
                let pause = words::duration(gates.repeat_after);
                (Filter::Repeat, format!("a like one was reported at {then}; its rule allows no repeat within {pause}"))
            } else {
                tracked.is_candidate = true;
                continue;
            };
            // These two end with time, and an entity that stays silent sends no signal by which to notice that.
            if matches!(reason, Filter::Silence | Filter::Repeat) && self.wake <= Some(time) {
                let (next, labels) = (time + self.lane.step.millis(), self.labels.clone());
                context.wakes.push(Signal::empty(
                    self.lane.clone(),
                    next,
                    anomaly.group.clone(),
                    anomaly.entity.clone(),
                    labels,
                ));
                self.wake = Some(next);
            }
            if std::mem::replace(&mut tracked.standing, Standing::Held) == Standing::New {
                context.output.filtered.push(Filtered { reason, explanation, anomaly: anomaly.clone() });
            }
        }
    }
}
