//! The filters that an open anomaly must pass: AlerTiger's subscriptions, concurrency, traffic ratio and grouping
//! (sections 3.3.1 and 3.3.2), then silences and the eBay paper's rule against repeats.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Filter, Filtered, Time, build, words};

use super::Context;
use super::alerts::{EntityAlerts, ReportingState};
use super::audience::{Audience, Covered};
use super::fleet::Matter;
use crate::Silence;
use crate::messages::signal::{AnomalyUpdate, Signal};
use crate::series::episode::MUCH_WORSE;

/// The alerts that are not to be repeated yet: by entity, metric and whether it rose.
#[derive(Default, Persist)]
#[persist(v2::Repeats)]
pub(super) struct Repeats(BTreeMap<(String, String, bool), LastAlert>);

#[derive(Persist)]
#[persist(v2::LastAlert)]
struct LastAlert {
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
    pub(super) fn note(&mut self, AnomalyUpdate { anomaly, thresholds, .. }: &AnomalyUpdate, time: i64) {
        if self.0.len().is_power_of_two() {
            self.0.retain(|_, told| told.until > time);
        }
        if thresholds.repeat_after > 0 {
            let told = LastAlert { time, until: time + thresholds.repeat_after, severity: anomaly.severity };
            self.0.insert(Self::key(anomaly), told);
        }
    }

    /// When a like anomaly was reported, if this one would repeat it.
    fn repeated(&self, AnomalyUpdate { anomaly, thresholds, .. }: &AnomalyUpdate, time: i64) -> Option<Time> {
        let told = self.0.get(&Self::key(anomaly))?;
        let is_soon = time < told.until.min(told.time + thresholds.repeat_after);
        (is_soon && anomaly.severity < MUCH_WORSE * told.severity).then_some(Time(told.time))
    }
}

impl EntityAlerts {
    /// Makes candidates of the anomalies that pass, and records why the others do not.
    pub(super) fn screen(
        &mut self,
        time: i64,
        repeats: &Repeats,
        audience: Audience<'_>,
        covered: &Covered<'_>,
        context: &mut Context<'_>,
    ) {
        let (concurrency, mut in_set) = (self.concurrency(), BTreeMap::<u64, u32>::new());
        for (set, _) in self.anomalies.values().filter(|t| t.is_flagged()).filter_map(|t| t.update.thresholds.quorum) {
            *in_set.entry(set).or_default() += 1;
        }
        let (fleet, timing) = (audience.fleet(&self.substream), context.timings.of(&self.substream, context.settings));
        for tracked in self.anomalies.values_mut() {
            let AnomalyUpdate { anomaly, thresholds, support, .. } = &tracked.update;
            let silence = audience.silence(anomaly, (&self.substream, &self.labels), time);
            let is_default = fleet.is_some_and(|fleet| fleet.is_default(anomaly));
            let silence = silence.or(covered.get(&anomaly.metric).copied().filter(|_| is_default));
            if !matches!(tracked.state, ReportingState::New | ReportingState::Held) {
                tracked.is_candidate &= silence.is_none();
                continue;
            }
            let short = thresholds
                .quorum
                .map(|(set, needed)| (in_set.get(&set).copied().unwrap_or(0), needed))
                .filter(|(found, needed)| found < needed);
            let (is_new, step) = (tracked.state == ReportingState::New, timing.grid.index(time - 1));
            // A long look at a noisy member would find it apart from its peers by chance.
            let is_asked = is_new || (tracked.is_excused && time - anomaly.start.0 <= 2 * timing.together());
            let matter = fleet
                .filter(|_| is_asked)
                .and_then(|it| it.attribute(anomaly, &self.substream.source, is_new, step, timing));
            let excuse = match matter {
                Some(Matter::Group(why)) => Some(why),
                None if tracked.is_excused => continue,
                _ => None,
            };
            tracked.is_excused = excuse.is_some();
            let (reason, explanation) = if thresholds.is_unsubscribed {
                (Filter::Subscription, "its entity's subscription does not choose this series".into())
            } else if thresholds.is_harmless {
                (Filter::Direction, "it went the way that does no harm, going by its role".into())
            } else if let Some(excuse) = excuse {
                (Filter::Diversity, excuse.into())
            } else if let Some(support) = support.filter(|&support| support < 1.0) {
                let share = words::percent(f64::from(support).min(0.99));
                (Filter::Concurrency, format!("its entity's series together had {share} of the evidence that it takes"))
            } else if concurrency < thresholds.concurrency {
                let [share, least] = [concurrency, thresholds.concurrency].map(words::percent);
                (Filter::Concurrency, format!("{share} of the entity's series were anomalous; it takes {least}"))
            } else if let Some(ratio) = self.traffic_ratio.filter(|&ratio| ratio < thresholds.traffic_ratio) {
                let [share, least] = [ratio, thresholds.traffic_ratio].map(words::percent);
                (Filter::TrafficRatio, format!("the model served {share} of its product's traffic; it takes {least}"))
            } else if let Some((found, needed)) = short {
                (Filter::Grouping, format!("{found} of its rule's metrics were anomalous at once; it takes {needed}"))
            } else if let Some(silence @ Silence { id, comment, .. }) = silence {
                let why = if comment.is_empty() { String::new() } else { format!(": {comment}") };
                (Filter::Silence, format!("silence {id} covers it {}{why}", silence.span(|time| time.to_string())))
            } else if let Some(then) = repeats.repeated(&tracked.update, time) {
                let pause = words::duration(thresholds.repeat_after);
                (Filter::Repeat, format!("a like one was reported at {then}; its rule allows no repeat within {pause}"))
            } else {
                tracked.is_candidate = true;
                continue;
            };
            // These two end with time, and an entity that stays silent sends no signal by which to notice that.
            if matches!(reason, Filter::Silence | Filter::Repeat) && self.wake <= Some(time) {
                let (next, labels) = (time + self.substream.step.millis(), self.labels.clone());
                context.wakes.push(Signal::empty(
                    self.substream.clone(),
                    next,
                    anomaly.group.clone(),
                    anomaly.entity.clone(),
                    labels,
                ));
                self.wake = Some(next);
            }
            if std::mem::replace(&mut tracked.state, ReportingState::Held) == ReportingState::New {
                context.output.filtered.push(build!(Filtered { reason, explanation, anomaly: anomaly.clone() }));
            }
        }
    }
}
