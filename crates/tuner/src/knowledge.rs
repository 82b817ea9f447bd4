//! What earlier searches found, for the series that are like theirs.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};
use watchfire_detectors::sealed::Format;
use watchfire_detectors::space::Chosen;
use watchfire_rollout::Method;

use crate::rocka::{Gauge, Shape};
use crate::trial::{End, Trial};

const FORMAT: Format = Format {
    first_line: b"watchfire tuning knowledge\n",
    version: 1,
    writer: "watchfire tune --knowledge",
    cure: "delete it, and searches start cold",
};
/// The oldest lessons are dropped past this many.
const MAX_LESSONS: usize = 300;

/// One search's result: the series' shape, and the best settings of each detector that finished a trial, the best first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lesson {
    shape: Shape,
    pub(crate) best: Vec<(Method, Chosen)>,
}

impl Lesson {
    pub(crate) fn new(shape: Shape, trials: &[Trial]) -> Option<Self> {
        let mut finished = Vec::from_iter(trials.iter().filter(|trial| trial.end == End::Finished));
        finished.sort_by(|a, b| b.merit().total_cmp(&a.merit()));
        let mut best: Vec<(Method, Chosen)> = Vec::new();
        for setup in finished.into_iter().map(|trial| &trial.setup) {
            if best.iter().all(|(detector, _)| *detector != setup.detector) {
                best.push((setup.detector, setup.tuning.clone()?.settings));
            }
        }
        (!best.is_empty()).then_some(Self { shape, best })
    }
}

/// Lessons by the name of their series. A copy is cheap, and shares the work of clustering.
#[derive(Clone, Default)]
pub struct Knowledge {
    lessons: Arc<Vec<(String, Lesson)>>,
    /// The clusters' medoids, and the lessons that are in none.
    clusters: Arc<OnceLock<[Vec<usize>; 2]>>,
}

impl Knowledge {
    /// Keeps a lesson, in place of any other from that series. Gives the name of one that had to make room.
    pub fn learn(&mut self, series: &str, lesson: Lesson) -> Option<String> {
        let lessons = Arc::make_mut(&mut self.lessons);
        lessons.retain(|(known, _)| known != series);
        lessons.push((series.into(), lesson));
        self.clusters = Arc::default();
        (lessons.len() > MAX_LESSONS).then(|| lessons.remove(0).0)
    }

    /// The lesson of the nearest cluster's medoid, or else of the nearest series; and whether it is a cluster's.
    pub(crate) fn advice(&self, shape: &Shape) -> Option<(&Lesson, bool)> {
        let clusters =
            self.clusters.get_or_init(|| Gauge::new(self.lessons.iter().map(|(_, lesson)| &lesson.shape)).cluster());
        let nearest = |indices: &[usize]| {
            let shapes = indices.iter().map(|&index| &self.lessons[index].1.shape);
            Some(&self.lessons[indices[Gauge::new(shapes.chain([shape])).nearest_to_last()?]].1)
        };
        clusters.iter().zip([true, false]).find_map(|(indices, is_cluster)| Some((nearest(indices)?, is_cluster)))
    }

    /// All of it as a file.
    pub fn to_bytes(&self) -> Result<Vec<u8>, String> {
        FORMAT.write(&self.lessons).map_err(|error| error.to_string())
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        Ok(Self { lessons: FORMAT.read(bytes)?, clusters: Arc::default() })
    }
}
