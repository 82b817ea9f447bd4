//! What an entity does only if it is a model: it takes raw inferences, and tells of its features after each step.

use std::collections::BTreeSet;

use watchfire_model_health::{Closed, FeatureStep, Measure, Performance, Request, share_error};
use watchfire_types::{Kind, ModelHealth, Names, Observation, Slot, Statistic, Time, build};

use super::table::REFUSED;
use super::{Context, Entity};
use crate::detect::Shape;
use crate::messages::row::Row;
use crate::messages::signal::ModelStep;
use crate::series::{Feature, Series};

/// A model is young for this many steps, which is until AlerTiger's network takes over.
const YOUNG_STEPS: u32 = 14;
/// In a young model, this many flagged features bear each other out; and one more for every so many series, since a
/// band from a few days flags about one in forty by chance.
const COMPANY: usize = 3;
const SERIES_FOR_ONE_MORE: usize = 20;
/// A smaller `traffic` in a team's own statistics may be a rate, and no count of the requests behind a coverage.
const LEAST_REQUESTS: f64 = 1000.0;
const MAX_EXHIBITS: usize = 16;
/// Published statistics are split into events of this many, to stay well under Kafka's usual limit.
const STATISTICS_AN_EVENT: usize = 2000;

impl Entity {
    /// Takes an inference or a label, or says why it is late. Within its step, its time does not matter.
    pub(super) fn take_request(
        &mut self,
        row: &Row<'_>,
        request: &Request<'_>,
        shape: &Shape,
        watermark: Option<i64>,
        context: &mut Context<'_>,
    ) -> Result<(), String> {
        let (model, timing) = (self.model.get_or_insert_default(), context.timing);
        let (times, is_known) = model.step_of(row.time, &timing.grid);
        let time = (row.time + row.behind as i64).max(watermark.unwrap_or(0)).min(times.end - 1);
        self.buffer.admit(row, time, watermark, timing.grace, self.closed_until)?;
        if !is_known {
            self.buffer.mark(time);
        }
        let [taken, refused] = model.count(&row.event(), request, &shape.names, &self.policy.model_options(timing));
        context.output.samples += taken;
        context.output.refused_samples += refused;
        Ok(())
    }

    /// Closes the model's step, and gives its series the statistics of its raw inferences. They join `touched`.
    pub(super) fn close_model(
        &mut self,
        slot: Slot,
        traffic: Option<f64>,
        context: &mut Context<'_>,
    ) -> Option<Closed> {
        let importance_of = |feature: &str, given| self.policy.importance_of(feature, given);
        let closed =
            self.model.as_mut()?.close(slot, traffic, &self.policy.model_options(context.timing), importance_of);
        for &index in &context.shared.touched {
            let series = &mut self.table.series[index as usize];
            let requests = traffic.filter(|&count| count >= LEAST_REQUESTS && series.id.metric.ends_with("coverage"));
            series.set_error(series.last_value().zip(requests).map_or(0.0, |(share, count)| share_error(share, count)));
        }
        if let Some((newest, _)) = closed.raw {
            // An anomaly began with its step's first inference, for all that a statistic of the whole step can tell.
            let time = closed.oldest.unwrap_or(newest);
            let shape =
                Shape::new(Names::from_iter(measures(&closed).map(|(feature, measure)| metric(feature, measure))));
            let indices = self.table.find(&shape, [&self.group, &self.name], time, context).to_vec();
            for (index, (feature, measure)) in indices.into_iter().zip(measures(&closed)) {
                context.output.refused_samples += u64::from(index == REFUSED);
                let Some(series) = self.table.series.get_mut(index as usize) else { continue };
                series.feature.get_or_insert_with(|| Feature::named(feature));
                series.set_error(measure.error);
                context.shared.touched.extend(series.add(time, measure.value).then_some(index));
            }
        }
        let (model, has_company) = (self.model.as_ref()?, self.has_company());
        for &index in &context.shared.touched {
            let series = &mut self.table.series[index as usize];
            let feature = series.feature.get_or_insert_with(|| Feature::named(model.feature_of(&series.id.metric)));
            (feature.importance, feature.has_company) = (closed.statistic_of(&feature.name).importance, has_company);
        }
        Some(closed)
    }

