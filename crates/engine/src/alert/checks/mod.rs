//! Faults of a model's features that need no history to learn from, and so are found from its first days on:
//! one that is [`stuck`], and one that changes its [`types`].
//!
//! This is detection, but it runs in the alert stage, since only there a model meets its siblings.

mod stuck;
mod types;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_events::{Anomaly, AnomalyStatus, Evidence, Pattern, Time};

use self::stuck::{Reference, Stillness};
use self::types::Types;
use super::Context;
use super::traffic::Shares;
use crate::Quorum;
use crate::output::content_id;
use crate::policy::Policy;
use crate::wire::model::{FeatureStep, ModelStep};
use crate::wire::signal::{Change, Gates, Signal};

/// There is no band to measure these by. They rank as silence does.
const SEVERITY: f64 = 4.0;

/// One product's features: by model and source, and then by name.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Checks(BTreeMap<(String, String), BTreeMap<String, Record>>);

#[derive(Default, Serialize, Deserialize)]
struct Record {
    stillness: Stillness,
    types: Types,
    /// The open anomaly of each of those two.
    open: [Option<Box<Anomaly>>; 2],
}

/// What a step does to an anomaly.
enum Turn {
    None,
    Open(Finding),
    Close,
}

struct Finding {
    evidence: Evidence,
    statistic: &'static str,
    start: i64,
    steps: u32,
    value: f64,
    expected: Option<f64>,
    note: String,
}

impl Checks {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes all of the group's signals for one step. Gives one more for each model that it has news of.
    pub(super) fn apply(&mut self, signals: &[Signal], shares: &Shares, context: &mut Context<'_>) -> Vec<Signal> {
        let steps = || signals.iter().filter_map(|signal| Some((signal, signal.model.as_deref()?)));
        // All models take the step before any is judged, so that none depends on its name's place among the others.
        let closed: Vec<Vec<Change>> = steps().map(|(signal, step)| self.follow(signal, step)).collect();
        let mut told = Vec::new();
        for ((signal, step), mut changes) in steps().zip(closed) {
            let Some(mut records) = self.0.remove(&key(signal)) else { continue };
            for feature in &step.features {
                let record = records.entry(feature.name.clone()).or_default();
                changes.extend(self.judge(record, feature, signal, step.time, shares, context));
            }
            self.0.extend((!records.is_empty()).then_some((key(signal), records)));
            if !changes.is_empty() {
                context.output.anomalies.extend(changes.iter().map(|change| change.anomaly.clone()));
                let Signal { lane, time, group, entity, labels, series, health, .. } = signal;
                let empty = Signal::empty(lane.clone(), *time, group.clone(), entity.clone(), labels.clone());
                told.push(Signal { changes, series: *series, health: health.clone(), ..empty });
            }
        }
        told
    }

    /// Gives the anomalies that the step ends.
    fn follow(&mut self, signal: &Signal, step: &ModelStep) -> Vec<Change> {
        let (records, mut ended) = (self.0.entry(key(signal)).or_default(), Vec::new());
        let is_gone = |name: &String, _: &mut Record| step.features.binary_search_by(|f| f.name.cmp(name)).is_err();
        ended.extend(records.extract_if(.., is_gone).flat_map(|(_, record)| record.open).flatten());
        for feature in &step.features {
            let record = records.entry(feature.name.clone()).or_default();
            if record.stillness.follow(&feature.behaviour, step.time) {
                ended.extend(record.open[0].take());
            }
        }
        ended.into_iter().map(|anomaly| close(*anomaly, signal)).collect()
    }

    /// The record's own model is not in `self` meanwhile, so all that are in it are its siblings.
    fn judge(
        &self,
        record: &mut Record,
        feature: &FeatureStep,
        signal: &Signal,
        time: i64,
        shares: &Shares,
        context: &mut Context<'_>,
    ) -> Vec<Change> {
        let (lane, names) = (&signal.lane, [&signal.group[..], &signal.entity]);
        let policy = context.policies.of(lane.kind, lane.step, names, Some(&format!("{}.mean", feature.name)));
        let siblings = self.0.iter().filter_map(|((model, _), records)| {
            Some(Reference { place: model, variety: records.get(&feature.name)?.stillness.variety()? })
        });
        let mut siblings: Vec<Reference<'_>> = siblings.collect();
        siblings.sort_by(|a, b| shares.of(b.place).unwrap_or(0.0).total_cmp(&shares.of(a.place).unwrap_or(0.0)));
        let trained = policy.profile.as_ref().and_then(|profile| profile.variety(&feature.name));
        let trained = trained.map(|&variety| Reference { place: "the training profile", variety });
        let is_heard = shares.of(&signal.entity).is_none_or(|share| share >= policy.traffic_ratio);
        let stuck = record.stillness.judge(trained.into_iter().chain(siblings), policy.duration, is_heard);
        let mut changes = Vec::new();
        for (turn, open) in [stuck, record.types.judge(&feature.types, time)].into_iter().zip(&mut record.open) {
            match turn {
                Turn::Open(finding) if !policy.ignore => {
                    let change = finding.change(feature, signal, &policy);
                    *open = Some(Box::new(change.anomaly.clone()));
                    changes.push(change);
                }
                Turn::Close => changes.extend(open.take().map(|anomaly| close(*anomaly, signal))),
                _ => open
                    .iter_mut()
                    .for_each(|anomaly| (anomaly.end, anomaly.steps) = (Some(Time(time)), anomaly.steps + 1)),
            }
        }
        changes
    }
}

fn key(signal: &Signal) -> (String, String) {
    (signal.entity.clone(), signal.lane.source.clone())
}

/// While an anomaly is kept, its `end` is the last step that bore it out.
fn close(anomaly: Anomaly, signal: &Signal) -> Change {
    let end = anomaly.end.or(Some(Time((signal.time - signal.lane.step.millis() - 1).max(anomaly.start.0))));
    Change::bare(Anomaly { status: AnomalyStatus::Closed, end, ..anomaly }, Gates::default())
}

impl Finding {
    fn change(self, feature: &FeatureStep, signal: &Signal, policy: &Policy) -> Change {
        let (metric, start) = (format!("{}.{}", feature.name, self.statistic), Time(self.start));
        let anomaly = Anomaly {
            id: content_id(&[&signal.group, &signal.entity, &metric, &signal.lane.source, self.evidence.name()], start),
            status: AnomalyStatus::Open,
            group: signal.group.clone(),
            entity: signal.entity.clone(),
            metric,
            start,
            end: None,
            pattern: Pattern::LevelShift,
            severity: SEVERITY,
            value: Some(self.value),
            expected: self.expected,
            lower: None,
            upper: None,
            detector: "feature-check".into(),
            steps: self.steps.into(),
            importance: feature.statistic.importance,
            evidence: self.evidence,
            priority: policy.priority.unwrap_or_default(),
            granularity: 1,
            feature: Some(feature.name.clone()),
            note: Some(self.note),
        };
        let quorum = policy
            .quorum
            .and_then(|(set, quorum)| if let Quorum::AtLeast(count) = quorum { Some((set, count)) } else { None });
        let gates = Gates { concurrency: policy.concurrency, quorum, ..Gates::for_silence(policy) };
        let (chart, detail) = feature.exhibit.as_deref().cloned().unwrap_or_default();
        Change { chart, detail, ..Change::bare(anomaly, gates) }
    }
}
