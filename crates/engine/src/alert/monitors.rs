//! The [`Monitor`] of each of a product's models that log raw inferences. It runs here, where a new model can inherit
//! from its siblings. What it knows also tells which of a model's other anomalies matter.

use std::collections::BTreeMap;
use std::sync::Arc;

use watchfire_causes::{Leaf, find_slices};
use watchfire_model_health::{self as health, Found, Monitor, Review, Transition};
use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, FeatureChange, ModelView, SeriesId, Time, build, detectors};

use super::Context;
use super::checks::{close, key, opened, tell};
use super::traffic::Shares;
use super::wording;
use crate::Point;
use crate::messages::signal::{AnomalyUpdate, ModelStep, Outcome, Signal, SubstreamId, is_finding};

/// A new model is tried against this many siblings, those with the most traffic.
const MAX_ELDERS: usize = 4;
/// Drift is minor if it is reckoned to move the score by less than this many of the score's deviations.
const LEAST_EFFECT: f64 = 0.15;

/// By model and source.
#[derive(Default, Persist)]
#[persist(v2::Monitors)]
pub(super) struct Monitors(BTreeMap<(String, String), Monitored>);

#[derive(Persist)]
#[persist(v2::MonitoredModel)]
struct Monitored {
    substream: SubstreamId,
    monitor: Monitor,
    /// By the key of their findings.
    open: BTreeMap<String, Anomaly>,
}

impl Monitors {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn is_resting(&self, signal: &Signal, feature: &str) -> bool {
        self.0.get(&key(signal)).is_some_and(|own| own.monitor.is_resting(feature))
    }

    /// Each model's name and source, and whether it has a finding.
    pub(super) fn models(&self) -> impl Iterator<Item = (&str, &SubstreamId, bool)> {
        self.0.iter().map(|((model, _), own)| (&model[..], &own.substream, !own.open.is_empty()))
    }

    pub(super) fn view(&self, model: &str) -> Option<ModelView> {
        let (_, own) =
            self.0.range((model.to_owned(), String::new())..).next().filter(|((name, _), _)| name == model)?;
        let findings = own.open.values().filter_map(wording::of_model).collect();
        Some(build!(ModelView { findings, ..own.monitor.view(own.substream.step.millis()) }))
    }

    /// Takes all of the group's signals for one step. Gives one more for each model that it has news of.
    pub(super) fn apply(&mut self, signals: &[Signal], shares: &Shares, context: &mut Context<'_>) -> Vec<Signal> {
        let (mut told, mut elders) = (Vec::new(), None);
        for (signal, step) in signals.iter().filter_map(|signal| Some((signal, signal.model.as_deref()?))) {
            let Some(review) = &step.review else {
                // A model with no features at all has been forgotten.
                let forgotten = step.features.is_empty().then(|| self.0.remove(&key(signal))).flatten();
                let ended = forgotten.into_iter().flat_map(|own| own.open.into_values());
                let updates =
                    ended.map(|anomaly| AnomalyUpdate { outcome: Some(Outcome::Gone), ..close(anomaly, signal) });
                told.extend(tell(signal, updates.collect(), context));
                continue;
            };
            let elders = elders.get_or_insert_with(|| self.elders(shares));
            let substream = signal.substream.clone();
            let mut own = self.0.remove(&key(signal)).unwrap_or(Monitored {
                substream,
                monitor: Monitor::default(),
                open: BTreeMap::new(),
            });
            let policy = context.policies.of(
                signal.substream.kind,
                signal.substream.step,
                ([&signal.group, &signal.entity], &signal.labels),
                None,
            );
            policy.reference.iter().for_each(|reference| own.monitor.follow(reference));
            // The one with the most traffic leads among those that began together.
            let place = elders.iter().position(|elder| *elder == key(signal)).unwrap_or(usize::MAX);
            for (at, elder) in elders.iter().enumerate() {
                let is_elder = |it: &&Monitored| {
                    it.substream.step == own.substream.step && (at < place || it.monitor.born() < own.monitor.born())
                };
                if let Some(sibling) = self.0.get(elder).filter(is_elder).filter(|_| own.monitor.can_inherit()) {
                    own.monitor.inherit(&elder.0, &sibling.monitor, review);
                }
            }
            let updates = own.take(signal, (step, review), policy.sensitivity, context);
            told.extend(tell(signal, updates, context));
            self.0.insert(key(signal), own);
        }
        told
    }

    /// Those with baselines to give, the one with the most traffic first.
    fn elders(&self, shares: &Shares) -> Vec<(String, String)> {
        let mut all = Vec::from_iter(self.0.iter().map(|(key, own)| (shares.usual(&key.0), key, own)));
        all.sort_by(|a, b| b.0.total_cmp(&a.0));
        let grown = all.into_iter().filter(|(.., own)| own.monitor.can_bequeath());
        grown.take(MAX_ELDERS).map(|(_, key, _)| key.clone()).collect()
    }