    /// Whether several features of a young model were flagged at once: AlerTiger's first case study (section 5).
    /// A band from a few days is wide, so each alone would seldom have the severity for a report.
    fn has_company(&self) -> bool {
        let flagged =
            self.series().iter().filter(|series| self.closed_steps < YOUNG_STEPS && series.was_just_flagged());
        let features: BTreeSet<&str> =
            flagged.filter_map(|series| Some(series.feature.as_ref()?.name.as_str())).collect();
        features.len() >= COMPANY + self.series().len() / SERIES_FOR_ONE_MORE
    }

    fn series_of(&self, feature: &str, statistic: &str) -> Option<&Series> {
        self.table.named(&format!("{feature}.{statistic}"))
    }

    /// The model as a whole, after its series have been judged.
    pub(super) fn health(&self, closed: &Closed, traffic: Option<f64>, slot: Slot) -> ModelHealth {
        let mut scores = closed.features.iter().filter(|feature| feature.statistic.is_score || feature.name == "score");
        let score = scores.find_map(|score| self.series_of(&score.name, "mean")?.latest(slot));
        build!(ModelHealth { traffic, score, features: Vec::new() })
    }

    pub(super) fn model_step(&self, mut closed: Closed, slot: Slot, context: &Context<'_>) -> ModelStep {
        let Some(model) = &self.model else { return ModelStep::default() };
        let mut doubted: Vec<_> =
            (0..).zip(&closed.features).filter_map(|(at, f)| Some((model.doubt_of(&f.name)?, at, f))).collect();
        let importance = |statistic: Statistic| statistic.importance.unwrap_or(0.0);
        // The newest first, so that features which are always constant do not crowd them out.
        doubted.sort_by(|a, b| a.0.0.cmp(&b.0.0).then(importance(b.2.statistic).total_cmp(&importance(a.2.statistic))));
        let exhibit = |((_, since), at, feature): (_, usize, &FeatureStep)| {
            let mut series = ["mean", "coverage"].into_iter().filter_map(|name| self.series_of(&feature.name, name));
            let chart = series.find(|series| series.latest(slot).is_some()).map(|series| series.chart(context.timing));
            (at, Box::new((chart, model.compare(&feature.name, since, &closed, self.policy.examples))))
        };
        for (at, exhibit) in doubted.into_iter().take(MAX_EXHIBITS).map(exhibit).collect::<Vec<_>>() {
            closed.features[at].exhibit = Some(exhibit);
        }
        let (statistics, revisions) =
            if context.shared.publishes_statistics { self.statistics(&closed) } else { Default::default() };
        let newest = || self.series().iter().filter_map(Series::last_time).max().filter(|&time| time >= slot.start);
        let time = closed.raw.map(|(time, _)| time).or_else(newest).unwrap_or(slot.start);
        ModelStep { time, features: closed.features, statistics, revisions, review: closed.review }
    }

    /// As a team with its own aggregation would send them: this step's, and the performance of earlier ones.
    fn statistics(&self, closed: &Closed) -> (Vec<Observation>, Vec<Observation>) {
        let Some((time, inferences)) = closed.raw else { return Default::default() };
        let event = |time: i64, traffic: Option<f64>, all: &[(&str, String, f64)]| {
            let (group, entity) = (self.group.clone(), self.name.clone());
            let mut event = build!(Observation { kind: Kind::Model, group, entity, time: Time(time), traffic });
            event.metrics = all.iter().map(|(_, metric, _)| metric).collect();
            event.values = all.iter().map(|(.., value)| *value).collect();
            event.statistics = all.iter().map(|(feature, ..)| closed.statistic_of(feature)).collect();
            event
        };
        let named = |performance: &Performance| {
            Vec::from_iter(performance.statistics().into_iter().map(|(name, x)| ("score", format!("score.{name}"), x)))
        };
        let (own, earlier): (Vec<_>, Vec<_>) = closed.performance.iter().partition(|it| it.time() == time);
        let all = measures(closed).map(|(feature, measure)| (feature, metric(feature, measure), measure.value));
        let all = Vec::from_iter(all.chain(own.into_iter().flat_map(named)));
        (
            all.chunks(STATISTICS_AN_EVENT).map(|part| event(time, Some(inferences as f64), part)).collect(),
            earlier.into_iter().map(|performance| event(performance.time(), None, &named(performance))).collect(),
        )
    }
}

fn measures(closed: &Closed) -> impl Iterator<Item = (&str, &Measure)> {
    closed.measures.iter().flat_map(|(feature, measures)| measures.iter().map(|measure| (feature.as_str(), measure)))
}

/// The limits on the names of features and categories keep this within a name's length.
fn metric(feature: &str, measure: &Measure) -> String {
    [feature, &measure.part, ".", &measure.name].concat()
}
