//! What one contender made of one file, laid beside the file's labels.

use std::collections::{BTreeMap, HashMap};

use watchfire_detectors_core::quality::Sample;
use watchfire_engine_core::Output;
use watchfire_types::{SeriesId, Time};

use crate::args::Judged;
use crate::labels::Labels;

pub(super) struct Results<'a> {
    labels: &'a Labels,
    /// For each thing that is labelled, the highest score of its metrics at each time.
    scores: Vec<BTreeMap<Time, f64>>,
    anomalies: HashMap<String, Told>,
}

struct Told {
    index: Option<usize>,
    /// The end of the step in which a report first told of it.
    reported: Option<Time>,
    end: Option<Time>,
}

impl<'a> Results<'a> {
    pub(super) fn new(labels: &'a Labels) -> Self {
        Self { labels, scores: vec![BTreeMap::new(); labels.len()], anomalies: HashMap::new() }
    }

    pub(super) fn add(&mut self, output: &Output) {
        for point in output.points.iter().flatten().filter(|point| !point.is_added) {
            if let Some(index) = self.labels.index_of(&point.series) {
                let highest = self.scores[index].entry(point.time).or_default();
                *highest = highest.max(point.verdict.map_or(0.0, |verdict| verdict.score));
            }
        }
        for anomaly in &output.anomalies {
            let new = Told { index: self.labels.index_of(&SeriesId::of(anomaly)), reported: None, end: None };
            self.anomalies.entry(anomaly.id.clone()).or_insert(new).end = anomaly.end;
        }
        for report in &output.reports {
            let own = report.anomalies.iter().map(|anomaly| &anomaly.id);
            for id in own.chain(report.stands_for.iter().map(|peer| &peer.anomaly)) {
                self.anomalies.entry(id.clone()).and_modify(|told| told.reported = told.reported.or(Some(report.time)));
            }
        }
    }

    /// The steps of each thing that is labelled.
    pub(super) fn samples(&self, judged: Judged) -> Vec<Vec<Sample>> {
        let mut all: Vec<Vec<Sample>> = Vec::new();
        for (index, scores) in self.scores.iter().enumerate() {
            let is_flagged = |score: f64| judged == Judged::Flags && score > 1.0;
            let sample = |(time, &score): (&Time, _)| Sample {
                time: time.0,
                score,
                is_flagged: is_flagged(score),
                is_labelled: false,
            };
            let mut samples: Vec<Sample> = scores.iter().map(sample).collect();
            for (start, end) in self.labels.stretches(index) {
                // A step has the time of its newest row, so a stretch within one step is that step's.
                let first = samples.partition_point(|sample| sample.time < start.0);
                let after = samples.partition_point(|sample| sample.time <= end.0).max(first + usize::from(first > 0));
                samples.iter_mut().take(after).skip(first).for_each(|sample| sample.is_labelled = true);
            }
            all.push(samples);
        }
        for told in self.anomalies.values().filter(|_| judged == Judged::Reports) {
            let Some((samples, reported)) = told.index.map(|index| &mut all[index]).zip(told.reported) else {
                continue;
            };
            let first = samples.partition_point(|sample| sample.time < reported.0).saturating_sub(1);
            let after = samples.partition_point(|sample| told.end.is_none_or(|end| sample.time <= end.0));
            samples.iter_mut().take(after.max(first + 1)).skip(first).for_each(|sample| sample.is_flagged = true);
        }
        all
    }
}
