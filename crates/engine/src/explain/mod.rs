//! Ranks the causes of what began at a given time, from samples alone. It is no stage, and needs no warm-up.
//!
//! The [`store`] keeps the samples. Each [`group`] gives the evidence that the alert stage would sum up, but for every
//! series, and the ranking is that of an incident. A [`measure`] is searched for slices.

mod group;
mod measure;
mod store;

use std::collections::BTreeSet;

use watchfire_causes::{CallGraph, Circumstances, rank};
use watchfire_types::{Anomaly, Change, Exhibit, Explanation, Names, Observation, Slice, Time, build};

use self::group::Findings;
use self::store::Store;
use crate::config::labels;
use crate::config::policy::Policies;
use crate::deploys::listed_since;
use crate::{EntityView, Expression, Matcher, Settings};

const MAX_EXHIBITS: usize = 6;

/// What is to be explained.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Question {
    pub at: Time,
    /// The end of the stretch, which is not in it. By default that is 15 to 30 minutes, or 3 steps.
    pub until: Option<Time>,
    /// They choose the series that hurts.
    pub symptom: Vec<Matcher>,
    /// A sum or a ratio to find the slices of, and the labels to slice by.
    pub measure: Option<Expression>,
    pub by: Vec<String>,
    /// Those that people have sent.
    pub changes: Vec<Change>,
}

impl Question {
    /// The most labels to slice by.
    const MAX_LABELS: usize = 12;
}

/// Takes samples in any order, and then answers.
pub struct Explainer<'a> {
    settings: &'a Settings,
    question: Question,
    store: Store,
}

impl<'a> Explainer<'a> {
    /// The settings give roles, counters, what is ignored, and calls. An error says what is wrong with the question.
    pub fn new(settings: &'a Settings, question: Question) -> Result<Self, String> {
        if question.until.is_some_and(|until| until <= question.at) {
            return Err("the stretch must end after it begins".into());
        } else if question.measure.is_some() == question.by.is_empty() {
            return Err("a measure and the labels to slice it by go together".into());
        } else if question.by.len() > Question::MAX_LABELS {
            return Err(format!("a measure can be sliced by {} labels at most", Question::MAX_LABELS));
        }
        Ok(Self { settings, store: Store::new(&question), question })
    }

    /// An error if it is a raw inference, or there is no more room.
    pub fn push(&mut self, event: &Observation) -> Result<(), String> {
        self.store.push(event)
    }

    /// Takes the points that the service has of an entity. Its counters are rates already, and what Watchfire has
    /// added is worked out anew.
    pub fn push_view(&mut self, view: &EntityView) -> Result<(), String> {
        self.store.has_rates = true;
        let labels = (&view.labels).into();
        let mut event =
            build!(Observation { kind: view.kind, group: view.group.clone(), entity: view.entity.clone(), labels });
        let own = view.series.iter().filter(|it| it.detector != watchfire_types::detectors::RATIO);
        for series in own.filter(|_| !(view.entity.starts_with('(') && view.entity.ends_with(')'))) {
            event.metrics = Names::from_iter([&series.metric]);
            for point in &series.points {
                // A point stands for its whole step, so it counts if any of that is in the stretch.
                event.time = Time(point.time.0 + series.step_millis - 1);
                event.values.splice(.., [point.value]);
                self.store.push(&event)?;
            }
        }
        Ok(())
    }

    /// The answer, and plots of the first causes. An error says why there is none.
    pub fn finish(mut self) -> Result<(Explanation, Vec<Exhibit>), String> {
        self.store.check(self.question.at)?;
        let (Self { settings, question, store }, mut policies) = (&self, Policies::new(self.settings));
        if let Some(expression) = &question.measure {
            return measure::explain(store, expression, question, &mut policies);
        }
        let mut found = Findings { changes: question.changes.clone(), ..Findings::default() };
        store.groups().for_each(|members| found.examine(&members, question, store.has_rates, &mut policies));
        found.add_outages(store.groups(), question);
        if found.evidence.is_empty() {
            return Err(format!("no series has values both before {} and within the stretch", question.at));
        }
        let learned = store.entities.iter().flat_map(|entity| {
            let own = Vec::from_iter(entity.labels.pairs());
            Vec::from_iter(entity.series.iter().filter_map(|series| labels::call(&series.metric, own.iter().copied())))
        });
        let calls = &CallGraph::from_iter(settings.calls.iter().cloned().chain(learned));
        let (symptom, changes, step_millis) = (self.symptom(&found)?, &found.changes, found.step_millis);
        let ranking = rank(
            &found.evidence,
            Circumstances { calls, changes, step_millis, symptom, told: None, is_complete: true },
        );
        let causes = Vec::from_iter(ranking.causes());

        let (mut groups, mut metrics) = (BTreeSet::new(), BTreeSet::new());
        let exhibits = ranking.evidence().zip(&causes).enumerate().filter_map(|(place, (it, cause))| {
            let chart = found.charts.get(&(it.group.clone(), it.entity.clone(), it.metric.clone()))?;
            let (title, text) = (format!("{}: {}", cause.place(), it.metric), cause.reason.clone());
            let exhibit = || {
                build!(Exhibit {
                    group: it.group.clone(),
                    entity: it.entity.clone(),
                    title,
                    text,
                    start: it.start,
                    chart: chart.clone(),
                    is_cause: place == 0
                })
            };
            (metrics.insert((&it.group, &it.metric)) && (groups.insert(&it.group) || place < 3)).then(exhibit)
        });
        let slice = causes.first().filter(|cause| !cause.labels.is_empty()).map(|cause| {
            let share = found.shares.get(&(cause.group.clone(), cause.metric.clone())).copied().unwrap_or(1.0);
            build!(Slice { labels: cause.labels.clone(), share: (1000.0 * share).round() / 1000.0 })
        });
        let span = listed_since(question.at, step_millis)..found.end.0;
        let mut changes = Vec::from_iter(changes.iter().filter(|change| span.contains(&change.time.0)).cloned());
        changes.sort_by(|a, b| (a.time, &a.id).cmp(&(b.time, &b.id)));
        changes.dedup();
        let (exhibits, conclusion) = (exhibits.take(MAX_EXHIBITS).collect(), ranking.conclusion());
        let (start, end, slices) = (question.at, found.end, slice.into_iter().collect());
        Ok((build!(Explanation { causes, slices, conclusion, start, end, changes }), exhibits))
    }

    /// Of the series that the matchers choose, the one that has moved most.
    fn symptom(&self, found: &Findings) -> Result<Option<usize>, String> {
        let matchers = &self.question.symptom;
        if matchers.is_empty() {
            return Ok(None);
        }
        let chosen = found.evidence.iter().enumerate().filter(|(_, it)| {
            let anomaly =
                build!(Anomaly { group: it.group.clone(), entity: it.entity.clone(), metric: it.metric.clone() });
            let labels = self.store.labels_of(&it.group, &it.entity);
            matchers.iter().all(|matcher| matcher.meets(&anomaly, &labels))
        });
        let best = chosen.max_by(|a, b| a.1.deviation.strength.total_cmp(&b.1.deviation.strength));
        let written = || Vec::from_iter(matchers.iter().cloned().map(String::from)).join(" ");
        best.map(|(at, _)| Some(at))
            .ok_or_else(|| format!("the symptom {} matches no series with values at that time", written()))
    }
}
