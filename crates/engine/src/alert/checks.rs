//! Faults of a model's features that need no history to learn from, and so are found from its first days on:
//! one that is stuck, and one that changes its type.
//!
//! This is detection, but it runs in the alert stage, since only there a model meets its siblings.

use std::collections::BTreeMap;

use watchfire_model_health::checks::{Finding, Reference, StuckCheck, Transition, TypeCheck};
use watchfire_model_health::{Behaviour, FeatureStep, Variety};
use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, AnomalyStatus, Pattern, Time, build, content_id, detectors};

use super::Context;
use super::monitors::Monitors;
use super::traffic::Shares;
use crate::config::policy::Policy;
use crate::messages::signal::{AnomalyUpdate, ModelStep, Outcome, Signal, Thresholds};
use crate::series::subject::UNMEASURED;

/// A feature is held against this many of the siblings in which it varies, those with the most traffic.
const MAX_SIBLINGS: usize = 4;

/// By feature: siblings, and how it varies in each.
type Siblings = BTreeMap<String, Vec<(String, Variety)>>;

/// One product's features: by model and source, and then by name.
#[derive(Default, Persist)]
#[persist(v2::Checks)]
pub(super) struct Checks(BTreeMap<(String, String), BTreeMap<String, FeatureChecks>>);

#[derive(Default, Persist)]
#[persist(v2::FeatureChecks)]
struct FeatureChecks {
    stuck: StuckCheck,
    types: TypeCheck,
    /// The open anomaly of each of those two.
    open: [Option<Box<Anomaly>>; 2],
}

impl Checks {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes all of the group's signals for one step. Gives one more for each model that it has news of.
    pub(super) fn apply(
        &mut self,
        signals: &[Signal],
        (shares, monitors): (&Shares, &Monitors),
        context: &mut Context<'_>,
    ) -> Vec<Signal> {
        let steps = || signals.iter().filter_map(|signal| Some((signal, signal.model.as_deref()?)));
        // All models take the step before any is judged, so that none depends on its name's place among the others.
        let closed = Vec::from_iter(steps().map(|(signal, step)| self.follow(signal, step, monitors)));
        let is_constant =
            |feature: &&FeatureStep| !matches!(feature.behaviour, Behaviour::Varies(_) | Behaviour::Unknown);
        let constant = steps().flat_map(|(_, step)| &step.features).filter(is_constant);
        let siblings = self.siblings(constant.map(|feature| (feature.name.clone(), Vec::new())).collect(), shares);
        let mut told = Vec::new();
        for ((signal, step), mut updates) in steps().zip(closed) {
            let Some(mut records) = self.0.remove(&key(signal)) else { continue };
            for feature in &step.features {
                let Some(record) = records.get_mut(&feature.name) else { continue };
                updates.extend(record.judge(feature, signal, step, &siblings, context));
            }
            self.0.extend((!records.is_empty()).then_some((key(signal), records)));
            told.extend(tell(signal, updates, context));
        }
        told
    }

    /// Fills in the features that are wanted.
    fn siblings(&self, mut wanted: Siblings, shares: &Shares) -> Siblings {
        let mut models = Vec::from_iter(self.0.iter().take(if wanted.is_empty() { 0 } else { usize::MAX }));
        models.sort_by_cached_key(|((model, _), _)| std::cmp::Reverse(shares.of(model).unwrap_or(0.0).to_bits()));
        for ((model, _), records) in models {
            for (name, record) in records {
                if let Some(known) = wanted.get_mut(name).filter(|known| known.len() < MAX_SIBLINGS) {
                    known.extend(record.stuck.variety().map(|variety| (model.clone(), variety)));
                }
            }
        }
        wanted
    }

    /// Gives the anomalies that the step ends.
    fn follow(&mut self, signal: &Signal, step: &ModelStep, monitors: &Monitors) -> Vec<AnomalyUpdate> {
        let (records, mut ended) = (self.0.entry(key(signal)).or_default(), Vec::new());
        let is_gone = |name: &String, _: &mut FeatureChecks| step.feature(name).is_none();
        let gone = records.extract_if(.., is_gone).flat_map(|(_, record)| record.open).flatten();
        ended.extend(gone.map(|anomaly| AnomalyUpdate { outcome: Some(Outcome::Gone), ..close(*anomaly, signal) }));
        for feature in &step.features {
            let record = records.entry(feature.name.clone()).or_default();
            let is_constant = matches!(feature.behaviour, Behaviour::Constant { .. });
            let is_resting = is_constant && record.open[0].is_none() && monitors.is_resting(signal, &feature.name);
            if record.stuck.follow(if is_resting { &Behaviour::Unknown } else { &feature.behaviour }, step.start()) {
                ended.extend(record.open[0].take().map(|anomaly| close(*anomaly, signal)));
            }
        }
        ended
    }
}

