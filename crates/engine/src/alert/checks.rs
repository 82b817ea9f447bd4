//! Faults of a model's features that need no history to learn from, and so are found from its first days on:
//! one that is stuck, and one that changes its type.
//!
//! This is detection, but it runs in the alert stage, since only there a model meets its siblings.

use std::collections::BTreeMap;

use watchfire_model_health::FeatureStep;
use watchfire_model_health::checks::{Finding, Reference, StuckCheck, Transition, TypeCheck};
use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, AnomalyStatus, Pattern, Time, build, content_id};

use super::Context;
use super::traffic::Shares;
use crate::config::policy::Policy;
use crate::messages::signal::{AnomalyUpdate, ModelStep, Outcome, Signal, Thresholds};
use crate::series::subject::UNMEASURED;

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
    pub(super) fn apply(&mut self, signals: &[Signal], shares: &Shares, context: &mut Context<'_>) -> Vec<Signal> {
        let steps = || signals.iter().filter_map(|signal| Some((signal, signal.model.as_deref()?)));
        // All models take the step before any is judged, so that none depends on its name's place among the others.
        let closed: Vec<Vec<AnomalyUpdate>> = steps().map(|(signal, step)| self.follow(signal, step)).collect();
        let mut told = Vec::new();
        for ((signal, step), mut updates) in steps().zip(closed) {
            let Some(mut records) = self.0.remove(&key(signal)) else { continue };
            for feature in &step.features {
                let record = records.entry(feature.name.clone()).or_default();
                updates.extend(self.judge(record, feature, signal, step.time, shares, context));
            }
            self.0.extend((!records.is_empty()).then_some((key(signal), records)));
            if !updates.is_empty() {
                context.output.anomalies.extend(updates.iter().map(|update| update.anomaly.clone()));
                let Signal { substream, time, group, entity, labels, series, health, .. } = signal;
                let empty = Signal::empty(substream.clone(), *time, group.clone(), entity.clone(), labels.clone());
                told.push(Signal { updates, series: *series, health: health.clone(), ..empty });
            }
        }
        told
    }

    /// Gives the anomalies that the step ends.
    fn follow(&mut self, signal: &Signal, step: &ModelStep) -> Vec<AnomalyUpdate> {
        let (records, mut ended) = (self.0.entry(key(signal)).or_default(), Vec::new());
        let is_gone =
            |name: &String, _: &mut FeatureChecks| step.features.binary_search_by(|f| f.name.cmp(name)).is_err();
        let gone = records.extract_if(.., is_gone).flat_map(|(_, record)| record.open).flatten();
        ended.extend(gone.map(|anomaly| AnomalyUpdate { outcome: Some(Outcome::Gone), ..close(*anomaly, signal) }));
        for feature in &step.features {
            let record = records.entry(feature.name.clone()).or_default();
            if record.stuck.follow(&feature.behaviour, step.time) {
                ended.extend(record.open[0].take().map(|anomaly| close(*anomaly, signal)));
            }
        }
        ended
    }

    /// The record's own model is not in `self` meanwhile, so all that are in it are its siblings.
    fn judge(
        &self,
        record: &mut FeatureChecks,
        feature: &FeatureStep,
        signal: &Signal,
        time: i64,
        shares: &Shares,
        context: &mut Context<'_>,
    ) -> Vec<AnomalyUpdate> {
        let (substream, names) = (&signal.substream, [&signal.group[..], &signal.entity]);
        let policy =
            context.policies.of(substream.kind, substream.step, names, Some(&format!("{}.mean", feature.name)));
        let siblings = self.0.iter().filter_map(|((model, _), records)| {
            Some(Reference { place: model, variety: records.get(&feature.name)?.stuck.variety()? })
        });
        let mut siblings: Vec<Reference<'_>> = siblings.collect();
        siblings.sort_by(|a, b| shares.of(b.place).unwrap_or(0.0).total_cmp(&shares.of(a.place).unwrap_or(0.0)));
        let trained = policy.profile.as_ref().and_then(|profile| profile.variety(&feature.name));
        let trained = trained.map(|&variety| Reference { place: "the training profile", variety });
        let stuck = record.stuck.judge(trained.into_iter().chain(siblings), policy.duration);
        let mut updates = Vec::new();
        for (turn, open) in [stuck, record.types.judge(&feature.types, time)].into_iter().zip(&mut record.open) {
            match turn {
                Transition::Open(finding) if !policy.ignore => {
                    let update = opened(finding, feature, signal, &policy);
                    *open = Some(Box::new(update.anomaly.clone()));
                    updates.push(update);
                }
                Transition::Close => updates.extend(open.take().map(|anomaly| close(*anomaly, signal))),
                _ => open
                    .iter_mut()
                    .for_each(|anomaly| (anomaly.end, anomaly.steps) = (Some(Time(time)), anomaly.steps + 1)),
            }
        }
        updates
    }
}

fn key(signal: &Signal) -> (String, String) {
    (signal.entity.clone(), signal.substream.source.clone())
}

/// While an anomaly is kept, its `end` is the last step that bore it out.
fn close(anomaly: Anomaly, signal: &Signal) -> AnomalyUpdate {
    let end = anomaly.end.or(Some(Time((signal.time - signal.substream.step.millis() - 1).max(anomaly.start.0))));
    AnomalyUpdate::bare(build!(Anomaly { status: AnomalyStatus::Closed, end, ..anomaly }), Thresholds::default())
}

fn opened(finding: Finding, feature: &FeatureStep, signal: &Signal, policy: &Policy) -> AnomalyUpdate {
    let (metric, start) = (format!("{}.{}", feature.name, finding.statistic), Time(finding.start));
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
        detector: "feature-check".into(),
        steps: finding.steps.into(),
        importance: feature.statistic.importance,
        evidence: finding.evidence,
        priority: policy.priority.unwrap_or_default(),
        granularity: 1,
        feature: Some(feature.name.clone()),
        note: Some(finding.note),
    });
    let thresholds = Thresholds {
        concurrency: policy.concurrency,
        quorum: policy.fixed_quorum(),
        ..Thresholds::for_no_data(policy)
    };
    let (chart, detail) = feature.exhibit.as_deref().cloned().unwrap_or_default();
    AnomalyUpdate { chart, detail, ..AnomalyUpdate::bare(anomaly, thresholds) }
}