    /// Gives a model's anomalies their features' bearing where no importance is given, marks those that are minor, and
    /// says what they cost.
    pub(super) fn weigh(&self, signal: &mut Signal, context: &mut Context<'_>) {
        let is_of_model = signal.health.is_some() && !signal.updates.is_empty();
        let Some(Monitored { monitor, open, .. }) = is_of_model.then(|| self.0.get(&key(signal))).flatten() else {
            return;
        };
        let features = signal.model.iter().flat_map(|step| &step.features);
        let given: f64 = features.filter_map(|feature| feature.statistic.importance).map(f64::abs).sum();
        for AnomalyUpdate { anomaly, thresholds, .. } in &mut signal.updates {
            let Some(feature) = anomaly.feature.as_deref() else { continue };
            let share = anomaly.importance.map(|importance| importance.abs() / given).or(monitor.bearing(feature));
            // A category's share that moves by a half is as far as a number that moves by its deviation.
            let is_number = anomaly.metric == format!("{feature}.mean");
            let unit = if is_number {
                monitor.deviation(feature)
            } else {
                Some(if anomaly.metric.ends_with("coverage") { 1.0 } else { 0.5 })
            };
            let moved =
                anomaly.value.zip(anomaly.expected).zip(unit).map(|((now, usual), unit)| (now - usual).abs() / unit);
            let share = if feature == "score" { Some(0.25) } else { share };
            let is_slight = moved.zip(share).is_some_and(|(moved, share)| moved * share.sqrt() < LEAST_EFFECT);
            let names = ([&signal.group[..], &signal.entity], &signal.labels);
            let mut is_ruled = || {
                context
                    .policies
                    .of(signal.substream.kind, signal.substream.step, names, Some(&anomaly.metric))
                    .is_ruled()
            };
            thresholds.is_minor = is_slight && !is_finding(anomaly) && !monitor.is_broken(feature) && !is_ruled();
            anomaly.importance = anomaly.importance.or(monitor.bearing(feature));
        }
        let current = signal.updates.iter().map(|update| &update.anomaly).filter(|anomaly| anomaly.end.is_none());
        let start = open.values().map(|it| it.start).min().or(current.map(|it| it.start).min());
        signal.health.iter_mut().for_each(|health| health.cost = start.and_then(|start| monitor.cost(start.0)));
    }
}

impl Monitored {
    fn take(
        &mut self,
        signal: &Signal,
        (step, review): (&ModelStep, &Review),
        sensitivity: f64,
        context: &mut Context<'_>,
    ) -> Vec<AnomalyUpdate> {
        let (Signal { substream, group, entity, .. }, Context { policies, timings, settings, output, .. }) =
            (signal, context);
        let timing = timings.of(substream, settings);
        let (slot, mut policy_of) = (timing.grid.slot(timing.grid.index(signal.time - 1)), |metric: &str| {
            policies.of(substream.kind, substream.step, ([group, entity], &signal.labels), Some(metric))
        });
        let weekday = Time(slot.start).timestamp().to_zoned(settings.zone()).weekday().to_monday_zero_offset();
        let mut monitoring = health::Context {
            step_millis: substream.step.millis(),
            is_weekend: weekday >= 5 || slot.is_holiday,
            label_window: timing.label_window,
            sensitivity,
            watch: &mut |metric| policy_of(metric).watch(metric),
            knows: &|feature| step.feature(feature).is_some(),
            search,
        };
        let transitions = self.monitor.take(review, &mut monitoring);
        output.labels.iter_mut().zip(review.labels()).for_each(|(all, more)| *all += more as u64);
        if let Some(points) = &mut output.points {
            for (performance, (name, value)) in
                review.performance().flat_map(|it| it.values().map(move |value| (it, value)))
            {
                let series = Arc::new(build!(SeriesId {
                    group: group.clone(),
                    entity: entity.clone(),
                    metric: format!("score.{name}")
                }));
                let (time, local_step) =
                    (Time(performance.start()), timing.grid.slot(timing.grid.index(performance.start())).local);
                points.push(Point { series, time, local_step, value, verdict: None, is_added: true });
            }
        }
        let mut updates = Vec::new();
        for transition in transitions {
            let (key, outcome) = match transition {
                Transition::Open(found) => {
                    let policy = policy_of(&format!("{}.{}", found.feature, found.finding.statistic));
                    let (key, update) = (found.key.clone(), open(*found, signal, step, &policy));
                    self.open.insert(key, update.anomaly.clone());
                    updates.push(update);
                    continue;
                }
                Transition::Close { key, levels } => {
                    (key, levels.map_or(Outcome::Recovered, |[before, now]| Outcome::NewLevel { before, now }))
                }
                Transition::Gone { key } => (key, Outcome::Gone),
            };
            updates
                .extend(self.open.remove(&key).map(|it| AnomalyUpdate { outcome: Some(outcome), ..close(it, signal) }));
        }
        updates
    }
}

fn open(found: Found, signal: &Signal, step: &ModelStep, policy: &crate::config::policy::Policy) -> AnomalyUpdate {
    let Found { feature, segment, finding, chart, change, is_borrowed, .. } = found;
    let metric =
        format!("{feature}.{}{}", finding.statistic, segment.map(|it| format!("{{{it}}}")).unwrap_or_default());
    // Detection has the distribution and the examples, but only this model's own past to hold them against.
    let exhibited = step.feature(&feature).and_then(|it| it.exhibit.as_ref()?.1.clone());
    let detail: Option<FeatureChange> = change.map(|change| exhibited.filter(|_| !is_borrowed).unwrap_or(change));
    AnomalyUpdate { chart, detail, ..opened(finding, [&feature, &metric, detectors::MODEL_CHECK], signal, policy) }
}

/// The slice search of `explain`, over one label.
fn search(values: &[(&str, f64, f64)]) -> Vec<String> {
    let leaf = |&(value, share, times): &(&str, f64, f64)| Leaf {
        values: vec![value.into()],
        steps: vec![[share, share], [times * share, share]],
    };
    let found = find_slices(&[String::new()], &Vec::from_iter(values.iter().map(leaf)), 1, true);
    found.into_iter().flat_map(|found| found.slice.labels.into_values()).collect()
}