impl FeatureChecks {
    fn judge(
        &mut self,
        feature: &FeatureStep,
        signal: &Signal,
        step: &ModelStep,
        siblings: &Siblings,
        context: &mut Context<'_>,
    ) -> Vec<AnomalyUpdate> {
        let (substream, names) = (&signal.substream, [&signal.group[..], &signal.entity]);
        let policy = context.policies.of(
            substream.kind,
            substream.step,
            (names, &signal.labels),
            Some(&format!("{}.mean", feature.name)),
        );
        let siblings = siblings.get(&feature.name).into_iter().flatten();
        let siblings = siblings.map(|(place, variety)| Reference { place, variety: *variety });
        let trained = policy.profile.as_ref().and_then(|profile| profile.variety(&feature.name));
        let trained = trained.map(|&variety| Reference { place: "the training profile", variety });
        let stuck = self.stuck.judge(trained.into_iter().chain(siblings), policy.duration);
        let mut updates = Vec::new();
        for (turn, open) in [stuck, self.types.judge(&feature.types, step.start())].into_iter().zip(&mut self.open) {
            match turn {
                Transition::Open(finding) if !policy.ignore => {
                    let (chart, detail) = feature.exhibit.as_deref().cloned().unwrap_or_default();
                    let metric = format!("{}.{}", feature.name, finding.statistic);
                    let names = [&feature.name, &metric, detectors::FEATURE_CHECK];
                    let update = AnomalyUpdate { chart, detail, ..opened(finding, names, signal, &policy) };
                    *open = Some(Box::new(update.anomaly.clone()));
                    updates.push(update);
                }
                Transition::Close => updates.extend(open.take().map(|anomaly| close(*anomaly, signal))),
                _ => open
                    .iter_mut()
                    .for_each(|anomaly| (anomaly.end, anomaly.steps) = (Some(Time(step.time)), anomaly.steps + 1)),
            }
        }
        updates
    }
}

/// Puts out a model's updates, and gives the signal for them.
pub(super) fn tell(signal: &Signal, updates: Vec<AnomalyUpdate>, context: &mut Context<'_>) -> Option<Signal> {
    context.output.anomalies.extend(updates.iter().map(|update| update.anomaly.clone()));
    let Signal { substream, time, group, entity, labels, series, health, .. } =
        Some(signal).filter(|_| !updates.is_empty())?;
    let empty = Signal::empty(substream.clone(), *time, group.clone(), entity.clone(), labels.clone());
    Some(Signal { updates, series: *series, health: health.clone(), ..empty })
}

pub(super) fn key(signal: &Signal) -> (String, String) {
    (signal.entity.clone(), signal.substream.source.clone())
}

/// While an anomaly is kept, its `end` is the last step that bore it out.
pub(super) fn close(anomaly: Anomaly, signal: &Signal) -> AnomalyUpdate {
    let end = anomaly.end.or(Some(Time((signal.time - signal.substream.step.millis() - 1).max(anomaly.start.0))));
    AnomalyUpdate::bare(build!(Anomaly { status: AnomalyStatus::Closed, end, ..anomaly }), Thresholds::default())
}

pub(super) fn opened(
    finding: Finding,
    [feature, metric, detector]: [&str; 3],
    signal: &Signal,
    policy: &Policy,
) -> AnomalyUpdate {
    let (metric, start) = (metric.to_owned(), Time(finding.start));
    let anomaly = build!(Anomaly {
        id: content_id(
            &[&signal.group, &signal.entity, &metric, &signal.substream.source, finding.evidence.name()],
            start
        ),
        status: AnomalyStatus::Open,
        group: signal.group.clone(),
        entity: signal.entity.clone(),
        metric,
        start,
        end: None,
        pattern: Pattern::LevelShift,
        severity: UNMEASURED,
        value: Some(finding.value),
        expected: finding.expected,
        lower: None,
        upper: None,
        detector: detector.into(),
        steps: finding.steps.into(),
        importance: signal.model.as_ref().and_then(|step| step.feature(feature)?.statistic.importance),
        evidence: finding.evidence,
        priority: policy.priority.unwrap_or_default(),
        granularity: 1,
        feature: Some(feature.into()),
        note: Some(finding.note),
    });
    let thresholds = Thresholds {
        concurrency: policy.concurrency,
        quorum: policy.fixed_quorum(),
        ..Thresholds::for_no_data(policy)
    };
    AnomalyUpdate::bare(anomaly, thresholds)
}
