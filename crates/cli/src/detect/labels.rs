//! What a user must know of a file's labels, whatever the format of the results.

use std::collections::BTreeSet;

use watchfire_engine_core::Output;
use watchfire_types::{detectors, words};

const MAX_NAMED: usize = 5;

#[derive(Default)]
pub(super) struct LabelTroubles {
    /// All labels, and those that found no inference.
    counts: [u64; 2],
    /// The first few models whose labels have stopped, each with the time.
    stopped: BTreeSet<String>,
}

impl LabelTroubles {
    pub(super) fn add(&mut self, output: &Output) {
        self.counts = [0, 1].map(|at| self.counts[at] + output.labels[at]);
        let stops =
            output.anomalies.iter().filter(|it| it.detector == detectors::MODEL_CHECK && it.metric == "score.labels");
        let stops = stops.map(|it| format!("the labels of {} stop at {}", words::one_line(&it.entity), it.start));
        self.stopped.extend(stops.take(MAX_NAMED.saturating_sub(self.stopped.len())));
    }

    pub(super) fn warnings(self) -> impl Iterator<Item = String> {
        let [all, unmatched] = self.counts;
        let cure = "a label needs its inference's product, model and request_id, and must come within the source's label_window";
        let unmatched = (unmatched > 0)
            .then(|| format!("{unmatched} of {} found no inference; {cure}", words::count(all, "label")));
        self.stopped.into_iter().chain(unmatched)
    }
}
