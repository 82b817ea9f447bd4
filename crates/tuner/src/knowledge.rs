//! What earlier searches found, for the series that are like theirs.

use std::sync::{Arc, OnceLock};

use watchfire_detectors_core::DetectorKind;
use watchfire_detectors_core::space::Chosen;
use watchfire_state::sealed::Format;
use watchfire_state::{Persist, v2};

use crate::rocka::{Shape, ShapeDistances};
use crate::trial::{End, Trial};

const FORMAT: Format = Format {
    first_line: b"watchfire tuning knowledge\n",
    version: 1,
    writer: "watchfire tune --knowledge",
    cure: "delete it, and searches start cold",
};
/// The oldest warm starts are dropped past this many.
const MAX_WARM_STARTS: usize = 300;

/// One search's result: the series' shape, and the best settings of each detector that finished a trial, the best
/// first.
#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::WarmStart)]
pub struct WarmStart {
    shape: Shape,
    pub(crate) best: Vec<(DetectorKind, Chosen)>,
}

impl WarmStart {
    pub(crate) fn new(shape: Shape, trials: &[Trial]) -> Option<Self> {
        let mut finished = Vec::from_iter(trials.iter().filter(|trial| trial.end == End::Finished));
        finished.sort_by(|a, b| b.merit().total_cmp(&a.merit()));
        let mut best: Vec<(DetectorKind, Chosen)> = Vec::new();
        for setup in finished.into_iter().map(|trial| &trial.setup) {
            if best.iter().all(|(detector, _)| *detector != setup.detector) {
                best.push((setup.detector, setup.tuning.clone()?.settings));
            }
        }
        (!best.is_empty()).then_some(Self { shape, best })
    }
}

/// Warm starts by the name of their series. A copy is cheap, and shares the work of clustering.
#[derive(Clone, Default)]
pub struct Knowledge {
    warm_starts: Arc<Vec<(String, WarmStart)>>,
    /// The clusters' medoids, and the warm starts that are in none.
    clusters: Arc<OnceLock<[Vec<usize>; 2]>>,
}

impl Knowledge {
    /// Keeps a warm start, in place of any other from that series. Gives the name of one that had to make room.
    pub fn learn(&mut self, series: &str, warm_start: WarmStart) -> Option<String> {
        let warm_starts = Arc::make_mut(&mut self.warm_starts);
        warm_starts.retain(|(known, _)| known != series);
        warm_starts.push((series.into(), warm_start));
        self.clusters = Arc::default();
        (warm_starts.len() > MAX_WARM_STARTS).then(|| warm_starts.remove(0).0)
    }

    /// The warm start of the nearest cluster's medoid, or else of the nearest series; and whether it is a cluster's.
    pub(crate) fn advice(&self, shape: &Shape) -> Option<(&WarmStart, bool)> {
        let clusters = self.clusters.get_or_init(|| {
            ShapeDistances::new(self.warm_starts.iter().map(|(_, warm_start)| &warm_start.shape)).cluster()
        });
        let nearest = |indices: &[usize]| {
            let shapes = indices.iter().map(|&index| &self.warm_starts[index].1.shape);
            Some(&self.warm_starts[indices[ShapeDistances::new(shapes.chain([shape])).nearest_to_last()?]].1)
        };
        clusters.iter().zip([true, false]).find_map(|(indices, is_cluster)| Some((nearest(indices)?, is_cluster)))
    }

    /// All of it as a file.
    pub fn to_bytes(&self) -> Result<Vec<u8>, String> {
        FORMAT.write(&self.warm_starts.to_record()).map_err(|error| error.to_string())
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        let warm_starts = Persist::from_record(FORMAT.read(bytes)?).map_err(|error| error.to_string())?;
        Ok(Self { warm_starts, clusters: Arc::default() })
    }
}
