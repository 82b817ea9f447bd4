//! What a monitor knows, for a page.

use watchfire_types::{FeatureView, ModelView, PerformanceView, SegmentView, build};

use super::Monitor;
use crate::description::{Description, MISS, Segment, Stat};
use crate::measure::SCORE;

/// Each segment with its mean score and its mean error.
pub(super) fn segments(description: &Description) -> Vec<(Segment, [f32; 2])> {
    let mean = |name: &str, at: usize| Some(description.features.get(name)?.segments.get(at)?[1]);
    let all = description.segments.iter().cloned().enumerate();
    all.map(|(at, segment)| (segment, [SCORE, MISS].map(|name| mean(name, at).unwrap_or(f32::NAN)))).collect()
}

fn known(value: impl Into<f64>) -> Option<f64> {
    Some(value.into()).filter(|value| value.is_finite())
}

impl Monitor {
    /// Without its findings.
    pub fn view(&self, step_millis: i64) -> ModelView {
        let performance = self.records.iter().enumerate().flat_map(|(side, record)| {
            record.metrics().filter_map(move |metric| {
                let (latest, chart) = (record.latest(metric.name)?, record.chart(metric, step_millis));
                let (title, is_estimate) = (metric.title.into(), side == 1);
                Some(build!(PerformanceView { title, is_estimate, error: latest.error, count: latest.count, chart }))
            })
        });
        let features = self.features.states.iter().filter(|(name, _)| *name != MISS).filter_map(|(name, state)| {
            let (last, past) = (state.last?, self.features.baseline.features.get(name)?);
            let both = |which: Stat| [known(last[which]), known(past.median(which))];
            Some(build!(FeatureView {
                name: name.clone(),
                bearing: self.bearing(name),
                drift: both(Stat::Drift),
                mean: both(Stat::Mean),
                coverage: both(Stat::Missing).map(|share| share.map(|share| 1.0 - share)),
                is_broken: self.is_broken(name),
            }))
        });
        let mut features = Vec::from_iter(features);
        let weight = |it: &FeatureView| if it.name == SCORE { 2.0 } else { it.bearing.unwrap_or(0.0) };
        features.sort_by(|a, b| b.is_broken.cmp(&a.is_broken).then(weight(b).total_cmp(&weight(a))));
        let segment = |(Segment { feature, value, share }, [score, error]): &(Segment, [f32; 2])| {
            let (feature, value, share) = (feature.clone(), value.clone(), f64::from(*share));
            build!(SegmentView { feature, value, share, score: known(*score), error: known(*error) })
        };
        build!(ModelView {
            baseline: self.features.lender.clone(),
            performance: performance.collect(),
            features,
            segments: self.segments.iter().map(segment).collect(),
        })
    }
}
