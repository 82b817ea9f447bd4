//! What a model's training or test rows were like: the baselines that it starts with, and its calibration.
//!
//! The rows are cut into chunks in the order in which they come, and each counts as a step.

use watchfire_types::{Form, Observation};

use crate::description::{Description, Subject};
use crate::input::{Event, Request};
use crate::measure::{FEATURE_SCORE, SCORE};
use crate::monitor::{Baseline, Reference};
use crate::performance::{Outcomes, Performance, THRESHOLD, Task};
use crate::tally::Tally;

/// Chunks have this many rows at first. Whenever there are twice the second number of them, they are joined in pairs.
const FIRST_ROWS: u64 = 20;
const CHUNKS: usize = 16;
/// In the end they are joined while they are smaller than this, and there would still be the second number.
const GOOD: (u64, usize) = (500, 6);

/// Takes rows in memory that does not grow with their number.
pub struct ReferenceRows {
    chunks: Vec<Tally>,
    size: u64,
    count: i64,
    task: Option<Task>,
    threshold: f64,
}

impl ReferenceRows {
    /// It takes this many rows.
    pub const LEAST: u64 = 6 * FIRST_ROWS;

    /// With what the model's rule says of its score.
    pub fn new(task: Option<Task>, threshold: Option<f64>) -> Self {
        Self { chunks: Vec::new(), size: FIRST_ROWS, count: 0, task, threshold: threshold.unwrap_or(THRESHOLD) }
    }

    /// Takes an inference.
    pub fn add(&mut self, row: &Observation) {
        if self.chunks.last().is_none_or(|chunk| chunk.inferences >= self.size) {
            if self.chunks.len() == 2 * CHUNKS {
                self.join();
            }
            self.chunks.push(Tally::default());
        }
        let (inference, Some(chunk)) = (&row.inference, self.chunks.last_mut()) else { return };
        // Its place stands for its time. With no id, it does not wait for a label.
        self.count += 1;
        let event = Event { time: self.count, values: &inference.values, statistics: &[] };
        let request =
            Request { form: Form::Inference, id: "", item: "", score: inference.score, label: inference.label };
        chunk.add(&event, &request, &row.metrics, self.threshold, true);
    }

    fn join(&mut self) {
        let mut rest = std::mem::take(&mut self.chunks).into_iter();
        while let Some(mut first) = rest.next() {
            rest.next().into_iter().for_each(|second| first.merge(second));
            self.chunks.push(first);
        }
        self.size *= 2;
    }

    /// `None` for too few rows.
    pub fn finish(mut self) -> Option<Reference> {
        while self.size < GOOD.0 && self.chunks.len() > 2 * GOOD.1 {
            self.join();
        }
        if self.chunks.iter().map(|chunk| chunk.inferences).sum::<u64>() < Self::LEAST {
            return None;
        }
        let mut all = Outcomes::default();
        self.chunks.iter().for_each(|chunk| all.merge(&chunk.labels.outcomes));
        let task = self.task.unwrap_or(Task::infer(all.signs()));
        let calibration = all.into_calibration(task);
        let mut reference = Reference { baseline: Baseline::default(), records: Default::default(), calibration };
        for chunk in self.chunks.iter_mut().filter(|chunk| 2 * chunk.inferences >= self.size) {
            chunk.sample.trim();
            description(chunk).inspect(|description| reference.baseline.add(description));
            let measured = Some(Performance::measure(&chunk.labels.outcomes, task, [0; 2]));
            let estimated = reference.calibration.estimate(chunk, [0; 2], self.threshold);
            for (record, performance) in reference.records.iter_mut().zip([measured, estimated]) {
                performance.filter(|it| !it.figures.is_empty()).into_iter().for_each(|it| record.add(it));
            }
        }
        Some(reference)
    }
}

fn description(chunk: &Tally) -> Option<Description> {
    let features = chunk.features.iter().map(|it| (if it.name == SCORE { FEATURE_SCORE } else { &it.name }, &it.tally));
    let all = features.chain((chunk.score.present > 0).then_some((SCORE, &chunk.score)));
    let subjects = all.map(|(name, tally)| Subject {
        name,
        importance: 0.0,
        coverage: tally.present as f64 / chunk.inferences as f64,
        drift: None,
    });
    Description::new(chunk.sample.rows(), subjects.collect())
}
