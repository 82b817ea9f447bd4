//! What a subscription would have sent, from a backtest on its entities' stored history.

use std::collections::BTreeMap;

use serde::Serialize;
use watchfire_state::StateError;
use watchfire_types::{Content, Kind, Observation, Report, ReportStatus, Statistic, Time, build};

use crate::messages::signal::is_finding;
use crate::{EntityView, Pipeline, Routes, Rule, Settings, Subscription};

const MAX_LISTED: usize = 100;
const EVENTS_PER_FLUSH: usize = 2048;

/// The outcome of that backtest.
#[derive(Default, Serialize)]
#[non_exhaustive]
pub struct Preview {
    /// The entities that were replayed, and those that the subscription matches.
    pub entities: usize,
    pub matched: u64,
    /// How many of their series it chooses, and the features and statistics that it names and no series has.
    pub series: usize,
    pub unknown: Vec<String>,
    /// What saving it would be refused for, or warned of.
    pub warnings: Vec<String>,
    pub start: Option<Time>,
    pub end: Option<Time>,
    /// How many notices would have been mailed, and the latest of them.
    pub mails: usize,
    pub reports: Vec<Report>,
    /// How many would have waited for a digest.
    pub held: u64,
    /// How many anomalies each filter would have stopped.
    pub filtered: BTreeMap<&'static str, u64>,
}

impl Subscription {
    /// `settings` has this subscription in it. The series of `entities` have their charts.
    pub fn preview(&self, mut settings: Settings, entities: &[EntityView]) -> Result<Preview, StateError> {
        // The stored values are rates already, these entities are not their whole group, and nobody waits for a network.
        for rule in &mut settings.rules {
            (rule.tune, rule.roll_up) = (None, None);
            rule.detector.take_if(|detector| detector.is_fitted());
        }
        settings.derived.clear();
        settings.rules.push(Rule { counter: Some(false), ..Rule::default() });
        settings.routes = Routes { listed: vec![self.route(&settings.routes.default)], ..Routes::default() };
        let events = events(&settings, entities);
        let mut pipeline = Pipeline::new(settings);
        for some in events.chunks(EVENTS_PER_FLUSH) {
            some.iter().try_for_each(|(source, event)| pipeline.push(*source, event, 0, None))?;
            pipeline.flush()?;
        }
        pipeline.finish()?;

        let (metrics, series) = (self.metrics(), entities.iter().flat_map(|entity| &entity.series));
        let mut preview = Preview {
            entities: entities.len(),
            series: series.filter(|series| metrics.matches_metric(&series.metric)).count(),
            unknown: self.unknown(entities),
            warnings: (self
                .check_against(entities)
                .err()
                .map(|cause| format!("It cannot be saved, since {cause}."))
                .into_iter())
            .chain(self.warnings(entities))
            .collect(),
            start: events.first().map(|(_, event)| event.time),
            end: events.last().map(|(_, event)| event.time),
            held: pipeline.output.held.len() as u64,
            ..Preview::default()
        };
        pipeline
            .output
            .filtered
            .iter()
            .for_each(|filtered| *preview.filtered.entry(filtered.reason.name()).or_default() += 1);
        let sent = pipeline.output.outbox.into_iter().rev().filter_map(|(_, message)| match message.content {
            Content::Notice(notice) if notice.report.status != ReportStatus::Resolved => Some(notice.report),
            _ => None,
        });
        preview.reports = sent.collect();
        preview.mails = preview.reports.len();
        preview.reports.truncate(MAX_LISTED);
        Ok(preview)
    }

    /// The checks on raw inferences cannot be replayed. So this adds the `reports` that they really led to, if it
    /// chooses them and the replay has no mail on that trouble.
    pub fn add_findings<'a>(&self, preview: &mut Preview, reports: impl Iterator<Item = &'a Report>) {
        let metrics = self.metrics();
        for report in reports {
            let is_same = |replayed: &Report| {
                (&replayed.group, &replayed.entity) == (&report.group, &report.entity)
                    && replayed.time >= report.start
                    && (report.status != ReportStatus::Resolved || replayed.start <= report.time)
            };
            let is_chosen = report.anomalies.iter().any(|it| is_finding(it) && metrics.matches_metric(&it.metric));
            if is_chosen && !preview.reports.iter().any(is_same) {
                preview.reports.push(report.clone());
                preview.mails += 1;
            }
        }
        preview.reports.sort_by_key(|report| std::cmp::Reverse(report.time));
        preview.reports.truncate(MAX_LISTED);
    }
}

/// What an event is of: its time, its source, its kind and its entity.
type Row = (Time, usize, Kind, usize);

/// The history as events in order of time, each with the index of its source.
fn events(settings: &Settings, entities: &[EntityView]) -> Vec<(usize, Observation)> {
    let mut rows = BTreeMap::<Row, Vec<(&str, f64)>>::new();
    for (number, series) in
        entities.iter().enumerate().flat_map(|(number, entity)| entity.series.iter().map(move |s| (number, s)))
    {
        let Some(source) = settings.sources.iter().position(|source| source.name == series.source) else { continue };
        for point in &series.points {
            rows.entry((point.time, source, series.kind, number)).or_default().push((&series.metric, point.value));
        }
    }
    let event = |((time, source, kind, number), values): (Row, Vec<(&str, f64)>)| {
        let EntityView { group, entity, labels, .. } = &entities[number];
        let event = build!(Observation {
            kind,
            group: group.clone(),
            entity: entity.clone(),
            time,
            metrics: values.iter().map(|(metric, _)| metric).collect(),
            values: values.iter().map(|(_, value)| *value).collect(),
            statistics: vec![Statistic::default(); if kind == Kind::Model { values.len() } else { 0 }],
            labels: labels.into(),
            ..Observation::default()
        });
        (source, event)
    };
    rows.into_iter().map(event).collect()
}
